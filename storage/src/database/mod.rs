//! One shard's part of one numbered database. It stores what it is told and expires nothing itself.

mod deadlines;
mod memory;
mod snapshot;
mod tables;

use std::iter::Sum;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{Slot, UnixMillis};

use self::deadlines::Deadlines;
pub use self::snapshot::{Extent, SNAPSHOT_BUFFER_BYTES, SnapshotSink};
use self::snapshot::{Fate, Snapshot};
pub(crate) use self::tables::Share;
use self::tables::Tables;
use crate::arena::{Handle, Paging};
use crate::entry::{Entries, Entry, Incoming, Outcome};
use crate::eviction::{Stamp, Victims};
use crate::key::{Hash, Key, KeyHasher, Locator};
use crate::prefetch::Target;
use crate::rdb::Compression;
use crate::table::{Hashes, Table};
use crate::value::{
    Collection, Debris, Editor, Kind, OwnedValue, PackingLimits, Stream, WrongType,
};
use crate::{DbIndex, Guests, Prefetch};

/// How soon a page is swept again for a guest that has expired.
const GUEST_RESPITE: Duration = Duration::from_secs(1);

pub(crate) struct Database {
    tables: Tables,
    entries: Entries,
    deadlines: Deadlines,
    hasher: KeyHasher,
    snapshot: Option<Box<Snapshot>>,
    victims: Victims,
    bucket_bytes: usize,
}

/// How many keys a database has, and how many of them expire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    pub keys: usize,
    pub expiring: usize,
    expiry_sum_ms: i128,
}

struct StoredKeys<'a>(&'a Entries, &'a KeyHasher);

impl Hashes for StoredKeys<'_> {
    fn prefetch(&self, handle: Handle) {
        self.0.arena().target(handle).fetch();
    }

    fn hash(&self, handle: Handle) -> Hash {
        self.1.hash(self.0.key(handle))
    }
}

impl Database {
    pub fn new(hasher: KeyHasher, share: Share, paging: Paging) -> Self {
        let mut entries = Entries::default();
        entries.arena_mut().set_paging(paging);
        Self {
            tables: Tables::new(share),
            entries,
            deadlines: Deadlines::default(),
            hasher,
            snapshot: None,
            victims: Victims::default(),
            bucket_bytes: 0,
        }
    }

    #[inline(always)]
    pub fn target(&self, stage: Prefetch, locator: Locator) -> Option<Target> {
        let table = self.table(locator.slot());
        match stage {
            Prefetch::Table => Some(Target::line_of(table)),
            Prefetch::Bucket => table.target(locator.hash()),
            Prefetch::Entry => {
                Some(self.entries.arena().target(table.find(locator.hash(), |_| true)?))
            }
        }
    }

    #[inline(always)]
    pub fn find(&self, Key { bytes, locator }: Key<'_>) -> Option<Handle> {
        self.table(locator.slot()).find(
            locator.hash(),
            #[inline(always)]
            |handle| self.entries.key(handle) == bytes,
        )
    }

