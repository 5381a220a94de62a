//! The plan as text: a grid for each NUMA node, with a column for each core.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Formatter};

use slotwise_tuning::{Cpu, Pin, Topology};

use super::{Plan, Wiring};
use crate::count;

const CORES_PER_ROW: usize = 16;
const INTERRUPTS_PER_ROW: usize = 8;
const LEGEND: [(&str, &str); 8] = [
    ("w", "wN worker N"),
    ("bus", "bus cluster bus"),
    ("jnl", "jnl journal"),
    ("b+j", "b+j bus and journal"),
    ("irq", "irq kept for interrupts"),
    ("*", "* takes NIC interrupts"),
    (".", ". free"),
    ("x", "x not allowed"),
];

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summary(f, &self.topology)?;
        writeln!(f, "Node   {}", self.layout)?;
        for warning in &self.layout.warnings {
            writeln!(f, "Note   {warning}")?;
        }
        let roles: BTreeMap<_, _> =
            self.topology.cpus.iter().map(|cpu| (cpu.id, self.role(cpu.id))).collect();
        let mut cpus = self.topology.cpus.clone();
        cpus.sort_by_key(|cpu| (cpu.socket, cpu.node, cpu.core, cpu.id));
        for group in cpus.chunk_by(|a, b| (a.socket, a.node) == (b.socket, b.node)) {
            let node = group[0].node.map(|node| format!(", NUMA node {node}")).unwrap_or_default();
            writeln!(f, "\nSocket {}{node}", group[0].socket)?;
            grid(f, group, &roles)?;
        }
        let used = LEGEND.iter().filter(|(mark, _)| roles.values().any(|role| role.contains(mark)));
        writeln!(f, "\n{}", used.map(|entry| entry.1).collect::<Vec<_>>().join("   "))?;
        if cpus.iter().any(|cpu| cpu.core != cpu.id) {
            writeln!(f, "The CPUs in one column of a block are SMT siblings.")?;
        }
        if self.wirings.is_empty() {
            writeln!(f, "\nNo NIC is visible and up.")?;
        }
        self.wirings.iter().try_for_each(|wiring| interrupts(f, wiring))
    }
}

impl Plan {
    fn role(&self, cpu: usize) -> String {
        let (layout, here) = (&self.layout, Pin::Cpu(cpu));
        let role = match layout.workers.iter().position(|seat| seat.pin == here) {
            Some(worker) => &format!("w{worker}"),
            None if layout.bus == here && layout.journal == here => "b+j",
            None if layout.bus == here => "bus",
            None if layout.journal == here => "jnl",
            None if layout.interrupt_cpus.contains(cpu) => "irq",
            None if self.topology.allowed.contains(cpu) => ".",
            None => "x",
        };
        let mark = if self.steered().any(|(_, target)| target == cpu) { '*' } else { ' ' };
        format!("{role}{mark}")
    }
}

fn summary(f: &mut Formatter<'_>, topology: &Topology) -> fmt::Result {
    let distinct =
        |part: fn(&Cpu) -> usize| topology.cpus.iter().map(part).collect::<BTreeSet<_>>().len();
    let mut parts = vec![count(distinct(|cpu| cpu.socket), "socket")];
    parts.extend(Some(topology.nodes().len()).filter(|&n| n > 0).map(|n| count(n, "NUMA node")));
    parts.extend([count(distinct(|cpu| cpu.core), "core"), count(topology.cpus.len(), "CPU")]);
    writeln!(f, "Host   {}", parts.join(", "))?;
    write!(f, "CPUs   allowed {}", topology.allowed)?;
    for (name, cpus) in [("isolated", &topology.isolated), ("offline", &topology.offline)] {
        if !cpus.is_empty() {
            write!(f, "; {name} {cpus}")?;
        }
    }
    match topology.quota {
        Some(quota) => writeln!(f, "; a quota of {quota}"),
        None => writeln!(f),
    }
}

fn grid(f: &mut Formatter<'_>, cpus: &[Cpu], roles: &BTreeMap<usize, String>) -> fmt::Result {
    let cores: Vec<_> = cpus.chunk_by(|a, b| a.core == b.core).collect();
    for (index, block) in cores.chunks(CORES_PER_ROW).enumerate() {
        if index > 0 {
            writeln!(f)?;
        }
        for thread in 0..block.iter().map(|core| core.len()).max().unwrap_or(0) {
            let row = |cell: &dyn Fn(&Cpu) -> String| {
                let cells = block.iter().map(|core| core.get(thread).map(cell).unwrap_or_default());
                cells.map(|cell| format!("{cell:>6}")).collect::<String>().trim_end().to_owned()
            };
            writeln!(f, "  CPU{}", row(&|cpu| format!("{} ", cpu.id)))?;
            writeln!(f, "     {}", row(&|cpu| roles[&cpu.id].clone()))?;
        }
    }
    Ok(())
}

fn interrupts(f: &mut Formatter<'_>, wiring: &Wiring) -> fmt::Result {
    let node = wiring.nic.node.map(|node| format!(" on NUMA node {node}")).unwrap_or_default();
    let queues = count(wiring.receive_queues, "receive queue");
    let interrupts = count(wiring.interrupts.len(), "interrupt");
    let steered = wiring.interrupts.iter().filter_map(|irq| Some((irq.number, irq.cpu?)));
    let cells: Vec<_> = steered.map(|(irq, cpu)| format!("{irq:>5} → {cpu:<4}")).collect();
    let fate = if cells.is_empty() { ", not steered" } else { " (IRQ → CPU)" };
    writeln!(f, "\n{}{node}: {queues}, {interrupts}{fate}", wiring.nic.name)?;
    cells.chunks(INTERRUPTS_PER_ROW).try_for_each(|row| writeln!(f, "{}", row.concat().trim_end()))
}
