//! `maxmemory` and the settings that go with it.

use std::num::NonZeroUsize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EvictionSettings {
    /// The budget of the whole node. A shard does not enforce it, but scales its spare memory and
    /// the ageing of `allkeys-lrfu` to it.
    pub max_bytes: Option<NonZeroUsize>,
    pub policy: EvictionPolicy,
    /// How many keys are looked at for each that is evicted.
    pub samples: usize,
    pub lfu_log_factor: u32,
    /// Zero turns decay off.
    pub lfu_decay_minutes: u32,
}

impl Default for EvictionSettings {
    fn default() -> Self {
        let policy = EvictionPolicy::NoEviction;
        Self { max_bytes: None, policy, samples: 5, lfu_log_factor: 10, lfu_decay_minutes: 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvictionPolicy {
    VolatileLru,
    VolatileLfu,
    VolatileRandom,
    VolatileTtl,
    AllKeysLru,
    AllKeysLfu,
    AllKeysRandom,
    /// Our own: see `docs/eviction.md`.
    AllKeysLrfu,
    NoEviction,
}

/// The keys that a policy may evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Candidates {
    All,
    Expiring,
}

/// What a policy ranks them by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ranking {
    Recency,
    Chance,
    Expiry,
    Frequency,
    Lrfu,
}

impl EvictionPolicy {
    pub const ALL: [Self; 9] = [
        Self::VolatileLru,
        Self::VolatileLfu,
        Self::VolatileRandom,
        Self::VolatileTtl,
        Self::AllKeysLru,
        Self::AllKeysLfu,
        Self::AllKeysRandom,
        Self::AllKeysLrfu,
        Self::NoEviction,
    ];

    /// As `maxmemory-policy` spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::VolatileLru => "volatile-lru",
            Self::VolatileLfu => "volatile-lfu",
            Self::VolatileRandom => "volatile-random",
            Self::VolatileTtl => "volatile-ttl",
            Self::AllKeysLru => "allkeys-lru",
            Self::AllKeysLfu => "allkeys-lfu",
            Self::AllKeysRandom => "allkeys-random",
            Self::AllKeysLrfu => "allkeys-lrfu",
            Self::NoEviction => "noeviction",
        }
    }

    pub(crate) fn candidates(self) -> Option<Candidates> {
        match self {
            Self::VolatileLru | Self::VolatileLfu | Self::VolatileRandom | Self::VolatileTtl => {
                Some(Candidates::Expiring)
            }
            Self::AllKeysLru | Self::AllKeysLfu | Self::AllKeysRandom | Self::AllKeysLrfu => {
                Some(Candidates::All)
            }
            Self::NoEviction => None,
        }
    }

    pub(super) fn ranking(self) -> Ranking {
        match self {
            Self::VolatileLru | Self::AllKeysLru | Self::NoEviction => Ranking::Recency,
            Self::VolatileRandom | Self::AllKeysRandom => Ranking::Chance,
            Self::VolatileTtl => Ranking::Expiry,
            Self::VolatileLfu | Self::AllKeysLfu => Ranking::Frequency,
            Self::AllKeysLrfu => Ranking::Lrfu,
        }
    }
}
