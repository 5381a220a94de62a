//! Which thread runs on which CPU.

mod assign;
mod request;

use std::collections::BTreeSet;
use std::time::Duration;
use std::{fmt, io};

pub use self::request::{LayoutError, Request};
use crate::profile::Rules;
use crate::{CpuList, Nic, Topology, memory};

/// Where one thread runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pin {
    Cpu(usize),
    /// Wherever the scheduler likes, within the process's affinity mask.
    Unpinned,
}

impl Pin {
    pub fn cpu(self) -> Option<usize> {
        match self {
            Self::Cpu(cpu) => Some(cpu),
            Self::Unpinned => None,
        }
    }
}

/// Where one worker runs, and where its memory lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    pub pin: Pin,
    /// The NUMA node of its CPU, if it is pinned and the host tells.
    pub node: Option<usize>,
    /// Whether the profile asks for local memory and the host has several nodes to choose from.
    pub local_memory: bool,
}

/// For a thread that does not mind where its memory lies.
impl From<Pin> for Seat {
    fn from(pin: Pin) -> Self {
        Self { pin, node: None, local_memory: false }
    }
}

impl Seat {
    /// Call it on the worker's thread, before that allocates. Pages touched earlier stay where they
    /// are. An error, as under seccomp, leaves the thread's policy unchanged and is safe to ignore.
    pub fn make_memory_local(self) -> io::Result<()> {
        self.node.filter(|_| self.local_memory).map_or(Ok(()), memory::prefer_node)
    }
}

/// Where a node's threads run. It displays as one line for the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub profile: Option<String>,
    /// One for each worker, in ascending order of CPU. Never empty.
    pub workers: Vec<Seat>,
    pub bus: Pin,
    pub journal: Pin,
    /// How long an idle worker looks for work before it sleeps.
    pub spin: Duration,
    /// The CPUs that are kept free of threads for the interrupts of `nics`.
    pub interrupt_cpus: CpuList,
    pub nics: Vec<Nic>,
    /// What is likely to disappoint, a line each.
    pub warnings: Vec<String>,
}

impl Layout {
    pub fn plan(topology: &Topology, request: &Request) -> Result<Self, LayoutError> {
        request.validate(topology)?;
        let profile = request.profile.as_ref();
        let rules = profile.map(|profile| &profile.placement);
        let nics = chosen_nics(topology, rules)?;
        let pins = match rules {
            Some(rules) => assign::by_rules(topology, request, rules, &nics)?,
            None => assign::by_default(topology, request)?,
        };
        let local_memory = profile.is_some_and(|p| p.local_memory) && topology.nodes().len() > 1;
        let seat = |pin: &Pin| {
            let node = pin.cpu().and_then(|cpu| topology.cpu(cpu)?.node);
            Seat { pin: *pin, node, local_memory: local_memory && node.is_some() }
        };
        let mut layout = Self {
            profile: profile.map(|profile| profile.name.clone()),
            workers: pins.workers.iter().map(seat).collect(),
            bus: pins.bus,
            journal: pins.journal,
            spin: profile.map_or(Duration::ZERO, |profile| profile.spin),
            interrupt_cpus: pins.interrupts,
            nics,
            warnings: Vec::new(),
        };
        layout.warnings = layout.doubts(topology, rules);
        Ok(layout)
    }

    /// The CPUs that workers are pinned to.
    pub fn worker_cpus(&self) -> CpuList {
        self.workers.iter().filter_map(|seat| seat.pin.cpu()).collect()
    }

    fn doubts(&self, topology: &Topology, rules: Option<&Rules>) -> Vec<String> {
        let mut doubts = Vec::new();
        if let Some(quota) = topology.quota {
            if self.worker_cpus().len() > quota.get() {
                doubts.push(format!(
                    "the CPU quota of {quota} is below the count of workers, so they will be throttled"
                ));
            } else if !self.spin.is_zero() && quota.get() < topology.allowed.len() {
                doubts.push(format!("spinning workers use up the CPU quota of {quota} sooner"));
            }
        }
        if let Some(name) = rules.and_then(|rules| rules.nic.as_ref())
            && self.nics.is_empty()
        {
            doubts.push(format!("no NIC is visible here, so the profile's '{name}' is ignored"));
        }
        doubts
    }
}

fn chosen_nics(topology: &Topology, rules: Option<&Rules>) -> Result<Vec<Nic>, LayoutError> {
    let name = rules.and_then(|rules| rules.nic.as_ref());
    let is_chosen = |nic: &&Nic| name.map_or(nic.is_up, |name| *name == nic.name);
    let chosen: Vec<_> = topology.nics.iter().filter(is_chosen).cloned().collect();
    match name {
        Some(name) if chosen.is_empty() && !topology.nics.is_empty() => {
            let known = topology.nics.iter().map(|nic| nic.name.clone()).collect();
            Err(LayoutError::NoSuchNic { name: name.clone(), known })
        }
        _ => Ok(chosen),
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.workers.len();
        let noun = if count == 1 { "worker" } else { "workers" };
        let workers = describe(self.workers.iter().map(|seat| seat.pin));
        write!(f, "{count} {noun} {workers}, bus {}", describe([self.bus]))?;
        let Some(profile) = &self.profile else { return Ok(()) };
        write!(f, ", journal {}", describe([self.journal]))?;
        if !self.interrupt_cpus.is_empty() {
            write!(f, ", {} kept for interrupts", self.interrupt_cpus.in_words())?;
        }
        let local = self.workers.iter().filter(|seat| seat.local_memory);
        match local.filter_map(|seat| seat.node).collect::<BTreeSet<_>>() {
            nodes if nodes.is_empty() => {}
            nodes => {
                let noun = if nodes.len() == 1 { "node" } else { "nodes" };
                write!(f, ", memory local to NUMA {noun} {}", CpuList::from_iter(nodes))?;
            }
        }
        if !self.spin.is_zero() {
            write!(f, ", spinning for {} us", self.spin.as_micros())?;
        }
        write!(f, " (profile {profile})")
    }
}

pub(crate) fn describe(pins: impl IntoIterator<Item = Pin>) -> String {
    let cpus: CpuList = pins.into_iter().filter_map(Pin::cpu).collect();
    if cpus.is_empty() { "unpinned".to_owned() } else { format!("on {}", cpus.in_words()) }
}
