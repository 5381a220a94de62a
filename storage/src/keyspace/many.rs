//! Work on a whole slot or a whole database.

use slotwise_protocol::Slot;

use super::{ExpiredKeys, Keyspace};
use crate::database::Database;
use crate::shard::Opened;
use crate::{DbIndex, Entry};

/// Where only expired keys are left and none may be deleted, RANDOMKEY must still end.
const MAX_HIDDEN_DRAWS: usize = 100;

/// A point in the order of slots and, within a slot, of hashes. Zero starts and ends a scan.
///
/// With 14 bits of slot and 32 of hash it stays below 2^53, so it survives clients that keep it in
/// a double.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor(pub u64);

/// When the memory of flushed keys is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    Now,
    /// In small steps, by [`Shard::free_some`](crate::Shard::free_some).
    Lazily,
}

impl Keyspace<'_> {
    /// The number of keys, including expired ones that are not deleted yet.
    pub fn key_count(&mut self) -> usize {
        self.databases().map(Database::len).sum()
    }

    pub fn key_count_in(&mut self, slot: Slot) -> usize {
        self.database_of(slot).map_or(0, |database| database.len_of(slot))
    }

    /// The entries that [`key_count_in`](Self::key_count_in) counts.
    pub fn entries_in(&mut self, slot: Slot) -> impl Iterator<Item = Entry<'_>> {
        self.database_of(slot).into_iter().flat_map(move |database| database.entries_in(slot))
    }

    /// Every entry that has not expired.
    pub fn entries(&mut self) -> impl Iterator<Item = Entry<'_>> {
        let scope = self.scope;
        self.databases().flat_map(Database::entries).filter(move |&entry| scope.shows(entry))
    }

    /// Looks at about `count` entries from `cursor` on, and visits those that have not expired.
    /// A key that exists throughout a scan is visited exactly once.
    pub fn scan(
        &mut self,
        cursor: Cursor,
        count: usize,
        mut visit: impl FnMut(Entry<'_>),
    ) -> Cursor {
        let scope = self.scope;
        let Some(first) = Slot::new(cursor.0 >> 32) else { return Cursor(0) };
        let (mut start, mut seen) = (cursor.0 as u32, 0);
        for slot in first.through(Slot::LAST) {
            let mut next = Some(std::mem::take(&mut start));
            let Some(database) = self.database_of(slot).filter(|db| db.len_of(slot) > 0) else {
                continue;
            };
            while let Some(position) = next {
                if seen >= count.max(1) {
                    return Cursor(u64::from(slot.number()) << 32 | u64::from(position));
                }
                next = database.scan(slot, position, |entry| {
                    seen += 1;
                    if scope.shows(entry) {
                        visit(entry);
                    }
                });
            }
        }
        Cursor(0)
    }

    /// Any key, each as likely as the others.
    pub fn random_key(&mut self, rng: &mut fastrand::Rng) -> Option<Vec<u8>> {
        let mut hidden_draws = 0;
        loop {
            let mut rank = rng.choice(0..self.key_count())?;
            let drawn = self.databases().find_map(|database| {
                let entry = database.nth(rank);
                rank = rank.saturating_sub(database.len());
                entry
            });
            let key = drawn?.key.to_vec();
            hidden_draws += usize::from(self.scope.expired_keys == ExpiredKeys::Hide);
            if self.find_unused(self.key(&key)).1.is_some() || hidden_draws == MAX_HIDDEN_DRAWS {
                return Some(key);
            }
        }
    }

    /// Removes the keys of a slot that went to another node, logging a DEL for each.
    pub fn clear_slot(&mut self, slot: Slot) {
        let db = self.scope.db;
        let Opened { database, watchers, changes, .. } = self.shards.owning(slot).open(db);
        database.clear_slot(slot, |key| {
            watchers.touch(key);
            *changes += 1;
            self.effects.log.record(db, &[b"DEL", key]);
            self.effects.notices.note_change(db, key);
        });
    }

    pub fn flush_database(&mut self, release: Release) {
        self.flush(Some(self.scope.db), release);
    }

    pub fn flush_all(&mut self, release: Release) {
        self.flush(None, release);
    }

    /// Gives each of two databases the keys of the other.
    pub fn swap_databases(&mut self, pair: [DbIndex; 2]) {
        self.has_unlogged_changes = true;
        pair.into_iter().for_each(|db| self.effects.notices.note_swap(db));
        self.shards.all().into_iter().for_each(|shard| shard.swap_databases(pair));
    }

    fn flush(&mut self, only: Option<DbIndex>, release: Release) {
        self.has_unlogged_changes = true;
        self.effects.notices.note_flush(only);
        self.shards.all().into_iter().for_each(|shard| shard.flush(only, release));
    }

    fn database_of(&mut self, slot: Slot) -> Option<&Database> {
        self.shards.owning(slot).database(self.scope.db)
    }

    fn databases(&mut self) -> impl Iterator<Item = &Database> {
        let db = self.scope.db;
        self.shards.all().into_iter().filter_map(move |shard| shard.database(db))
    }
}
