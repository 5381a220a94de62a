//! `allkeys-lrfu`: a count of uses that fades as the cache turns over, and outlives eviction.
//!
//! Each use adds one to a key's weight, and all weights halve in each half-life. A key stores a
//! *score*: the logarithm of its weight plus the time, in half-lives. That number stands still
//! while the weight fades, so nothing has to visit the keys. Its *lead* over the present time is
//! the logarithm of the weight now.
//!
//! Time is the memory that the node has evicted. So the policy needs no tuning to the request
//! rate, forgets nothing in a lull, and ages the keys of an idle worker along with the rest.
//!
//! An evicted key leaves a *ghost*, from which it takes up its weight again if it returns. Such a
//! return shows that the weights are out of date, so it moves the time on much further than an
//! eviction does. A scan, whose keys never return, hardly moves it at all.

use std::mem;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use super::Stamp;
use crate::key::Hash;

/// A half-life of time, or a doubling of weight.
const OCTAVE: i32 = 256;
/// How many times the budget is evicted in a half-life, if no key returns.
const TURNOVERS_PER_HALF_LIFE: usize = 64;
/// A key that returns moves the time as far as this many evictions.
const EVICTIONS_PER_RETURN: usize = 24;
/// Counted at one eviction, whose size stands for theirs.
const MAX_RETURNS: usize = 8;
/// A weight stops at 8, so that a key that was once very hot does not linger.
const MAX_LEAD: i32 = 3 * OCTAVE;
/// Of a key that was loaded, or last used under another policy.
const UNSCORED_LEAD: i32 = -OCTAVE;

const MAX_GHOSTS_PER_KEY: usize = 4;
/// Ghosts take about one part in this many of a shard's memory at most.
const MIN_BYTES_PER_GHOST_BYTE: usize = 32;
/// Fewer bytes than the smallest entry, so that each eviction lowers the memory in use.
const GHOSTS_ADDED_PER_EVICTION: usize = 8;
/// A ghost drops these bits of its score.
const GHOST_SHIFT: u32 = 5;

/// For each distance between two leads, how far the lead of their sum exceeds the greater.
static GAINS: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let octave = f64::from(OCTAVE);
    let gain = |distance| (1.0 + (-f64::from(distance) / octave).exp2()).log2() * octave;
    (0..8 * OCTAVE).map(|distance| gain(distance).round() as u16).collect()
});

/// The time, which all shards of a node share. It wraps, as scores do.
#[derive(Clone, Default)]
pub struct Turnover(Arc<AtomicU16>);

pub(super) struct Lrfu {
    turnover: Turnover,
    /// Evicted here, and too few as yet to move the time.
    pending_bytes: usize,
    /// Since the last eviction.
    returns: usize,
    /// Evicted keys by their hash, each in the place of whichever was there. It grows gradually to
    /// `width`, since all that it takes must be evicted in turn.
    ghosts: Vec<Ghost>,
    width: usize,
}

#[derive(Clone, Copy, Default)]
struct Ghost {
    /// Of the key's hash, so never zero.
    tag: u8,
    score: u8,
}

impl Lrfu {
    pub fn new(turnover: Turnover) -> Self {
        Self { turnover, pending_bytes: 0, returns: 0, ghosts: Vec::new(), width: 0 }
    }

    /// The score of a key that is being added.
    pub fn first_score(&mut self, hash: Hash) -> u16 {
        let (time, at) = (self.time(), self.place_of(hash));
        let Some(ghost) = self.ghosts.get_mut(at).filter(|ghost| ghost.tag == hash.tag) else {
            return time;
        };
        self.returns += 1;
        let lead = mem::take(ghost).score.wrapping_sub((time >> GHOST_SHIFT) as u8);
        let lead = i32::from(lead.cast_signed()) << GHOST_SHIFT;
        // A lead that no key can have is of a ghost so old that the time has wrapped.
        if lead > MAX_LEAD { time } else { score_after_use(time, lead) }
    }

    pub fn next_score(&self, stamp: Stamp) -> u16 {
        let time = self.time();
        score_after_use(time, lead_of(stamp, time))
    }

    /// How far a key's weight is below the greatest.
    #[inline]
    pub fn lightness(&self, stamp: Stamp) -> u64 {
        MAX_LEAD.abs_diff(lead_of(stamp, self.time())).into()
    }

    /// Moves the time on, for an eviction under a budget of `max_bytes`.
    pub fn age(&mut self, evicted_bytes: usize, max_bytes: usize) {
        let step_bytes = (max_bytes / (OCTAVE as usize / TURNOVERS_PER_HALF_LIFE)).max(1);
        let evictions = 1 + mem::take(&mut self.returns).min(MAX_RETURNS) * EVICTIONS_PER_RETURN;
        self.pending_bytes += evicted_bytes.min(max_bytes) * evictions;
        if self.pending_bytes >= step_bytes {
            self.turnover.0.fetch_add((self.pending_bytes / step_bytes) as u16, Relaxed);
            self.pending_bytes %= step_bytes;
        }
    }

    /// Suits the ghosts to a shard of this size. They start afresh when that halves or doubles.
    pub fn fit(&mut self, keys: usize, used_bytes: usize) {
        let affordable = used_bytes / MIN_BYTES_PER_GHOST_BYTE / size_of::<Ghost>();
        let width = affordable.min(keys * MAX_GHOSTS_PER_KEY);
        if !(self.width / 2..=self.width * 2).contains(&width) {
            (self.ghosts, self.width) = (Vec::with_capacity(width), width);
        }
        let len = self.width.min(self.ghosts.len() + GHOSTS_ADDED_PER_EVICTION);
        self.ghosts.resize(len, Ghost::default());
    }

    pub fn remember(&mut self, hash: Hash, stamp: Stamp) {
        let at = self.place_of(hash);
        if let (Some(ghost), Some(score)) = (self.ghosts.get_mut(at), stamp.score()) {
            *ghost = Ghost { tag: hash.tag, score: (score >> GHOST_SHIFT) as u8 };
        }
    }

    pub fn forget_ghosts(&mut self) {
        (self.ghosts, self.width) = (Vec::new(), 0);
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        size_of_val(&*self.ghosts)
    }

    #[inline]
    fn time(&self) -> u16 {
        self.turnover.0.load(Relaxed)
    }

    fn place_of(&self, hash: Hash) -> usize {
        ((u128::from(hash.position) * self.width as u128) >> 32) as usize
    }
}

#[inline]
fn lead_of(stamp: Stamp, time: u16) -> i32 {
    match stamp.score().map(|score| score.wrapping_sub(time).cast_signed().into()) {
        Some(lead @ ..=MAX_LEAD) => lead,
        Some(wrapped) => wrapped - (1 << u16::BITS),
        None => UNSCORED_LEAD,
    }
}

/// Adds a weight of one, whose lead is zero.
fn score_after_use(time: u16, lead: i32) -> u16 {
    let gain = GAINS.get(lead.unsigned_abs() as usize).map_or(0, |&gain| gain.into());
    time.wrapping_add((lead.max(0) + gain).min(MAX_LEAD) as u16)
}
