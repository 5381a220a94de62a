//! The keys that MIGRATE has sent off and not yet heard back about.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

/// A key is added and removed only under its shard's lock, so whoever holds that lock sees the
/// truth about it. Databases are not told apart: a namesake in another one merely waits too.
#[derive(Default)]
pub struct InFlightKeys {
    keys: Mutex<HashSet<Vec<u8>>>,
    /// Spares commands the lock while nothing is being moved.
    any: AtomicBool,
}

impl InFlightKeys {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.any.load(Relaxed)
    }

    pub fn contains_any<'a>(&self, mut keys: impl Iterator<Item = &'a [u8]>) -> bool {
        !self.is_empty() && {
            let in_flight = self.keys.lock();
            keys.any(|key| in_flight.contains(key))
        }
    }

    pub fn add<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        self.change(|in_flight| in_flight.extend(keys.map(<[u8]>::to_vec)));
    }

    pub fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        self.change(|in_flight| keys.for_each(|key| _ = in_flight.remove(key)));
    }

    fn change(&self, edit: impl FnOnce(&mut HashSet<Vec<u8>>)) {
        let mut in_flight = self.keys.lock();
        edit(&mut in_flight);
        self.any.store(!in_flight.is_empty(), Relaxed);
    }
}
