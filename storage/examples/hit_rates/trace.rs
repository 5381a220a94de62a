//! Seeded sequences of requests, and the hit rate that a policy reaches on one.

use slotwise_protocol::UnixMillis;
use slotwise_storage::{EvictionPolicy, Expiry};

use crate::cache::Cache;

/// With its header, its expiry and its key, an entry fills a cell of 128 bytes.
const VALUE: &[u8] = &[0; 96];
/// With its part of a table.
const BYTES_PER_KEY: usize = 137;
/// Keys share a few hash tags, so that their tables are as full as those of a large node.
const TAGS: u8 = 32;
/// Every key has it, so that the volatile policies may evict any. None lasts that long.
const LIFETIME_MS: i64 = 365 * 24 * 3600 * 1000;

#[derive(Clone, Copy, Debug)]
pub struct Trace {
    pub keys: usize,
    /// How many of them fit the budget.
    pub capacity: usize,
    /// The key of rank `r` is asked for in proportion to `r` to the power of minus this.
    pub skew: f64,
    pub disturbance: Disturbance,
    /// The first third of them warms the cache up, and is not counted.
    pub requests: usize,
    pub requests_per_second: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum Disturbance {
    None,
    /// Ten times, twice the capacity in keys is read once and never again. Those do not count.
    Scans,
    /// Five times, all ranks pass to new keys.
    Shifts,
}

impl Trace {
    /// The ranks that are asked for, which are the same for every policy.
    pub fn ranks(&self) -> Vec<usize> {
        let add_weight = |sum: &mut f64, rank: usize| {
            *sum += (rank as f64).powf(-self.skew);
            Some(*sum)
        };
        let sums: Vec<_> = (1..=self.keys).scan(0.0, add_weight).collect();
        let mut rng = fastrand::Rng::with_seed(1);
        let draws = (0..self.requests).map(|_| rng.f64() * sums[self.keys - 1]);
        draws.map(|draw| sums.partition_point(|&sum| sum < draw)).collect()
    }

    /// In percent, for a client that sets each key that it misses.
    pub fn hit_rate(&self, ranks: &[usize], policy: EvictionPolicy) -> f64 {
        let mut cache = Cache::new(policy, self.capacity * BYTES_PER_KEY);
        let (start, mut sent) = (cache.scope.now, 0);
        let mut request = |number: usize| {
            sent += 1;
            cache.scope.now.0 = start.0 + sent * 1000 / self.requests_per_second as i64;
            let mut key = *b"{t}key::number::";
            key[1] = number as u8 % TAGS;
            key[8..].copy_from_slice(&(number as u64).to_le_bytes());
            let is_hit = cache.get(&key);
            if !is_hit {
                cache.set(&key, VALUE, Expiry::At(UnixMillis(cache.scope.now.0 + LIFETIME_MS)));
            }
            is_hit
        };
        let (warm_up, mut hits, mut unseen) = (self.requests / 3, 0, self.keys..);
        for (at, &rank) in ranks.iter().enumerate() {
            let mut number = rank;
            match self.disturbance {
                Disturbance::Scans if at % (self.requests / 10) == self.requests / 20 => {
                    unseen.by_ref().take(2 * self.capacity).for_each(|once| _ = request(once));
                }
                Disturbance::Shifts => number += at * 6 / self.requests * self.keys,
                Disturbance::None | Disturbance::Scans => {}
            }
            hits += usize::from(request(number) && at >= warm_up);
        }
        100.0 * hits as f64 / (self.requests - warm_up) as f64
    }
}
