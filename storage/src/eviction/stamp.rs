//! What an entry records of its use.
//!
//! ```text
//!           ┌──────────────────────────────┬─────────────┬───┐
//! counted   │ time, in ticks of 2 ms: 33   │ counter: 8  │ 0 │
//!           ├─────────────────────────┬────┴─────────────┼───┤
//! scored    │ its first 25 bits       │ score: 16        │ 1 │
//!           └─────────────────────────┴──────────────────┴───┘
//! ```
//!
//! Only `allkeys-lrfu` keeps a score, and only the LFU policies move the counter. Every policy can
//! read either form, so a change of policy needs no pass over the keys.

use std::time::Duration;

use slotwise_protocol::UnixMillis;

const TICK_MS: u64 = 2;
const TICKS_PER_MINUTE: u64 = 60_000 / TICK_MS;
const TIME_SHIFT: u32 = 9;
const SCORE_MASK: u64 = (1 << 17) - 1;
const IS_SCORED: u64 = 1;
/// The time wraps after 198 days. Its last day stands for the future, where a stamp lies if the
/// clock was set back, or if another worker has read it more recently.
const MAX_IDLE_TICKS: u64 = (1 << Stamp::TIME_BITS) - 24 * 60 * TICKS_PER_MINUTE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(u64);

impl Stamp {
    pub const BITS: u32 = Self::TIME_BITS + TIME_SHIFT;
    pub(super) const TIME_BITS: u32 = 33;
    /// Where Redis starts a counter, so that a new key outlasts those that have decayed.
    pub(super) const FIRST_COUNT: u8 = 5;

    #[inline(always)]
    pub fn at(now: UnixMillis) -> Self {
        Self::counted(now, Self::FIRST_COUNT)
    }

    #[inline(always)]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub(super) fn counted(now: UnixMillis, count: u8) -> Self {
        Self((ticks(now) % (1 << Self::TIME_BITS)) << TIME_SHIFT | u64::from(count) << 1)
    }

    pub(super) fn scored(now: UnixMillis, score: u16) -> Self {
        Self(Self::at(now).0 & !SCORE_MASK | u64::from(score) << 1 | IS_SCORED)
    }

    /// The same count or score, as if last used `idle` ago, or as long ago as can be told.
    pub(super) fn backdated(self, now: UnixMillis, idle: Duration) -> Self {
        let longest = u128::from((MAX_IDLE_TICKS - 24 * 60 * TICKS_PER_MINUTE) * TICK_MS);
        let then = UnixMillis(now.0.wrapping_sub(idle.as_millis().min(longest) as i64));
        self.score().map_or(Self::counted(then, self.count()), |score| Self::scored(then, score))
    }

    #[inline]
    pub(super) fn count(self) -> u8 {
        if self.score().is_some() { Self::FIRST_COUNT } else { (self.0 >> 1) as u8 }
    }

    #[inline]
    pub(super) fn score(self) -> Option<u16> {
        (self.0 & IS_SCORED != 0).then_some((self.0 >> 1) as u16)
    }

    #[inline]
    pub(super) fn idle_ticks(self, now: UnixMillis) -> u64 {
        let time = if self.score().is_some() { self.0 & !SCORE_MASK } else { self.0 } >> TIME_SHIFT;
        let idle = ticks(now).wrapping_sub(time) % (1 << Self::TIME_BITS);
        if idle > MAX_IDLE_TICKS { 0 } else { idle }
    }

    pub(super) fn idle(self, now: UnixMillis) -> Duration {
        Duration::from_millis(self.idle_ticks(now) * TICK_MS)
    }

    /// How often the clock's minute has changed since. Unlike whole minutes of idleness, this
    /// also passes for a key that is in constant use.
    #[inline]
    pub(super) fn minutes_begun(self, now: UnixMillis) -> u64 {
        let before_this_minute = self.idle_ticks(now).saturating_sub(ticks(now) % TICKS_PER_MINUTE);
        before_this_minute.div_ceil(TICKS_PER_MINUTE)
    }
}

#[inline(always)]
fn ticks(time: UnixMillis) -> u64 {
    time.0.cast_unsigned() / TICK_MS
}
