//! The CPUs that this process may use.

use std::num::NonZeroUsize;
use std::{io, thread};

use rustix::thread::{CpuSet, sched_getaffinity};

/// The CPUs of the affinity mask, cut down to as many as the cgroup quota pays for. Never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cpus(Vec<usize>);

#[derive(Debug, thiserror::Error)]
pub enum DiscoveryError {
    #[error("cannot read the CPU affinity mask: {0}")]
    Affinity(io::Error),
    #[error("cannot read the CPU quota: {0}")]
    Quota(io::Error),
}

impl Cpus {
    /// Reads the calling thread's mask, so call it before that thread is pinned.
    pub fn discover() -> Result<Self, DiscoveryError> {
        let mask =
            sched_getaffinity(None).map_err(|errno| DiscoveryError::Affinity(errno.into()))?;
        // The standard library reads the quota of both cgroup versions and rounds it down.
        let quota = thread::available_parallelism().map_err(DiscoveryError::Quota)?;
        Ok(Self::new((0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu)), quota))
    }

    pub(crate) fn new(allowed: impl IntoIterator<Item = usize>, quota: NonZeroUsize) -> Self {
        let usable: Vec<_> = allowed.into_iter().take(quota.get()).collect();
        assert!(!usable.is_empty(), "a running thread is allowed at least one CPU");
        Self(usable)
    }

    /// The CPUs' numbers, in ascending order.
    pub fn usable(&self) -> &[usize] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use rustix::thread::sched_setaffinity;

    use super::*;

    #[test]
    fn discovery_follows_the_affinity_mask() {
        let last = *Cpus::discover().unwrap().usable().last().unwrap();
        let confined = thread::spawn(move || {
            let mut mask = CpuSet::new();
            mask.set(last);
            sched_setaffinity(None, &mask).unwrap();
            Cpus::discover().unwrap()
        });
        assert_eq!(confined.join().unwrap().usable(), [last]);
    }
}
