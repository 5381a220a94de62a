//! Work on a whole slot or a whole database.

use slotwise_protocol::{Slot, SlotSet};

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

/// A shard's part of a database, and the slots that it hides.
type Part<'a> = (&'a Database, Option<Box<SlotSet>>);

impl Keyspace<'_> {
    /// The number of keys, including expired ones that are not deleted yet.
    pub fn key_count(&mut self) -> usize {
        let visible = |(database, hidden): Part<'_>| {
            let hidden = hidden.iter().flat_map(|slots| slots.iter());
            database.len() - hidden.map(|slot| database.len_of(slot)).sum::<usize>()
        };
        self.parts().map(visible).sum()
    }

    /// Guests count, and condemned keys do not.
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
        let visible = self.parts().flat_map(|(database, hidden)| {
            let is_shown =
                move |key| hidden.as_ref().is_none_or(|it| !it.contains(Slot::of_key(key)));
            database.entries().filter(move |entry| is_shown(entry.key))
        });
        visible.filter(move |&entry| scope.shows(entry))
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
            let Some(database) = self.shown_database_of(slot).filter(|db| db.len_of(slot) > 0)
            else {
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
            let rank = rng.choice(0..self.key_count())?;
            let key = self.nth_key(rank)?;
            hidden_draws += usize::from(self.scope.expired_keys == ExpiredKeys::Hide);
            if self.find_unused(self.key(&key)).1.is_some() || hidden_draws == MAX_HIDDEN_DRAWS {
                return Some(key);
            }
        }
    }

    pub fn clear_slot(&mut self, slot: Slot) {
        self.thin_slot(slot, usize::MAX);
    }

    /// Removes up to `limit` keys of a slot that is not the node's, logging a DEL for each. Returns
    /// whether it is empty now.
    pub fn thin_slot(&mut self, slot: Slot, limit: usize) -> bool {
        let db = self.scope.db;
        let Opened { database, watchers, changes, .. } = self.shards.owning(slot).open(db);
        database.clear_slot(slot, limit, |key| {
            watchers.touch(key);
            *changes += 1;
            self.effects.log.record(db, &[b"DEL", key]);
            self.effects.notices.note_change(db, key);
        });
        database.len_of(slot) == 0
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

    fn nth_key(&mut self, mut rank: usize) -> Option<Vec<u8>> {
        let mut place_among = |count: usize| {
            let place = (rank < count).then_some(rank);
            rank = rank.saturating_sub(count);
            place
        };
        if self.parts().all(|(_, hidden)| hidden.is_none()) {
            let entry = self.parts().find_map(|(it, _)| it.nth(place_among(it.len())?));
            return entry.map(|entry| entry.key.to_vec());
        }
        Slot::all().find_map(|slot| {
            let database = self.shown_database_of(slot)?;
            Some(database.entries_in(slot).nth(place_among(database.len_of(slot))?)?.key.to_vec())
        })
    }

    fn database_of(&mut self, slot: Slot) -> Option<&Database> {
        let shard = self.shards.owning(slot);
        shard.database(self.scope.db).filter(|_| !shard.condemned().contains(slot))
    }

    fn shown_database_of(&mut self, slot: Slot) -> Option<&Database> {
        let shard = self.shards.owning(slot);
        shard.database(self.scope.db).filter(|_| !shard.hides(slot))
    }

    fn parts(&mut self) -> impl Iterator<Item = Part<'_>> {
        let (db, shards) = (self.scope.db, self.shards.all().into_iter());
        shards.filter_map(move |shard| Some((shard.database(db)?, shard.hidden_slots())))
    }
}
