//! What the host has, and what of it this process may use.

mod cgroup;
mod nic;

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::thread;

use rustix::thread::{CpuSet, sched_getaffinity};

pub use self::nic::Nic;
use crate::{CpuList, Root};

const CPUS: &str = "/sys/devices/system/cpu";
const NODES: &str = "/sys/devices/system/node";

/// One hardware thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu {
    pub id: usize,
    pub socket: usize,
    pub node: Option<usize>,
    /// The lowest number among this CPU and its SMT siblings.
    pub core: usize,
}

/// Reading one never fails. Where files are hidden, as in a container, each CPU counts as a core of
/// socket 0 and of no NUMA node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Topology {
    /// The online CPUs, in ascending order.
    pub cpus: Vec<Cpu>,
    pub offline: CpuList,
    pub isolated: CpuList,
    /// The online CPUs of the affinity mask. Never empty.
    pub affinity: CpuList,
    /// The CPUs that a thread may be pinned to. `isolcpus` leaves its CPUs out of every default
    /// mask, so these are the mask and, unless someone has narrowed it, the cpuset's isolated CPUs.
    pub allowed: CpuList,
    /// The whole CPUs that the cgroup pays for.
    pub quota: Option<NonZeroUsize>,
    pub nics: Vec<Nic>,
}

impl Topology {
    /// Reads the calling thread's mask, so call it before that thread is pinned.
    pub fn discover() -> Self {
        let Ok(mask) = sched_getaffinity(None) else { return Self::read(&Root::HOST) };
        let affinity: CpuList = (0..CpuSet::MAX_CPU).filter(|&cpu| mask.is_set(cpu)).collect();
        let online = online(&Root::HOST).union(&affinity);
        // The standard library also finds a cgroup that is mounted in an unusual place.
        let quota = thread::available_parallelism().ok().filter(|n| n.get() < affinity.len());
        let topology = Self::assemble(&Root::HOST, &online, affinity);
        Self { quota: quota.or(topology.quota), ..topology }
    }

    /// Takes everything from files, with the affinity mask of the tree's `/proc/self`.
    pub fn read(root: &Root) -> Self {
        let status = root.read("/proc/self/status").unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        let mask = mask.and_then(|list| list.parse().ok()).or_else(|| cgroup::cpuset(root));
        let (mask, online) = (mask.unwrap_or_default(), online(root));
        let guesses = [mask.filter(|cpu| online.contains(cpu)), online.clone(), mask];
        let affinity = guesses.into_iter().find(|cpus| !cpus.is_empty());
        let affinity = affinity.unwrap_or_else(|| CpuList::from_iter([0]));
        Self::assemble(root, &online.union(&affinity), affinity)
    }

    fn assemble(root: &Root, online: &CpuList, affinity: CpuList) -> Self {
        let list = |path: String| root.value::<CpuList>(&path).unwrap_or_default();
        let mut nodes = BTreeMap::new();
        for node in root.numbered(NODES, "node") {
            nodes.extend(list(format!("{NODES}/node{node}/cpulist")).iter().map(|cpu| (cpu, node)));
        }
        let cpu = |id| {
            let siblings = list(format!("{CPUS}/cpu{id}/topology/thread_siblings_list"));
            let socket = root.value(&format!("{CPUS}/cpu{id}/topology/physical_package_id"));
            let core = siblings.iter().next().unwrap_or(id);
            Cpu { id, socket: socket.unwrap_or(0), node: nodes.get(&id).copied(), core }
        };
        let isolated = list(format!("{CPUS}/isolated")).filter(|cpu| online.contains(cpu));
        let cpuset = cgroup::cpuset(root);
        let cpuset = online.filter(|cpu| cpuset.as_ref().is_none_or(|set| set.contains(cpu)));
        let narrowed = cpuset.iter().any(|cpu| !affinity.contains(cpu) && !isolated.contains(cpu));
        Self {
            cpus: online.iter().map(cpu).collect(),
            offline: list(format!("{CPUS}/present")).filter(|cpu| !online.contains(cpu)),
            isolated,
            allowed: if narrowed { affinity.clone() } else { affinity.union(&cpuset) },
            affinity,
            quota: cgroup::quota(root),
            nics: nic::read(root),
        }
    }

    pub fn cpu(&self, id: usize) -> Option<Cpu> {
        self.cpus.iter().find(|cpu| cpu.id == id).copied()
    }

    pub fn online(&self) -> CpuList {
        self.cpus.iter().map(|cpu| cpu.id).collect()
    }

    /// The NUMA nodes that have an online CPU.
    pub fn nodes(&self) -> BTreeSet<usize> {
        self.cpus.iter().filter_map(|cpu| cpu.node).collect()
    }
}

fn online(root: &Root) -> CpuList {
    let listed = root.value(&format!("{CPUS}/online"));
    listed.unwrap_or_else(|| root.numbered(CPUS, "cpu").into_iter().collect())
}
