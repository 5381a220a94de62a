//! One worker's part of every database, and the upkeep that it needs.

mod memory;
mod strangers;

use std::collections::VecDeque;
use std::fmt;
use std::ops::AddAssign;
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet, UnixMillis};

pub use self::memory::PageUsage;
pub use self::strangers::Guests;
use crate::database::{Census, Database, Extent, Share};
use crate::entry::Incoming;
use crate::eviction::{Meter, Stamp, Turnover};
use crate::rdb::Compression;
use crate::value::{Debris, MAX_DEBRIS_PILES};
use crate::watch::Watchers;
use crate::{Effects, Event, Key, KeyHasher, Locator, OwnedValue, Release, SnapshotSink, Target};

/// A database with fewer keys, and no more memory, is freed about as fast as it is queued.
const MIN_KEYS_TO_FREE_LAZILY: usize = 1000;
const MAX_BYTES_FLUSHED_AT_ONCE: usize = 1 << 20;
const DEBRIS_PER_STEP: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DbIndex(pub u32);

impl DbIndex {
    pub const FIRST: Self = Self(0);
}

impl fmt::Display for DbIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The shards that a command may use. Its caller has locked all those that its keys need.
pub trait Shards {
    fn owning(&mut self, slot: Slot) -> &mut Shard;
    fn owner(&self, slot: Slot) -> &Shard;
    fn all(&mut self) -> Vec<&mut Shard>;
}

/// A lone shard owns every slot.
impl Shards for Shard {
    #[inline]
    fn owning(&mut self, _: Slot) -> &mut Shard {
        self
    }

    fn owner(&self, _: Slot) -> &Shard {
        self
    }

    fn all(&mut self) -> Vec<&mut Shard> {
        vec![self]
    }
}

pub struct Shard {
    /// Sorted by index, and all but the first made on first use: `databases` may be in the millions.
    parts: Vec<Part>,
    hasher: KeyHasher,
    share: Share,
    meter: Meter,
    /// What a key from a snapshot starts with.
    loaded_stamp: Stamp,
    /// Flushed databases that a snapshot has yet to finish.
    retired: Vec<Database>,
    /// Flushed databases whose memory is still to be freed.
    debris: VecDeque<Pile>,
    /// The part that the next sweep starts at.
    sweep_hand: usize,
    condemned: Box<SlotSet>,
    changes: u64,
    flushes: u64,
    pub stats: ShardStats,
}

/// Values that are being freed together.
struct Pile {
    values: usize,
    debris: Debris,
}

impl From<Database> for Pile {
    fn from(database: Database) -> Self {
        Self { values: database.len(), debris: Box::new(database.into_debris()) }
    }
}

/// A database, and what outlives flushing it.
pub(crate) struct Part {
    index: DbIndex,
    pub data: Option<Box<Database>>,
    pub watchers: Watchers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardStats {
    pub hits: u64,
    pub misses: u64,
    pub expired: u64,
    pub evicted: u64,
    /// Values that [`Shard::free_some`] has finished.
    pub freed_lazily: u64,
    /// Payloads of RESTORE that [had containers](crate::rdb::has_containers).
    pub sanitized_payloads: u64,
}

/// The loads of a lookup, each of which needs the one before. Taking a group of keys through one
/// stage at a time overlaps their cache misses.
#[derive(Clone, Copy, Debug)]
pub enum Prefetch {
    Table,
    Bucket,
    Entry,
}

impl Prefetch {
    pub const STAGES: [Self; 3] = [Self::Table, Self::Bucket, Self::Entry];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotStep {
    Taken,
    /// The sink is full for now.
    NoRoom,
    Done,
}

/// What one step of active expiry found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sweep {
    pub examined: usize,
    pub expired: usize,
}

impl Shard {
    /// A lone shard, with a table for every slot.
    pub fn new(hasher: KeyHasher) -> Self {
        Self::for_workers(&hasher, 1, UnixMillis(0)).remove(0)
    }

    /// The shards of a node, in order. Shard `n` takes only the slots whose number modulo `workers`
    /// is `n`. Keys that are [loaded](Self::load) into them count as last used at `now`.
    pub fn for_workers(hasher: &KeyHasher, workers: usize, now: UnixMillis) -> Vec<Self> {
        let turnover = Turnover::default();
        let shard_of = |worker: usize| {
            let seed = hasher.hash(&worker.to_le_bytes()).position.into();
            let mut shard = Self {
                parts: Vec::new(),
                hasher: hasher.clone(),
                share: Share { worker, workers },
                meter: Meter::new(seed, turnover.clone()),
                loaded_stamp: Stamp::at(now),
                retired: Vec::new(),
                debris: VecDeque::new(),
                sweep_hand: 0,
                condemned: Box::default(),
                changes: 0,
                flushes: 0,
                stats: ShardStats::default(),
            };
            shard.make_first_database();
            shard
        };
        (0..workers).map(shard_of).collect()
    }

