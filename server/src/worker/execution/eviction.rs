//! Keeps the node within `maxmemory`.
//!
//! The budget is one for all shards, so a worker that needs room must not always take it from its
//! own. Now and then it locks one other shard as well, and evicts whichever has the colder key. It
//! goes back to a shard that wins for as long as that one keeps winning.

use std::time::{Duration, Instant};

use slotwise_storage::EvictionPolicy;

use super::{Executor, NotYet};
use crate::node::{ShardSet, WorkerId};

/// A command that finds the node far over its limit evicts for this long, and then runs anyway.
const SLICE: Duration = Duration::from_micros(250);
/// How many keys go between two visits to other shards, and between two looks at the clock.
const ROUND: usize = 32;

#[derive(Default)]
pub struct Evictor {
    evictions: usize,
    visits: usize,
    /// The shard that had the latest victim.
    donor: Option<WorkerId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// More keys must go, and can.
    BeingMade,
    /// The policy allows no more keys to go.
    Lacking,
}

impl Executor {
    #[inline]
    pub fn make_room(&mut self) -> Result<Room, NotYet> {
        let Some(limit) = self.gate.memory_limit() else { return Ok(Room::Enough) };
        match self.hold.locks.node_used_bytes().saturating_sub(limit) {
            0 => Ok(Room::Enough),
            excess_bytes => self.evict(excess_bytes),
        }
    }

    /// No command waits for this, so it compares every shard. Else an idle worker, finding the busy
    /// shards locked, would evict its own keys however hot they are.
    pub fn make_room_unasked(&mut self) -> Result<Room, NotYet> {
        let used_bytes = self.hold.locks.node_used_bytes();
        if self.gate.memory_limit().is_none_or(|limit| used_bytes <= limit) {
            return Ok(Room::Enough);
        }
        if self.gate.eviction().policy != EvictionPolicy::NoEviction && self.gate.may_evict() {
            self.widen(&self.node.workers().collect(), self.patience)?;
        }
        self.make_room()
    }

    #[inline(never)]
    fn evict(&mut self, mut excess_bytes: usize) -> Result<Room, NotYet> {
        if self.gate.eviction().policy == EvictionPolicy::NoEviction {
            return Ok(Room::Lacking);
        }
        if !self.gate.may_evict() {
            return Ok(Room::BeingMade);
        }
        self.evictor.donor.inspect(|&donor| self.visit(donor));
        let mut started = None;
        while excess_bytes > 0 {
            let Some(id) = self.coldest_shard()? else { return Ok(Room::Lacking) };
            let shard = &mut self.hold.locks.partition(id).shard;
            let freed = shard.evict(self.hold.now, &mut self.hold.effects);
            excess_bytes = excess_bytes.saturating_sub(freed.expect("the shard has a victim"));
            shard.compact();

            self.evictor.donor = Some(id);
            self.evictor.evictions += 1;
            if self.evictor.evictions.is_multiple_of(ROUND) {
                self.evictor.visits += 1;
                let mut shards = self.node.workers();
                shards.nth(self.evictor.visits % shards.len()).inspect(|&next| self.visit(next));
                if started.get_or_insert_with(Instant::now).elapsed() >= SLICE {
                    return Ok(Room::BeingMade);
                }
            }
        }
        Ok(Room::Enough)
    }

    /// Adds a shard to the hold if it is free this instant.
    fn visit(&mut self, shard: WorkerId) {
        self.widen(&ShardSet::from_iter([shard]), Duration::ZERO).ok();
    }

    /// Of those that are held, or of all if none of them has a key to give.
    fn coldest_shard(&mut self) -> Result<Option<WorkerId>, NotYet> {
        if let Some(id) = self.hold.locks.coldest(self.hold.now) {
            return Ok(Some(id));
        }
        self.widen(&self.node.workers().collect(), self.patience)?;
        Ok(self.hold.locks.coldest(self.hold.now))
    }
}
