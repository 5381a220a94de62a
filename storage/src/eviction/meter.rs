//! A policy's rules: what a use does to a stamp, and how cold a stamp makes its key.

use slotwise_protocol::UnixMillis;

use super::lrfu::{Lrfu, Turnover};
use super::settings::Ranking;
use super::{Coldness, EvictionSettings, Stamp, Usage};
use crate::Guests;
use crate::key::Hash;

pub struct Meter {
    settings: EvictionSettings,
    pub(super) ranking: Ranking,
    pub(super) rng: fastrand::Rng,
    lrfu: Lrfu,
    pub guests: Guests,
}

impl Meter {
    pub fn new(seed: u64, turnover: Turnover) -> Self {
        let (settings, rng) = (EvictionSettings::default(), fastrand::Rng::with_seed(seed));
        let (lrfu, guests) = (Lrfu::new(turnover), Guests::default());
        Self { settings, ranking: settings.policy.ranking(), rng, lrfu, guests }
    }

    #[inline]
    pub fn settings(&self) -> &EvictionSettings {
        &self.settings
    }

    pub fn configure(&mut self, settings: EvictionSettings) {
        (self.settings, self.ranking) = (settings, settings.policy.ranking());
        if !self.keeps_ghosts() {
            self.forget_ghosts();
        }
    }

    /// If not, every use leaves [`Stamp::at`] its time.
    #[inline(always)]
    pub fn counts_uses(&self) -> bool {
        matches!(self.ranking, Ranking::Frequency | Ranking::Lrfu)
    }

    /// The stamp of a key that is being added.
    pub fn first_use(&mut self, hash: Hash, now: UnixMillis) -> Stamp {
        match self.ranking {
            Ranking::Lrfu => Stamp::scored(now, self.lrfu.first_score(hash)),
            _ => Stamp::at(now),
        }
    }

    pub fn next_use(&mut self, stamp: Stamp, now: UnixMillis) -> Stamp {
        match self.ranking {
            Ranking::Lrfu => Stamp::scored(now, self.lrfu.next_score(stamp)),
            Ranking::Frequency => {
                let count = self.frequency(stamp, now);
                let earned = u64::from(count.saturating_sub(Stamp::FIRST_COUNT));
                let rises = self.rng.u64(..=earned * u64::from(self.settings.lfu_log_factor)) == 0;
                Stamp::counted(now, count.saturating_add(rises.into()))
            }
            _ => Stamp::at(now),
        }
    }

    pub fn usage(&self, stamp: Stamp, now: UnixMillis) -> Usage {
        match self.ranking {
            Ranking::Frequency => Usage::Frequency(self.frequency(stamp, now)),
            _ => Usage::Idle(stamp.idle(now)),
        }
    }

    /// A stamp that shows `usage`, if the policy keeps that.
    pub fn with_usage(&self, stamp: Stamp, usage: Usage, now: UnixMillis) -> Stamp {
        match (self.usage(stamp, now), usage) {
            (Usage::Frequency(_), Usage::Frequency(count)) => Stamp::counted(now, count),
            (Usage::Idle(_), Usage::Idle(idle)) => stamp.backdated(now, idle),
            _ => stamp,
        }
    }

    /// It never falls while the key is left alone.
    #[inline]
    pub(super) fn coldness(
        &self,
        stamp: Stamp,
        expiry: Option<UnixMillis>,
        now: UnixMillis,
    ) -> Coldness {
        let then_by_idleness = |rank: u64| rank << Stamp::TIME_BITS | stamp.idle_ticks(now);
        Coldness(match self.ranking {
            Ranking::Recency => stamp.idle_ticks(now),
            Ranking::Chance => 0,
            Ranking::Expiry => expiry.map_or(0, |expiry| i64::MAX.abs_diff(expiry.0)),
            Ranking::Frequency => then_by_idleness((u8::MAX - self.frequency(stamp, now)).into()),
            Ranking::Lrfu => then_by_idleness(self.lrfu.lightness(stamp)),
        })
    }

    /// The coldness to set against that of other victims, for the next one of `keys` candidates.
    ///
    /// Under a random policy it is a new draw each time, of how soon the first of that many
    /// exponential clocks rings. So each group of keys wins in proportion to its size.
    pub fn bid(&mut self, coldness: Coldness, keys: usize) -> Coldness {
        if self.ranking != Ranking::Chance {
            return coldness;
        }
        let wait = (1.0 - self.rng.f64()).ln().abs() / keys as f64;
        // Floats that are not negative have the order of their bits.
        Coldness(!wait.to_bits())
    }

    /// Whether evictions are to be [noted](Self::note_eviction).
    #[inline]
    pub fn keeps_ghosts(&self) -> bool {
        self.ranking == Ranking::Lrfu && self.settings.max_bytes.is_some()
    }

    pub fn fit_ghosts(&mut self, keys: usize, used_bytes: usize) {
        self.lrfu.fit(keys, used_bytes);
    }

    pub fn note_eviction(&mut self, hash: Hash, stamp: Stamp, bytes: usize) {
        self.lrfu.remember(hash, stamp);
        self.lrfu.age(bytes, self.settings.max_bytes.map_or(usize::MAX, usize::from));
    }

    pub fn forget_ghosts(&mut self) {
        self.lrfu.forget_ghosts();
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.lrfu.used_bytes()
    }

    #[inline]
    fn frequency(&self, stamp: Stamp, now: UnixMillis) -> u8 {
        let decay = match (stamp.minutes_begun(now), self.settings.lfu_decay_minutes) {
            (0, _) | (_, 0) => 0,
            (minutes, period) => minutes / u64::from(period),
        };
        stamp.count().saturating_sub(decay.try_into().unwrap_or(u8::MAX))
    }
}
