//! Keys on which no command may start for the moment.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use slotwise_commands::Flags;

/// A key is added and removed only under its shard's lock, so whoever holds that lock sees the
/// truth about it. Databases are not told apart: a namesake in another one merely waits too.
#[derive(Default)]
pub struct BarredKeys {
    keys: Mutex<HashSet<Vec<u8>>>,
    /// Spares commands the lock while no key is barred.
    any: AtomicBool,
}

impl BarredKeys {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.any.load(Relaxed)
    }

    /// Whether a command with these flags and keys must not start.
    pub fn bars<'a>(&self, flags: Flags, mut keys: impl Iterator<Item = &'a [u8]>) -> bool {
        !self.is_empty() && {
            let barred = self.keys.lock();
            flags.contains(Flags::MOVES_EVERY_KEY) || keys.any(|key| barred.contains(key))
        }
    }

    pub fn add<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        self.change(|barred| barred.extend(keys.map(<[u8]>::to_vec)));
    }

    pub fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        self.change(|barred| keys.for_each(|key| _ = barred.remove(key)));
    }

    fn change(&self, edit: impl FnOnce(&mut HashSet<Vec<u8>>)) {
        let mut barred = self.keys.lock();
        edit(&mut barred);
        self.any.store(!barred.is_empty(), Relaxed);
    }
}