    #[inline(always)]
    pub fn entry(&self, handle: Handle) -> Entry<'_> {
        self.entries.get(handle)
    }

    #[inline(always)]
    pub fn has_expired(&self, handle: Handle, now: UnixMillis) -> bool {
        self.entries.expiry(handle).is_some_and(|expiry| expiry < now)
    }

    pub fn stamp(&self, handle: Handle) -> Stamp {
        self.entries.stamp_and_expiry(handle).0
    }

    /// An entry, after `stamp` has replaced its record of use. No snapshot holds that record.
    #[inline(always)]
    pub fn restamp(&mut self, handle: Handle, stamp: impl FnOnce(Stamp) -> Stamp) -> Entry<'_> {
        self.entries.restamp(handle, stamp)
    }

    #[inline(always)]
    pub fn set_stamp(&mut self, handle: Handle, stamp: impl FnOnce(Stamp) -> Stamp) {
        self.entries.set_stamp(handle, stamp);
    }

    /// `stamp` is given the stamp of the entry that this one replaces, if any.
    #[inline(always)]
    pub fn set(
        &mut self,
        key: Key<'_>,
        value: Incoming<'_>,
        expiry: Option<UnixMillis>,
        stamp: impl FnOnce(Option<Stamp>) -> Stamp,
    ) {
        let Some(old) = self.find(key) else { return self.insert(key, value, expiry, stamp(None)) };
        self.before_change(old, Fate::Dropped);
        let (old_stamp, old_expiry) = self.entries.stamp_and_expiry(old);
        let stamp = stamp(Some(old_stamp));
        if let Incoming::Flat(Kind::String, string) = value
            && self.entries.try_overwrite(old, string, expiry, stamp)
        {
            if let (Some(from), Some(to)) = (old_expiry, expiry) {
                self.deadlines.shift(old, from, to);
            }
            return;
        }
        let new = self.entries.put(Some(old), key.bytes, value, expiry, stamp);
        self.after_change(key.locator, (old, old_expiry), new);
    }

    pub fn set_expiry(&mut self, locator: Locator, handle: Handle, expiry: Option<UnixMillis>) {
        self.change(locator, handle, Fate::Stays, |entries| entries.set_expiry(handle, expiry));
    }

    /// Has `edit` change a string.
    pub fn edit_string(&mut self, key: Key<'_>, handle: Handle, edit: impl FnOnce(&mut Vec<u8>)) {
        let edit = |entries: &mut Entries| entries.edit_string(handle, key.bytes, edit);
        self.change(key.locator, handle, Fate::Edited, edit);
    }

    /// Has `edit` change a collection, and removes the key if that leaves it empty. Also returns
    /// whether anything changed.
    #[inline]
    pub fn edit<C: Collection, T>(
        &mut self,
        key: Key<'_>,
        handle: Handle,
        limits: &PackingLimits,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> Result<(T, bool), WrongType> {
        self.before_change(handle, Fate::Edited);
        let (result, outcome) = self.entries.edit(handle, key.bytes, limits, edit)?;
        match outcome {
            Outcome::Changed(new) if new != handle => {
                self.after_change(key.locator, (handle, self.entries.expiry(new)), new);
            }
            Outcome::Changed(_) | Outcome::Unchanged => {}
            Outcome::Emptied => self.remove(key.locator, handle),
        }
        Ok((result, !matches!(outcome, Outcome::Unchanged)))
    }

    pub fn edit_stream<T>(
        &mut self,
        handle: Handle,
        edit: impl FnOnce(&mut Stream) -> T,
    ) -> Result<T, WrongType> {
        let id = self.entries.large_id(handle).ok_or(WrongType)?;
        self.before_change(handle, Fate::Edited);
        self.entries.large.change(id, |value| Ok(edit(Stream::stored_in(value)?.stored_mut())))
    }

    /// Removes an entry, and returns its value.
    pub fn take(&mut self, locator: Locator, handle: Handle) -> OwnedValue {
        self.before_change(handle, Fate::Edited);
        let value = self.entries.take(handle);
        self.remove(locator, handle);
        value
    }

    pub fn take_debris(&mut self) -> Option<Debris> {
        self.entries.large.debris.pop()
    }

    pub fn debris_count(&self) -> usize {
        self.entries.large.debris.len()
    }

    pub fn remove(&mut self, locator: Locator, handle: Handle) {
        let keys = StoredKeys(&self.entries, &self.hasher);
        let table = &mut self.tables[locator.slot()];
        self.bucket_bytes -= table.heap_bytes();
        table.remove(locator.hash(), handle, &keys);
        self.bucket_bytes += table.heap_bytes();
        self.discard(handle);
    }

    /// Removes up to `limit` keys of a slot, showing each to `farewell` first.
    pub fn clear_slot(&mut self, slot: Slot, limit: usize, mut farewell: impl FnMut(&[u8])) {
        if self.len_of(slot) > limit {
            for handle in self.table(slot).handles().take(limit).collect::<Vec<_>>() {
                let key = self.entry(handle).key;
                farewell(key);
                self.remove(self.hasher.key(key).locator, handle);
            }
            return;
        }
        let table = mem::take(&mut self.tables[slot]);
        self.bucket_bytes -= table.heap_bytes();
        for handle in table.handles() {
            farewell(self.entry(handle).key);
            self.discard(handle);
        }
    }

    /// Removes the expired keys of the next page that may have any, showing each to `farewell`
    /// first. Returns how many keys the page had, or `None` if no page is due.
    pub fn sweep_page(
        &mut self,
        now: UnixMillis,
        guests: &Guests,
        mut farewell: impl FnMut(&[u8]),
    ) -> Option<usize> {
        let page = self.deadlines.take_due(now)?;
        let mut examined = 0;
        for handle in self.entries.arena().handles_in(page) {
            examined += 1;
            let entry = self.entries.get(handle);
            if entry.has_expired(now) && guests.has_key(|| entry.key) {
                self.deadlines.lower(page, now + GUEST_RESPITE);
            } else if entry.has_expired(now) {
                farewell(entry.key);
                self.remove(self.hasher.key(entry.key).locator, handle);
            } else if let Some(expiry) = entry.expiry {
                self.deadlines.lower(page, expiry);
            }
        }
        Some(examined)
    }

    /// Every entry, in memory order.
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let arena = self.entries.arena();
        let handles = (0..arena.page_count()).flat_map(|page| arena.handles_in(page));
        handles.map(|handle| self.entry(handle))
    }

    /// The entry that has `rank` entries before it in memory order.
    pub fn nth(&self, rank: usize) -> Option<Entry<'_>> {
        self.entries.arena().live().starting_at(rank).next().map(|handle| self.entry(handle))
    }

    pub fn entries_in(&self, slot: Slot) -> impl Iterator<Item = Entry<'_>> {
        self.table(slot).handles().map(|handle| self.entry(handle))
    }

    /// Visits a few entries of a slot from position `from` on. Returns where to go on, if anywhere.
    pub fn scan(&self, slot: Slot, from: u32, mut visit: impl FnMut(Entry<'_>)) -> Option<u32> {
        let keys = StoredKeys(&self.entries, &self.hasher);
        self.table(slot).scan(from, &keys, |handle| visit(self.entry(handle)))
    }

    pub fn len(&self) -> usize {
        self.entries.arena().live().len()
    }

    pub fn len_of(&self, slot: Slot) -> usize {
        self.table(slot).len()
    }

    pub fn census(&self) -> Census {
        let (expiring, expiry_sum_ms) = (self.deadlines.count(), self.deadlines.sum_ms());
        Census { keys: self.len(), expiring, expiry_sum_ms }
    }

    pub fn begin_snapshot(
        &mut self,
        db: DbIndex,
        extent: Extent,
        compression: Compression,
        sink: Arc<dyn SnapshotSink>,
    ) {
        self.end_snapshot();
        let keys = (&self.entries, &self.tables);
        self.snapshot = Some(Box::new(Snapshot::cut(db, extent, keys, compression, sink)));
    }

    pub fn is_in_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Takes one bounded step of the snapshot. Returns false if its sink has no room for one.
    pub fn advance_snapshot(&mut self, max_keys: usize) -> bool {
        let Some(snapshot) = &mut self.snapshot else { return true };
        let is_abandoned = snapshot.sink.is_abandoned();
        if !is_abandoned && !snapshot.sink.has_room() {
            return false;
        }
        if is_abandoned || snapshot.sweep(max_keys, &mut self.entries) {
            self.end_snapshot();
        }
        true
    }

    /// Frees a bounded amount of memory for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.tables.into_debris().chain(self.entries.into_debris())
    }

    #[inline]
    fn table(&self, slot: Slot) -> &Table {
        &self.tables[slot]
    }

    fn end_snapshot(&mut self) {
        let kept = self.snapshot.take().into_iter().flat_map(|snapshot| snapshot.into_kept());
        kept.for_each(|value| self.entries.large.dispose_of(value));
    }

    fn insert(
        &mut self,
        Key { bytes, locator }: Key<'_>,
        value: Incoming<'_>,
        expiry: Option<UnixMillis>,
        stamp: Stamp,
    ) {
        let handle = self.entries.put(None, bytes, value, expiry, stamp);
        let keys = StoredKeys(&self.entries, &self.hasher);
        let table = &mut self.tables[locator.slot()];
        self.bucket_bytes -= table.heap_bytes();
        table.insert(locator.hash(), handle, &keys);
        self.bucket_bytes += table.heap_bytes();
        self.deadlines.add(handle, expiry);
        self.victims.note_arrival();
    }

    #[inline]
    fn change(
        &mut self,
        locator: Locator,
        old: Handle,
        fate: Fate,
        edit: impl FnOnce(&mut Entries) -> Handle,
    ) {
        self.before_change(old, fate);
        let old_expiry = self.entries.expiry(old);
        let new = edit(&mut self.entries);
        self.after_change(locator, (old, old_expiry), new);
    }

    /// For an entry that may have moved, or have another expiry.
    fn after_change(
        &mut self,
        locator: Locator,
        (old, old_expiry): (Handle, Option<UnixMillis>),
        new: Handle,
    ) {
        match (old_expiry, self.entries.expiry(new)) {
            (Some(from), Some(to)) if new == old => self.deadlines.shift(new, from, to),
            (from, to) => {
                self.deadlines.remove(old, from);
                self.deadlines.add(new, to);
            }
        }
        if new != old {
            self.tables[locator.slot()].repoint(locator.hash(), old, new);
        }
    }

    /// Frees an entry that no table names any more.
    fn discard(&mut self, handle: Handle) {
        self.before_change(handle, Fate::Dropped);
        self.deadlines.remove(handle, self.entries.expiry(handle));
        self.entries.remove(handle);
    }

    /// Every change to an existing entry, its removal included, passes through here first.
    #[inline]
    fn before_change(&mut self, handle: Handle, fate: Fate) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.before_change(handle, fate, &mut self.entries);
        }
    }
}

impl Census {
    /// The mean time that the expiring keys have left.
    pub fn average_ttl_ms(&self, now: UnixMillis) -> i128 {
        let average = self.expiry_sum_ms.checked_div(self.expiring as i128);
        average.map_or(0, |expiry| (expiry - i128::from(now.0)).max(0))
    }
}

impl Sum for Census {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            keys: sum.keys + part.keys,
            expiring: sum.expiring + part.expiring,
            expiry_sum_ms: sum.expiry_sum_ms + part.expiry_sum_ms,
        })
    }
}
