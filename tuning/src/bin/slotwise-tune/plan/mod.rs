//! A node's layout together with its NICs' interrupts.

mod draw;
mod interrupts;

use serde_json::{Value, json};
use slotwise_tuning::profile::HostGoals;
use slotwise_tuning::{CpuList, Layout, LayoutError, Request, Root, Topology};

use self::interrupts::{Interrupt, Wiring};

pub struct Plan {
    pub topology: Topology,
    pub layout: Layout,
    pub goals: HostGoals,
    wirings: Vec<Wiring>,
}

impl Plan {
    pub fn new(root: &Root, topology: Topology, request: Request) -> Result<Self, LayoutError> {
        let layout = Layout::plan(&topology, &request)?;
        let goals = request.profile.map(|profile| profile.host).unwrap_or_default();
        let mut wirings = interrupts::read(root, &layout.nics);
        if goals.steer_interrupts {
            interrupts::steer(&mut wirings, &topology, &layout);
        }
        Ok(Self { topology, layout, goals, wirings })
    }

    /// The number and the CPU of each interrupt that is given one.
    pub fn steered(&self) -> impl Iterator<Item = (usize, usize)> {
        let interrupts = self.wirings.iter().flat_map(|wiring| &wiring.interrupts);
        interrupts.filter_map(|interrupt| Some((interrupt.number, interrupt.cpu?)))
    }

    /// The CPUs that the node's threads and interrupts can keep busy.
    pub fn busy_cpus(&self) -> CpuList {
        let Layout { bus, journal, interrupt_cpus, .. } = &self.layout;
        let workers = self.layout.worker_cpus();
        let workers = if workers.is_empty() { &self.topology.affinity } else { &workers };
        workers.iter().chain(bus.cpu()).chain(journal.cpu()).chain(interrupt_cpus.iter()).collect()
    }

    pub fn to_json(&self) -> Value {
        let Self { topology, layout, .. } = self;
        let list = |cpus: &CpuList| Value::from_iter(cpus.iter());
        let cpus = topology.cpus.iter().map(
            |cpu| json!({"cpu": cpu.id, "core": cpu.core, "socket": cpu.socket, "node": cpu.node}),
        );
        let workers = layout.workers.iter().map(|seat| {
            json!({"cpu": seat.pin.cpu(), "node": seat.node, "local_memory": seat.local_memory})
        });
        let interrupt =
            |irq: &Interrupt| json!({"irq": irq.number, "name": irq.name, "cpu": irq.cpu});
        let nics = self.wirings.iter().map(|wiring| {
            json!({
                "name": wiring.nic.name,
                "node": wiring.nic.node,
                "receive_queues": wiring.receive_queues,
                "interrupts": Value::from_iter(wiring.interrupts.iter().map(interrupt)),
            })
        });
        json!({
            "host": {
                "cpus": Value::from_iter(cpus),
                "allowed": list(&topology.allowed),
                "isolated": list(&topology.isolated),
                "offline": list(&topology.offline),
                "quota": topology.quota,
            },
            "profile": layout.profile,
            "workers": Value::from_iter(workers),
            "bus_cpu": layout.bus.cpu(),
            "journal_cpu": layout.journal.cpu(),
            "interrupt_cpus": list(&layout.interrupt_cpus),
            "spin_microseconds": layout.spin.as_micros(),
            "nics": Value::from_iter(nics),
            "warnings": layout.warnings,
        })
    }
}