    /// How many keys have ever been written or removed.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// How often a database has been emptied or replaced.
    pub fn flushes(&self) -> u64 {
        self.flushes
    }

    /// Stores a string from a snapshot.
    pub fn load(&mut self, db: DbIndex, key: Key<'_>, value: &[u8], expiry: Option<UnixMillis>) {
        let stamp = self.loaded_stamp;
        self.open(db).database.set(key, Incoming::string(value), expiry, |_| stamp);
    }

    /// Stores a value from a snapshot. It must not be an empty collection.
    pub fn load_value(
        &mut self,
        db: DbIndex,
        key: Key<'_>,
        value: OwnedValue,
        expiry: Option<UnixMillis>,
    ) {
        let stamp = self.loaded_stamp;
        self.open(db).database.set(key, Incoming::Owned(value), expiry, |_| stamp);
    }

    /// Takes the keys of `loaded` in place of its own.
    pub fn replace_keys(&mut self, loaded: Self) {
        self.flush(None, Release::Lazily);
        self.parts.iter_mut().for_each(|part| part.watchers.touch_if(|_| true));
        for Part { index, data, .. } in loaded.parts {
            let at = self.position_or_new(index);
            self.parts[at].data = data;
        }
        self.apply_eviction_settings();
    }

    /// Cuts a snapshot of every database, in place of any earlier one. Condemned keys are left out.
    pub fn begin_snapshot(
        &mut self,
        extent: &Extent,
        compression: Compression,
        sink: &Arc<dyn SnapshotSink>,
    ) {
        let extent = match extent {
            Extent::Everything if !self.condemned.is_empty() => {
                &Extent::AllBut(self.condemned.clone().into())
            }
            _ => extent,
        };
        for part in &mut self.parts {
            if let Some(database) = &mut part.data {
                database.begin_snapshot(part.index, extent.clone(), compression, sink.clone());
            }
        }
    }

    /// Sends a page of keys to the snapshot's sink, or `max_keys` if that is less.
    pub fn advance_snapshot(&mut self, max_keys: usize) -> SnapshotStep {
        let live = self.parts.iter_mut().filter_map(|part| part.data.as_deref_mut());
        let Some(database) = self.retired.iter_mut().chain(live).find(|db| db.is_in_snapshot())
        else {
            self.debris.extend(self.retired.drain(..).map(Pile::from));
            return SnapshotStep::Done;
        };
        if database.advance_snapshot(max_keys) { SnapshotStep::Taken } else { SnapshotStep::NoRoom }
    }

    #[inline(always)]
    pub fn target(&self, stage: Prefetch, db: DbIndex, locator: Locator) -> Option<Target> {
        self.database(db)?.target(stage, locator)
    }

    /// Removes the expired keys of one page. Returns `None` once no key has expired.
    pub fn sweep(&mut self, now: UnixMillis, effects: &mut Effects) -> Option<Sweep> {
        for _ in 0..self.parts.len() {
            self.sweep_hand = (self.sweep_hand + 1) % self.parts.len();
            let Part { index, data: Some(database), .. } = &mut self.parts[self.sweep_hand] else {
                continue;
            };
            let mut expired = 0;
            let farewell = |key: &[u8]| {
                expired += 1;
                effects.note_removal(*index, key, Event::EXPIRED);
            };
            if let Some(examined) = database.sweep_page(now, &self.meter.guests, farewell) {
                self.stats.expired += expired as u64;
                return Some(Sweep { examined, expired });
            }
        }
        None
    }

    /// Frees a little of what was flushed or removed. Returns whether there was any.
    pub fn free_some(&mut self) -> bool {
        if self.debris.is_empty() {
            let mut databases = self.parts.iter_mut().filter_map(|part| part.data.as_deref_mut());
            let debris = databases.find_map(Database::take_debris);
            self.debris.extend(debris.map(|debris| Pile { values: 1, debris }));
        }
        let Some(pile) = self.debris.front_mut() else { return false };
        if pile.debris.nth(DEBRIS_PER_STEP - 1).is_none() {
            self.stats.freed_lazily += pile.values as u64;
            self.debris.pop_front();
        }
        true
    }

