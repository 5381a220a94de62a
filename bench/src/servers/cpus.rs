//! The CPUs to which a server or the load is confined.

use std::collections::BTreeSet;
use std::str::FromStr;
use std::{fmt, io};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// At least one CPU, and only ones that this process may use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cpus(BTreeSet<usize>);

#[derive(Debug, thiserror::Error)]
pub enum CpuError {
    #[error("expected a list of CPUs, such as 0,2-3")]
    Syntax,
    #[error("CPU {0} does not exist or is not allowed; this process may use {1}")]
    NotAllowed(usize, Cpus),
    #[error("the servers and the load need CPUs of their own")]
    Shared,
    #[error("cannot read or set the CPU affinity: {0}")]
    Affinity(#[from] io::Error),
}

impl Cpus {
    pub fn allowed() -> Result<Self, CpuError> {
        let mask = sched_getaffinity(None).map_err(io::Error::from)?;
        Ok(Self((0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu)).collect()))
    }

    /// Those of the servers and those of the load. Unless they are given, the servers get the last
    /// CPU that is left, and the load all the others.
    pub fn divide(servers: Option<Self>, load: Option<Self>) -> Result<(Self, Self), CpuError> {
        let allowed = Self::allowed()?;
        let other_than = |taken: Option<&Self>| -> BTreeSet<usize> {
            taken.map_or_else(|| allowed.0.clone(), |taken| &allowed.0 - &taken.0)
        };
        let last = || Self(other_than(load.as_ref()).pop_last().into_iter().collect());
        let servers = servers.unwrap_or_else(last);
        let load = load.unwrap_or_else(|| Self(other_than(Some(&servers))));
        if servers.0.is_empty() || load.0.is_empty() || !servers.0.is_disjoint(&load.0) {
            return Err(CpuError::Shared);
        }
        Ok((servers, load))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn each(&self) -> impl Iterator<Item = Self> {
        self.0.iter().map(|&cpu| Self([cpu].into()))
    }

    /// Two of these, or else this one and the last of `spare`.
    pub(crate) fn pair(&self, spare: &Self) -> Self {
        Self(self.0.iter().chain(spare.0.iter().rev()).copied().take(2).collect())
    }

    /// Threads that it starts from now on inherit this.
    pub(crate) fn confine_this_thread(&self) -> Result<(), CpuError> {
        Ok(sched_setaffinity(None, &self.mask()).map_err(io::Error::from)?)
    }

    pub(super) fn mask(&self) -> CpuSet {
        let mut mask = CpuSet::new();
        self.0.iter().for_each(|&cpu| mask.set(cpu));
        mask
    }
}

impl FromStr for Cpus {
    type Err = CpuError;

    fn from_str(text: &str) -> Result<Self, CpuError> {
        let (allowed, mut cpus) = (Self::allowed()?, BTreeSet::new());
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let range = first.parse().ok().zip(last.parse().ok());
            let (first, last) =
                range.filter(|(first, last)| first <= last).ok_or(CpuError::Syntax)?;
            if let Some(cpu) = (first..=last).find(|cpu| !allowed.0.contains(cpu)) {
                return Err(CpuError::NotAllowed(cpu, allowed));
            }
            cpus.extend(first..=last);
        }
        Ok(Self(cpus))
    }
}

impl fmt::Display for Cpus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpus = Vec::from_iter(&self.0);
        let runs = cpus.chunk_by(|&cpu, &next| cpu + 1 == *next).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&Vec::from_iter(runs).join(","))
    }
}
