//! The clients that are blocked on a shard's keys.
//!
//! A [`Waiter`] stands in the queue of each of its keys, behind that key's shard lock. Whichever
//! worker changes a key serves its queue, in order of arrival, before it lets go of the lock.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::os::fd::RawFd;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use slotwise_commands::Until;
use slotwise_protocol::OwnedArgs;
use slotwise_storage::DbIndex;

use super::ShardSet;
use crate::worker::Job;

/// A command that is run again when one of its keys changes.
pub struct Waiter {
    pub job: Job,
    pub args: OwnedArgs,
    pub keys: Vec<Bytes>,
    pub until: Until,
    /// All that the command needs, which includes the destination of a move.
    pub shards: ShardSet,
    /// The client's socket, for as long as it waits. Whoever takes it owes the answer, so a client
    /// is either served or timed out, never both. It is taken before the socket is closed.
    pub claim: Mutex<Option<RawFd>>,
}

/// A key that has changed since its queue was last served.
#[derive(Clone, Debug)]
pub struct ReadyKey {
    pub db: DbIndex,
    pub key: Bytes,
}

#[derive(Default)]
pub struct Queues(BTreeMap<DbIndex, HashMap<Bytes, Queue, ahash::RandomState>>);

#[derive(Default)]
struct Queue {
    waiters: VecDeque<Arc<Waiter>>,
    /// Some worker has a [`ReadyKey`] for it.
    is_ready: bool,
}

impl Queues {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.values().map(HashMap::len).sum()
    }

    pub fn join(&mut self, key: &Bytes, waiter: &Arc<Waiter>) {
        let queues = self.0.entry(waiter.job.caller.db).or_default();
        let waiters = &mut queues.entry(key.clone()).or_default().waiters;
        if !waiters.back().is_some_and(|last| Arc::ptr_eq(last, waiter)) {
            waiters.push_back(waiter.clone());
        }
    }

    pub fn leave(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        let db = waiter.job.caller.db;
        let Some(queues) = self.0.get_mut(&db) else { return };
        let Some(Queue { waiters, .. }) = queues.get_mut(key) else { return };
        if let Some(place) = waiters.iter().position(|other| Arc::ptr_eq(other, waiter)) {
            waiters.remove(place);
        }
        if waiters.is_empty() && queues.remove(key).is_some() && queues.is_empty() {
            self.0.remove(&db);
        }
    }

    pub fn waiter_at(&self, place: usize, ready: &ReadyKey) -> Option<Arc<Waiter>> {
        self.0.get(&ready.db)?.get(&ready.key)?.waiters.get(place).cloned()
    }

    /// Returns nothing if nobody waits for the key, or it is known to be ready.
    pub fn mark_ready(&mut self, db: DbIndex, key: &[u8]) -> Option<ReadyKey> {
        let queue = self.0.get_mut(&db)?.get_mut(key).filter(|queue| !queue.is_ready)?;
        queue.is_ready = true;
        Some(ReadyKey { db, key: Bytes::copy_from_slice(key) })
    }

    /// For one database, or all.
    pub fn mark_all_ready(&mut self, only: Option<DbIndex>, ready: &mut VecDeque<ReadyKey>) {
        for (&db, queues) in self.0.iter_mut().filter(|(db, _)| only.is_none_or(|it| it == **db)) {
            for (key, queue) in queues.iter_mut().filter(|(_, queue)| !queue.is_ready) {
                queue.is_ready = true;
                ready.push_back(ReadyKey { db, key: key.clone() });
            }
        }
    }

    pub fn mark_served(&mut self, ReadyKey { db, key }: &ReadyKey) {
        if let Some(queue) = self.0.get_mut(db).and_then(|queues| queues.get_mut(key)) {
            queue.is_ready = false;
        }
    }
}
