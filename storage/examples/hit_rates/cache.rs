//! The shards of a node under one budget, on simulated time.

use std::num::NonZeroUsize;

use slotwise_protocol::UnixMillis;
use slotwise_storage::{
    DbIndex, Effects, EvictionPolicy, EvictionSettings, ExpiredKeys, Expiry, Key, KeyHasher,
    Keyspace, Scope, Shard,
};

pub const WORKERS: usize = 4;

pub struct Cache {
    pub shards: Vec<Shard>,
    pub effects: Effects,
    pub scope: Scope,
    pub hasher: KeyHasher,
    /// The budget, and what the node takes while empty.
    limit: usize,
    /// The shard that the writer's own was last compared with.
    rival: usize,
}

impl Cache {
    /// A node that may take `budget` bytes more than it does while empty.
    pub fn new(policy: EvictionPolicy, budget: usize) -> Self {
        let (hasher, now) = (KeyHasher::seeded(1), UnixMillis(1_800_000_000_000));
        let mut shards = Shard::for_workers(&hasher, WORKERS, now);
        let max_bytes = NonZeroUsize::new(budget);
        for shard in &mut shards {
            shard.set_eviction(EvictionSettings { max_bytes, policy, ..Default::default() });
        }
        let limit = budget + shards.iter().map(Shard::used_bytes).sum::<usize>();
        let scope = Scope { db: DbIndex::FIRST, now, expired_keys: ExpiredKeys::Delete };
        Self { shards, effects: Effects::default(), scope, hasher, limit, rival: 0 }
    }

    /// Runs one command on one key.
    pub fn with<T>(&mut self, key: &[u8], run: impl FnOnce(&mut Keyspace<'_>, Key<'_>) -> T) -> T {
        let key = self.hasher.key(key);
        let shard = &mut self.shards[key.locator.slot().index() % WORKERS];
        run(&mut Keyspace::new(shard, &self.hasher, &mut self.effects, self.scope), key)
    }

    /// Returns whether it was a hit.
    pub fn get(&mut self, key: &[u8]) -> bool {
        self.with(key, |keyspace, key| keyspace.read(key).is_some())
    }

    /// Sets a key, and evicts until the node is within its budget or has nothing to evict.
    pub fn set(&mut self, key: &[u8], value: &[u8], expiry: Expiry) {
        let own = self.with(key, |keyspace, key| {
            keyspace.set(key, value, expiry);
            key.locator.slot().index() % WORKERS
        });
        while self.shards.iter().map(Shard::used_bytes).sum::<usize>() > self.limit {
            let Some(colder) = (0..WORKERS).find_map(|_| self.colder_of_next_pair(own)) else {
                return;
            };
            self.shards[colder].evict(self.scope.now, &mut self.effects);
            self.shards[colder].compact();
        }
    }

    fn colder_of_next_pair(&mut self, own: usize) -> Option<usize> {
        self.rival = (self.rival + 1) % (WORKERS - 1);
        let pair = [own, (own + 1 + self.rival) % WORKERS];
        let victims = pair.map(|at| Some((self.shards[at].next_victim(self.scope.now)?, at)));
        Some(victims.into_iter().max()??.1)
    }
}
