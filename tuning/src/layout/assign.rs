//! Shares out the CPUs, for a request that has been validated.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use super::{LayoutError, Pin, Request};
use crate::profile::{Isolated, NicNode, Rules, Siblings};
use crate::{Cpu, CpuList, Nic, Topology};

/// With fewer CPUs than this, one kept for the bus would cost a third or more of the throughput.
const CPUS_TO_SPARE_ONE: usize = 4;
const CPUS_TO_SPARE_ANOTHER: usize = 8;

pub struct Pins {
    pub workers: Vec<Pin>,
    pub bus: Pin,
    pub journal: Pin,
    pub interrupts: CpuList,
}

impl Pins {
    fn new(workers: Vec<Pin>, bus: Option<usize>) -> Result<Self, LayoutError> {
        if workers.is_empty() {
            return Err(LayoutError::NoCpuLeft);
        }
        let bus = bus.map_or(Pin::Unpinned, Pin::Cpu);
        Ok(Self { workers, bus, journal: Pin::Unpinned, interrupts: CpuList::default() })
    }
}

/// With no count of `workers` the node takes the host for itself and pins a worker to each CPU.
/// With a count nothing is pinned unless it is named, so that several nodes can share the host.
pub fn by_default(topology: &Topology, request: &Request) -> Result<Pins, LayoutError> {
    let mut bus = request.bus_cpu;
    let workers = match (&request.worker_cpus, request.workers) {
        (Some(cpus), _) => cpus.iter().map(Pin::Cpu).collect(),
        (None, Some(count)) => vec![Pin::Unpinned; count.get()],
        (None, None) => {
            let quota = quota(topology);
            if topology.affinity.len().min(quota) >= CPUS_TO_SPARE_ONE {
                // The first CPU tends to get the most interrupts and housekeeping.
                bus = bus.or(topology.affinity.iter().next());
            }
            let free = topology.affinity.iter().filter(|&cpu| Some(cpu) != bus);
            free.take(quota - spare(quota).min(1)).map(Pin::Cpu).collect()
        }
    };
    Pins::new(workers, bus)
}

pub fn by_rules(
    topology: &Topology,
    request: &Request,
    rules: &Rules,
    nics: &[Nic],
) -> Result<Pins, LayoutError> {
    if !rules.pin && (request.workers.is_some() || request.worker_cpus.is_some()) {
        return by_default(topology, request);
    }
    let planner = Planner { topology, request, rules, nics };
    let (mut for_workers, mut others) = planner.divide();
    let named_bus = usize::from(request.bus_cpu.is_some());
    let wanted = rules.service_cpus.saturating_sub(named_bus) + rules.interrupt_cpus;

    let room = for_workers.len();
    let affordable = match request.workers.map(NonZeroUsize::get) {
        _ if request.worker_cpus.is_some() => 0,
        Some(workers) if workers > room => {
            return Err(LayoutError::TooManyWorkers { workers, room });
        }
        Some(workers) => room - workers,
        None => spare(room + named_bus).saturating_sub(named_bus),
    };
    others.extend(for_workers.drain(..wanted.saturating_sub(others.len()).min(affordable)));
    let mut kept = request.bus_cpu.into_iter().chain(others.iter().map(|cpu| cpu.id));
    let service: Vec<_> = kept.by_ref().take(rules.service_cpus.max(named_bus)).collect();
    let interrupts = kept.take(rules.interrupt_cpus).collect();

    let quota = quota(topology);
    let count = match (&request.worker_cpus, request.workers) {
        (Some(cpus), _) => cpus.len(),
        (None, Some(count)) => count.get(),
        (None, None) => quota - service.len().min(spare(quota)),
    };
    let workers: CpuList = whole_cores_first(for_workers).take(count).collect();
    if !rules.pin {
        return Pins::new(vec![Pin::Unpinned; workers.len()], request.bus_cpu);
    }
    let pins = Pins::new(workers.iter().map(Pin::Cpu).collect(), service.first().copied())?;
    let journal = service.last().filter(|_| rules.service_cpus > 0);
    Ok(Pins { journal: journal.map_or(Pin::Unpinned, |&cpu| Pin::Cpu(cpu)), interrupts, ..pins })
}

struct Planner<'a> {
    topology: &'a Topology,
    request: &'a Request,
    rules: &'a Rules,
    nics: &'a [Nic],
}

