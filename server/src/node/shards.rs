//! The lock in front of each shard, which is the one mechanism for work that spans workers.
//!
//! A shard's owner takes its lock once for each group of commands. Whoever needs several takes
//! them in ascending order and ends up with all of them or none.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, thread};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use slotwise_protocol::{Slot, UnixMillis};
use slotwise_storage::{KeyHasher, Shard, Shards};
use smallvec::SmallVec;

use super::blocked::Queues;
use super::ledger::{Account, Ledger};
use super::trackers::CachedKeys;
use crate::clock;

/// A worker, and the shard that it owns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkerId(u16);

impl WorkerId {
    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for WorkerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Some shards, in the order in which their locks are taken.
#[derive(Clone, Debug, Default)]
pub struct ShardSet(SmallVec<[WorkerId; 8]>);

impl ShardSet {
    #[inline]
    pub fn insert(&mut self, shard: WorkerId) {
        if self.0.last() != Some(&shard)
            && let Err(at) = self.0.binary_search(&shard)
        {
            self.0.insert(at, shard);
        }
    }

    pub fn contains(&self, shard: WorkerId) -> bool {
        self.0.binary_search(&shard).is_ok()
    }

    pub fn covers(&self, other: &Self) -> bool {
        other.iter().all(|shard| self.contains(shard))
    }

    pub fn iter(&self) -> impl Iterator<Item = WorkerId> {
        self.0.iter().copied()
    }
}

impl Extend<WorkerId> for ShardSet {
    fn extend<I: IntoIterator<Item = WorkerId>>(&mut self, shards: I) {
        shards.into_iter().for_each(|shard| self.insert(shard));
    }
}

impl FromIterator<WorkerId> for ShardSet {
    fn from_iter<I: IntoIterator<Item = WorkerId>>(shards: I) -> Self {
        let mut set = Self::default();
        set.extend(shards);
        set
    }
}

/// All that a shard's lock guards: its keys, and the clients that care what becomes of them.
pub struct Partition {
    pub shard: Shard,
    pub blocked: Queues,
    pub cached: CachedKeys,
    account: Account,
}

pub struct SharedShards {
    all: Box<[SharedShard]>,
    pub ledger: Ledger,
    /// To data that no shard holds.
    other_changes: AtomicU64,
}

#[repr(align(128))]
struct SharedShard {
    partition: Mutex<Partition>,
    /// The shard's count of changes at its last release, for those who must not wait for the lock.
    changes: AtomicU64,
}

impl SharedShards {
    /// Between two attempts to take every lock.
    pub const RETRY_PAUSE: Duration = Duration::from_millis(8);

    pub(super) fn new(count: usize, hasher: &KeyHasher) -> Self {
        let ledger = Ledger::default();
        let share = |shard: Shard| {
            let (blocked, cached, mut account) = <(Queues, CachedKeys, Account)>::default();
            account.report(shard.used_bytes(), &ledger);
            let partition = Mutex::new(Partition { shard, blocked, cached, account });
            SharedShard { partition, changes: AtomicU64::new(0) }
        };
        let all = Shard::for_workers(hasher, count, clock::now()).into_iter().map(share).collect();
        Self { all, ledger, other_changes: AtomicU64::new(0) }
    }

    #[inline]
    pub fn owner_of(&self, slot: Slot) -> WorkerId {
        let count = self.all.len() as u16;
        // Most counts spare us a division.
        WorkerId(if count.is_power_of_two() {
            slot.number() & (count - 1)
        } else {
            slot.number() % count
        })
    }

    pub fn holding(&self, keys: impl IntoIterator<Item: AsRef<[u8]>>) -> ShardSet {
        keys.into_iter().map(|key| self.owner_of(Slot::of_key(key.as_ref()))).collect()
    }

    pub fn owners(&self) -> impl ExactSizeIterator<Item = WorkerId> + use<> {
        (0..self.all.len() as u16).map(WorkerId)
    }

    /// How many keys and libraries have been written or removed since the start.
    pub fn changes(&self) -> u64 {
        let counts = self.all.iter().map(|shared| &shared.changes).chain([&self.other_changes]);
        counts.map(|count| count.load(Relaxed)).sum()
    }

    pub fn note_change(&self) {
        self.other_changes.fetch_add(1, Relaxed);
    }

    /// Waits for every lock. Not for workers, which must keep serving their sockets.
    pub fn lock_all(&self) -> Vec<MappedMutexGuard<'_, Shard>> {
        loop {
            if let Some(shards) = self.try_lock_all() {
                return shards;
            }
            thread::sleep(Self::RETRY_PAUSE);
        }
    }

