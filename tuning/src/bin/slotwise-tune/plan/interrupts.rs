//! The interrupts of each NIC's queues, and the CPU that each should go to.

use std::collections::{BTreeMap, BTreeSet};

use slotwise_tuning::{Layout, Nic, Root, Topology};

/// What drivers put in the name of a queue's interrupt, and not in those of link or admin events.
const QUEUE_WORDS: [&str; 7] = ["rx", "tx", "comp", "input", "output", "queue", "-fp-"];

pub struct Wiring {
    pub nic: Nic,
    pub receive_queues: usize,
    pub interrupts: Vec<Interrupt>,
}

pub struct Interrupt {
    pub number: usize,
    pub name: String,
    /// `None` leaves it where it is.
    pub cpu: Option<usize>,
}

impl Interrupt {
    /// The number that ends a name such as `eth0-TxRx-3` or `mlx5_comp3@pci:0000:3b:00.0`.
    fn queue(&self) -> Option<usize> {
        self.name.split('@').next()?.rsplit(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    }

    fn serves_a_queue(&self) -> bool {
        let name = self.name.to_lowercase();
        QUEUE_WORDS.iter().any(|word| name.contains(word))
    }
}

pub fn read(root: &Root, nics: &[Nic]) -> Vec<Wiring> {
    let table = root.read("/proc/interrupts").unwrap_or_default();
    let row = |line: &str| {
        let (number, rest) = line.split_once(':')?;
        Some((number.trim().parse().ok()?, rest.split_whitespace().last()?.to_owned()))
    };
    let mut unclaimed: BTreeMap<usize, String> = table.lines().filter_map(row).collect();
    let wiring = |nic: &Nic| {
        // Ports of one device list the same vectors, and each must be steered only once.
        let claim =
            |number| Some(Interrupt { number, name: unclaimed.remove(&number)?, cpu: None });
        let vectors = root.numbered(&format!("{}/msi_irqs", nic.device), "");
        let mut interrupts: Vec<_> = vectors.into_iter().filter_map(claim).collect();
        if interrupts.iter().any(Interrupt::serves_a_queue) {
            interrupts.retain(Interrupt::serves_a_queue);
        }
        let queues = root.numbered(&format!("/sys/class/net/{}/queues", nic.name), "rx-");
        Wiring { nic: nic.clone(), receive_queues: queues.len(), interrupts }
    };
    nics.iter().map(wiring).collect()
}

/// Deals the queues over the CPUs kept for them, or else over the workers' CPUs, and on the NIC's
/// own NUMA node where there are any. The two directions of a queue stay together.
pub fn steer(wirings: &mut [Wiring], topology: &Topology, layout: &Layout) {
    let kept = &layout.interrupt_cpus;
    let all = if kept.is_empty() { layout.worker_cpus() } else { kept.clone() };
    let mut dealt = 0;
    for Wiring { nic, interrupts, .. } in wirings {
        let near = all.filter(|cpu| topology.cpu(cpu).is_some_and(|cpu| cpu.node == nic.node));
        let cpus: Vec<_> = if near.is_empty() { &all } else { &near }.iter().collect();
        if cpus.is_empty() {
            return;
        }
        let queue_of = |interrupt: &Interrupt| interrupt.queue().ok_or(interrupt.number);
        let queues: BTreeSet<_> = interrupts.iter().map(queue_of).collect();
        for interrupt in interrupts {
            let turn = dealt + queues.range(..queue_of(interrupt)).count();
            interrupt.cpu = Some(cpus[turn % cpus.len()]);
        }
        dealt += queues.len();
    }
}
