//! The lock in front of each shard, which is the one mechanism for work that spans workers.
//!
//! A shard's owner takes its lock once for each group of commands. Whoever needs several takes
//! them in ascending order and ends up with all of them or none.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, iter};

use parking_lot::{Mutex, MutexGuard};
use slotwise_protocol::Slot;
use slotwise_storage::{KeyHasher, Shard, Shards};
use smallvec::SmallVec;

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

pub struct SharedShards(Box<[SharedShard]>);

#[repr(align(128))]
struct SharedShard {
    shard: Mutex<Shard>,
    /// The shard's count of changes at its last release, for those who must not wait for the lock.
    changes: AtomicU64,
}

impl SharedShards {
    pub(super) fn new(count: usize, hasher: &KeyHasher) -> Self {
        let shard = || SharedShard {
            shard: Mutex::new(Shard::new(hasher.clone())),
            changes: AtomicU64::new(0),
        };
        Self(iter::repeat_with(shard).take(count).collect())
    }

    #[inline]
    pub fn owner_of(&self, slot: Slot) -> WorkerId {
        let count = self.0.len() as u16;
        // Most counts spare us a division.
        WorkerId(if count.is_power_of_two() {
            slot.number() & (count - 1)
        } else {
            slot.number() % count
        })
    }

    pub fn owners(&self) -> impl ExactSizeIterator<Item = WorkerId> + use<> {
        (0..self.0.len() as u16).map(WorkerId)
    }

    /// How many keys have been written or removed since the start.
    pub fn changes(&self) -> u64 {
        self.0.iter().map(|shared| shared.changes.load(Relaxed)).sum()
    }

    /// Waits for every lock. Not for workers, which must keep serving their sockets.
    pub fn lock_all(&self) -> Vec<MutexGuard<'_, Shard>> {
        self.0.iter().map(|shared| shared.shard.lock()).collect()
    }
}

/// The locks that one worker holds.
pub struct Locks {
    shards: &'static SharedShards,
    held: Vec<(WorkerId, MutexGuard<'static, Shard>)>,
}

impl Locks {
    pub fn new(shards: &'static SharedShards) -> Self {
        Self { shards, held: Vec::new() }
    }

    /// Takes every lock of `set`, or none if one stays taken for `patience`.
    ///
    /// The lower locks are kept during that short wait. Were they dropped at the first refusal, a
    /// command that needs dozens of busy shards would never find them all free at once.
    pub fn acquire(&mut self, set: &ShardSet, patience: Duration) -> bool {
        debug_assert!(self.held.is_empty());
        for id in set.iter() {
            let Some(guard) = self.shards.0[id.index()].shard.try_lock_for(patience) else {
                self.held.clear();
                return false;
            };
            self.held.push((id, guard));
        }
        true
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn covers(&self, set: &ShardSet) -> bool {
        set.iter().all(|id| self.held.iter().any(|(held, _)| *held == id))
    }

    pub fn release(&mut self) {
        for (id, shard) in self.held.drain(..) {
            self.shards.0[id.index()].changes.store(shard.changes(), Relaxed);
        }
    }

    #[inline]
    pub fn shard(&mut self, id: WorkerId) -> &mut Shard {
        let at = self.position_of(id);
        &mut self.held[at].1
    }

    #[inline]
    fn position_of(&self, id: WorkerId) -> usize {
        let at = self.held.binary_search_by_key(&id, |(held, _)| *held);
        at.expect("commands reach only the shards that they declare")
    }

    pub fn held(&mut self) -> impl Iterator<Item = &mut Shard> {
        self.held.iter_mut().map(|(_, shard)| &mut **shard)
    }
}

impl Shards for Locks {
    #[inline]
    fn owning(&mut self, slot: Slot) -> &mut Shard {
        if self.held.len() == 1 {
            debug_assert_eq!(self.held[0].0, self.shards.owner_of(slot));
            return &mut self.held[0].1;
        }
        self.shard(self.shards.owner_of(slot))
    }

    fn owner(&self, slot: Slot) -> &Shard {
        &self.held[self.position_of(self.shards.owner_of(slot))].1
    }

    fn all(&mut self) -> Vec<&mut Shard> {
        assert_eq!(self.held.len(), self.shards.0.len(), "the command declares every shard");
        self.held().collect()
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
        first.release();
        third.release();
        assert!(second.acquire(&set(&[2, 0, 1]), Duration::ZERO));
    }
}
