//! Eviction, on the simulated node of the `hit_rates` example.

#[path = "../../examples/hit_rates/cache.rs"]
mod cache;
mod memory;
mod policies;
#[path = "../../examples/hit_rates/trace.rs"]
mod trace;
mod usage;

use slotwise_storage::{Expiry, Shard};

use self::cache::Cache;

/// More than any test writes.
const AMPLE: usize = 1 << 30;

impl Cache {
    /// Sets the keys `prefix0` and up, a millisecond apart.
    fn fill(&mut self, prefix: &str, count: usize, value_bytes: usize, expiry: Expiry) {
        let value = vec![0; value_bytes];
        for number in 0..count {
            self.scope.now.0 += 1;
            self.set(format!("{prefix}{number}").as_bytes(), &value, expiry);
        }
    }

    fn has(&mut self, key: &str) -> bool {
        self.with(key.as_bytes(), |keyspace, key| keyspace.inspect(key).is_some())
    }

    fn survivors(&mut self, prefix: &str, count: usize) -> usize {
        (0..count).filter(|number| self.has(&format!("{prefix}{number}"))).count()
    }

    /// Evicts the coldest victim of all shards. Returns whether there was one.
    fn evict_one(&mut self) -> bool {
        let now = self.scope.now;
        let victims = self.shards.iter_mut().filter_map(|it| Some((it.next_victim(now)?, it)));
        let coldest = victims.max_by_key(|(coldness, _)| *coldness);
        coldest.is_some_and(|(_, shard)| shard.evict(now, &mut self.effects).is_some())
    }

    fn used_bytes(&self) -> usize {
        self.shards.iter().map(Shard::used_bytes).sum()
    }
}