    /// It keeps no lock for long without the rest, as a script may hold one of them for seconds.
    pub fn try_lock_all(&self) -> Option<Vec<MappedMutexGuard<'_, Shard>>> {
        let guards = self.all.iter().map(|it| it.partition.try_lock_for(Self::RETRY_PAUSE / 4));
        guards.map(|guard| Some(MutexGuard::map(guard?, |it| &mut it.shard))).collect()
    }
}

/// The locks that one worker holds.
pub struct Locks {
    shards: &'static SharedShards,
    held: Vec<(WorkerId, MutexGuard<'static, Partition>)>,
}

impl Locks {
    pub fn new(shards: &'static SharedShards) -> Self {
        Self { shards, held: Vec::new() }
    }

    /// Takes every lock of `set` that it lacks, or none if one stays taken for `patience`.
    ///
    /// The other locks are kept during that short wait. Were they dropped at the first refusal, a
    /// command that needs dozens of busy shards would never find them all free at once.
    #[inline]
    pub fn acquire(&mut self, set: &ShardSet, patience: Duration) -> bool {
        let earlier = self.held.len();
        for id in set.iter() {
            if self.held[..earlier].binary_search_by_key(&id, |(held, _)| *held).is_ok() {
                continue;
            }
            let Some(guard) = self.shards.all[id.index()].partition.try_lock_for(patience) else {
                self.held.truncate(earlier);
                return false;
            };
            self.held.push((id, guard));
        }
        if (1..self.held.len()).contains(&earlier) {
            self.held.sort_by_key(|(id, _)| *id);
        }
        true
    }

    pub fn len(&self) -> usize {
        self.held.len()
    }

    #[inline]
    pub fn release_where(&mut self, is_released: impl Fn(WorkerId) -> bool) {
        for (id, mut guard) in self.held.extract_if(.., |(id, _)| is_released(*id)) {
            let Partition { shard, account, .. } = &mut *guard;
            self.shards.all[id.index()].changes.store(shard.changes(), Relaxed);
            account.report(shard.used_bytes(), &self.shards.ledger);
        }
    }

    /// The ledger's figure, with all that has changed under these locks.
    #[inline]
    pub fn node_used_bytes(&self) -> usize {
        let unreported =
            self.held.iter().map(|(_, it)| it.account.unreported(it.shard.used_bytes()));
        self.shards.ledger.used_bytes().saturating_add_signed(unreported.sum())
    }

    /// The held shard whose next victim is coldest.
    pub fn coldest(&mut self, now: UnixMillis) -> Option<WorkerId> {
        let victims =
            self.held.iter_mut().filter_map(|(id, it)| Some((it.shard.next_victim(now)?, *id)));
        victims.max().map(|(_, id)| id)
    }

    #[inline]
    pub fn partition(&mut self, id: WorkerId) -> &mut Partition {
        let at = self.position_of(id);
        &mut self.held[at].1
    }

    #[inline]
    fn position_of(&self, id: WorkerId) -> usize {
        let at = self.held.binary_search_by_key(&id, |(held, _)| *held);
        at.expect("commands reach only the shards that they declare")
    }

    pub fn held(&mut self) -> impl Iterator<Item = &mut Partition> {
        self.held.iter_mut().map(|(_, partition)| &mut **partition)
    }
}

impl Shards for Locks {
    #[inline]
    fn owning(&mut self, slot: Slot) -> &mut Shard {
        if self.held.len() == 1 {
            debug_assert_eq!(self.held[0].0, self.shards.owner_of(slot));
            return &mut self.held[0].1.shard;
        }
        &mut self.partition(self.shards.owner_of(slot)).shard
    }

    fn owner(&self, slot: Slot) -> &Shard {
        &self.held[self.position_of(self.shards.owner_of(slot))].1.shard
    }

    fn all(&mut self) -> Vec<&mut Shard> {
        assert_eq!(self.held.len(), self.shards.all.len(), "the command declares every shard");
        self.held().map(|partition| &mut partition.shard).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_set_leaves_no_lock_taken() {
        let shards = &*Box::leak(Box::new(SharedShards::new(3, &KeyHasher::seeded(0))));
        let set = |ids: &[u16]| ids.iter().map(|&id| WorkerId(id)).collect::<ShardSet>();
        let [mut first, mut second, mut third] = [(); 3].map(|()| Locks::new(shards));
        assert!(first.acquire(&set(&[2]), Duration::ZERO));
        assert!(!second.acquire(&set(&[2, 0, 1]), Duration::ZERO));
        assert!(third.acquire(&set(&[1, 0, 1]), Duration::ZERO));
        first.release_where(|_| true);
        third.release_where(|_| true);
        assert!(second.acquire(&set(&[2, 0, 1]), Duration::ZERO));
    }
}
