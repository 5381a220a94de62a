//! The clients that have sent MONITOR.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::RwLock;

use super::Address;

#[derive(Default)]
pub struct Monitors {
    all: RwLock<BTreeSet<Address>>,
    /// Spares commands the lock while nobody looks on.
    any: AtomicBool,
}

impl Monitors {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.any.load(Relaxed)
    }

    pub fn for_each(&self, visit: impl FnMut(Address)) {
        self.all.read().iter().copied().for_each(visit);
    }

    pub fn add(&self, client: Address) {
        let mut all = self.all.write();
        all.insert(client);
        self.any.store(true, Relaxed);
    }

    pub fn remove(&self, client: Address) {
        let mut all = self.all.write();
        all.remove(&client);
        self.any.store(!all.is_empty(), Relaxed);
    }
}