impl Planner<'_> {
    /// The CPUs that suit workers, and those that suit only other duties. Both have the NIC's node
    /// first and siblings side by side, so that what is kept from the front takes the fewest cores.
    fn divide(&self) -> (Vec<Cpu>, Vec<Cpu>) {
        let mut pool = self.pool();
        pool.sort_by_key(|cpu| (!self.is_near(cpu), cpu.core, cpu.id));
        let mut taken = Taken { siblings: self.rules.siblings, units: BTreeSet::new() };
        if let Some(bus) = self.request.bus_cpu.and_then(|cpu| self.topology.cpu(cpu)) {
            taken.claim(&bus);
        }
        let for_workers: Vec<_> = if let Some(named) = &self.request.worker_cpus {
            let cpus: Vec<_> = named.iter().filter_map(|cpu| self.topology.cpu(cpu)).collect();
            cpus.iter().for_each(|cpu| _ = taken.claim(cpu));
            cpus
        } else {
            let mut suitable = pool.clone();
            suitable.retain(|cpu| !taken.has(cpu));
            if self.rules.isolated == Isolated::Prefer {
                narrow(&mut suitable, |cpu| self.is_isolated(cpu));
            }
            suitable.into_iter().filter(|cpu| taken.claim(cpu)).collect()
        };
        pool.sort_by_key(|cpu| self.is_isolated(cpu));
        pool.retain(|cpu| taken.claim(cpu));
        (for_workers, pool)
    }

    fn pool(&self) -> Vec<Cpu> {
        let Topology { cpus, affinity, allowed, .. } = self.topology;
        let is_usable = |cpu: &Cpu| match self.rules.isolated {
            Isolated::Ignore => affinity.contains(cpu.id),
            Isolated::Prefer => allowed.contains(cpu.id),
            Isolated::Avoid => affinity.contains(cpu.id) && !self.is_isolated(cpu),
        };
        let mut pool = cpus.iter().copied().filter(is_usable).collect();
        if self.rules.nic_node == NicNode::Only {
            narrow(&mut pool, |cpu| self.is_near(cpu));
        }
        pool
    }

    fn is_near(&self, cpu: &Cpu) -> bool {
        self.rules.nic_node != NicNode::Ignore
            && self.nics.iter().any(|nic| nic.node.is_some() && nic.node == cpu.node)
    }

    fn is_isolated(&self, cpu: &Cpu) -> bool {
        self.topology.isolated.contains(cpu.id)
    }
}

/// What has been given out: CPUs, or whole cores where siblings stay idle.
struct Taken {
    siblings: Siblings,
    units: BTreeSet<usize>,
}

impl Taken {
    /// Whether `cpu` was still free.
    fn claim(&mut self, cpu: &Cpu) -> bool {
        self.units.insert(self.unit(cpu))
    }

    fn has(&self, cpu: &Cpu) -> bool {
        self.units.contains(&self.unit(cpu))
    }

    fn unit(&self, cpu: &Cpu) -> usize {
        match self.siblings {
            Siblings::Use => cpu.id,
            Siblings::Idle => cpu.core,
        }
    }
}

/// Keeps the preferred CPUs, unless there are none.
fn narrow(cpus: &mut Vec<Cpu>, is_preferred: impl Fn(&Cpu) -> bool) {
    if cpus.iter().any(&is_preferred) {
        cpus.retain(is_preferred);
    }
}

/// A free core adds more than a busy core's sibling does, even on another NUMA node.
fn whole_cores_first(cpus: Vec<Cpu>) -> impl Iterator<Item = usize> {
    let mut cores = BTreeSet::new();
    let (first, siblings): (Vec<_>, Vec<_>) =
        cpus.into_iter().partition(|cpu| cores.insert(cpu.core));
    first.into_iter().chain(siblings).map(|cpu| cpu.id)
}

/// How many of `cpus` the workers can do without.
fn spare(cpus: usize) -> usize {
    cpus.checked_sub(CPUS_TO_SPARE_ONE).map_or(0, |more| 1 + more / CPUS_TO_SPARE_ANOTHER)
}

fn quota(topology: &Topology) -> usize {
    topology.quota.map_or(usize::MAX, NonZeroUsize::get)
}
