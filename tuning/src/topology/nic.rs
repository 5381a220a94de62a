//! Network interfaces that have hardware behind them.

use crate::Root;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nic {
    pub name: String,
    pub is_up: bool,
    /// The NUMA node of its slot, where the firmware tells it.
    pub node: Option<usize>,
    /// The sysfs directory of the device that owns its interrupts.
    pub device: String,
}

pub fn read(root: &Root) -> Vec<Nic> {
    let read_one = |name: String| {
        let own = format!("/sys/class/net/{name}/device");
        if !root.exists(&own) {
            return None;
        }
        // A virtio NIC is a child of the PCI device that has the slot and the interrupts.
        let is_pci = ["irq", "msi_irqs", "numa_node"].map(|file| format!("{own}/{file}"));
        let device = if is_pci.iter().any(|path| root.exists(path)) { own } else { own + "/.." };
        let state = root.value::<String>(&format!("/sys/class/net/{name}/operstate"));
        let is_up = matches!(state.as_deref(), Some("up" | "unknown") | None);
        Some(Nic { name, is_up, node: root.value(&format!("{device}/numa_node")), device })
    };
    root.names("/sys/class/net").into_iter().filter_map(read_one).collect()
}
