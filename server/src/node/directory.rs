//! Where each client is, by its ID.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::Address;

#[derive(Default)]
pub struct Directory {
    addresses: Mutex<HashMap<u64, Address>>,
    last_id: AtomicU64,
}

impl Directory {
    pub fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    pub fn add(&self, id: u64, address: Address) {
        self.addresses.lock().insert(id, address);
    }

    pub fn remove(&self, id: u64) {
        self.addresses.lock().remove(&id);
    }

    pub fn address_of(&self, id: u64) -> Option<Address> {
        self.addresses.lock().get(&id).copied()
    }
}
