//! Records which keys a command uses, for the eviction policies, and tells what is recorded.

use slotwise_protocol::UnixMillis;

use super::Keyspace;
use crate::eviction::{Meter, Stamp};
use crate::shard::Opened;
use crate::{Entry, Key, Locator, Usage};

/// One command's uses of keys.
#[derive(Default)]
pub(super) struct Uses {
    are_ignored: bool,
    /// The latest keys to be counted. A handler may look at its source and its destination several
    /// times, and that is one use of each.
    counted: [Option<Locator>; 2],
}

impl Uses {
    /// The stamp that a use leaves on a key, which is new if it has none.
    #[inline(always)]
    pub fn stamp(
        &mut self,
        meter: &mut Meter,
        key: Locator,
        old: Option<Stamp>,
        now: UnixMillis,
    ) -> Stamp {
        match old {
            Some(old) if self.are_ignored => old,
            _ if meter.counts_uses() => self.count(meter, key, old, now),
            _ => Stamp::at(now),
        }
    }

    #[inline]
    pub fn end_command(&mut self) {
        self.counted = [None; 2];
    }

    #[inline(never)]
    fn count(
        &mut self,
        meter: &mut Meter,
        key: Locator,
        old: Option<Stamp>,
        now: UnixMillis,
    ) -> Stamp {
        let stamp = match old {
            Some(old) if self.counted.contains(&Some(key)) => return old,
            Some(old) => meter.next_use(old, now),
            None => meter.first_use(key.hash(), now),
        };
        self.counted = [Some(key), self.counted[0]];
        stamp
    }
}

impl Keyspace<'_> {
    /// From now on, only [`touch`](Self::touch) counts as a use of an existing key.
    #[inline]
    pub fn ignore_uses(&mut self) {
        self.uses.are_ignored = true;
    }

    /// Like [`read`](Self::read), even if uses are ignored. Returns whether the key exists.
    pub fn touch(&mut self, key: Key<'_>) -> bool {
        let were_ignored = std::mem::take(&mut self.uses.are_ignored);
        let exists = self.read(key).is_some();
        self.uses.are_ignored = were_ignored;
        exists
    }

    /// An entry, with whichever record of its use the policy keeps. This counts a hit or a miss,
    /// but is no use of the key and publishes no `keymiss`.
    pub fn examine(&mut self, key: Key<'_>) -> Option<(Entry<'_>, Usage)> {
        let now = self.scope.now;
        let (Opened { database, meter, stats, .. }, handle) = self.find_unused(key);
        *if handle.is_some() { &mut stats.hits } else { &mut stats.misses } += 1;
        handle.map(|handle| (database.entry(handle), meter.usage(database.stamp(handle), now)))
    }

    /// Does nothing if the key is missing, or the policy keeps the other kind of record.
    pub fn set_usage(&mut self, key: Key<'_>, usage: Usage) {
        let now = self.scope.now;
        if let (Opened { database, meter, .. }, Some(handle)) = self.find_unused(key) {
            database.set_stamp(handle, |stamp| meter.with_usage(stamp, usage, now));
        }
    }

    /// The bytes that a key takes, with its value and its part of a table. This counts as nothing.
    pub fn memory_usage(&mut self, key: Key<'_>) -> Option<usize> {
        let (opened, handle) = self.find_unused(key);
        Some(opened.database.bytes_of(handle?))
    }
}