    pub fn forget_ended_watches(&mut self) {
        self.parts.iter_mut().for_each(|part| part.watchers.forget_ended());
    }

    /// The databases that have keys here, in ascending order.
    pub fn censuses(&self) -> impl Iterator<Item = (DbIndex, Census)> {
        let all = self.databases().map(|(index, database)| (index, database.census()));
        all.filter(|(_, census)| census.keys > 0)
    }

    /// Empties one database, or all.
    pub(crate) fn flush(&mut self, only: Option<DbIndex>, release: Release) {
        for part in self.parts.iter_mut().filter(|part| only.is_none_or(|db| db == part.index)) {
            let Some(database) = part.data.take() else { continue };
            part.watchers.touch_if(|key| database.find(self.hasher.key(key)).is_some());
            self.changes += database.len() as u64;
            if database.is_in_snapshot() {
                self.retired.push(*database);
            } else if release == Release::Lazily
                && (database.len() >= MIN_KEYS_TO_FREE_LAZILY
                    || database.used_bytes() > MAX_BYTES_FLUSHED_AT_ONCE
                    || database.debris_count() > 0)
                && self.debris.len() < MAX_DEBRIS_PILES
            {
                self.debris.push_back(Pile::from(*database));
            }
        }
        self.flushes += 1;
        if self.censuses().next().is_none() {
            self.meter.forget_ghosts();
        }
        self.make_first_database();
    }

    /// Watches stay with the number of their database, and break if either has their key.
    pub(crate) fn swap_databases(&mut self, pair: [DbIndex; 2]) {
        pair.into_iter().for_each(|db| _ = self.position_or_new(db));
        let places = pair.map(|db| self.position_or_new(db));
        let Ok([first, second]) = self.parts.get_disjoint_mut(places) else { return };
        std::mem::swap(&mut first.data, &mut second.data);
        let exists = |key: &[u8]| {
            let mut both = first.data.iter().chain(&second.data);
            both.any(|database| database.find(self.hasher.key(key)).is_some())
        };
        first.watchers.touch_if(exists);
        second.watchers.touch_if(exists);
        self.changes += 1;
        self.make_first_database();
    }

    pub(crate) fn databases(&self) -> impl Iterator<Item = (DbIndex, &Database)> {
        self.parts.iter().filter_map(|part| Some((part.index, part.data.as_deref()?)))
    }

    #[inline]
    pub(crate) fn database(&self, db: DbIndex) -> Option<&Database> {
        self.parts[self.position(db).ok()?].data.as_deref()
    }

    /// Opens a database for a command on one key.
    #[inline(always)]
    pub(crate) fn open(&mut self, db: DbIndex) -> Opened<'_> {
        let at = self.position_or_new(db);
        if self.parts[at].data.is_none() {
            self.make_database(at);
        }
        let Self { parts, meter, stats, changes, .. } = self;
        let Part { data, watchers, .. } = &mut parts[at];
        let database = data.as_deref_mut().expect("it was just made");
        Opened { database, watchers, meter, stats, changes }
    }

    /// It always exists, so that the memory in use does not jump with the first write.
    fn make_first_database(&mut self) {
        self.open(DbIndex::FIRST);
    }

    #[cold]
    fn make_database(&mut self, at: usize) {
        let database = Database::new(self.hasher.clone(), self.share, self.paging());
        self.parts[at].data = Some(Box::new(database));
    }

    #[inline(always)]
    fn position_or_new(&mut self, db: DbIndex) -> usize {
        self.position(db).unwrap_or_else(|at| self.add_part(at, db))
    }

    #[cold]
    fn add_part(&mut self, at: usize, db: DbIndex) -> usize {
        self.parts.insert(at, Part { index: db, data: None, watchers: Watchers::default() });
        at
    }

    #[inline]
    fn position(&self, db: DbIndex) -> Result<usize, usize> {
        match self.parts.first() {
            Some(first) if first.index == db => Ok(0),
            _ => self.parts.binary_search_by_key(&db, |part| part.index),
        }
    }
}

pub(crate) struct Opened<'a> {
    pub database: &'a mut Database,
    pub watchers: &'a mut Watchers,
    pub meter: &'a mut Meter,
    pub stats: &'a mut ShardStats,
    pub changes: &'a mut u64,
}

impl AddAssign for ShardStats {
    fn add_assign(&mut self, other: Self) {
        self.hits += other.hits;
        self.misses += other.misses;
        self.expired += other.expired;
        self.evicted += other.evicted;
        self.sanitized_payloads += other.sanitized_payloads;
        self.freed_lazily += other.freed_lazily;
    }
}
