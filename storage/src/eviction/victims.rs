//! Chooses a database's victims, a batch at a time.
//!
//! A sample is short runs of neighbouring cells, which are cheap to find and to read. Neighbours
//! tend to be of one age, so the runs are spread evenly over all candidates, from a random start.
//! They are spread by rank and not by address, so a key's chance does not depend on its size, nor
//! on how many keys that are no candidates lie around it.

use std::cmp::Reverse;

use slotwise_protocol::UnixMillis;

use super::settings::Ranking;
use super::{Coldness, Meter};
use crate::arena::{Handle, Roster};
use crate::entry::Entries;

const MAX_BATCH: usize = 64;
/// A batch is a small part of the candidates, since it knows nothing of keys that come after it.
const MIN_KEYS_PER_VICTIM: usize = 64;
/// A smaller batch is still chosen from a sample for this many.
const MIN_SAMPLED_BATCH: usize = 16;
/// Bounds the time of one step, whatever `maxmemory-samples` is.
const MAX_SAMPLE: usize = 2048;
const RUNS_PER_SAMPLE: usize = 24;
/// A shard whose next victim is warmer than those of the others evicts nothing. After this many new
/// keys for each victim of a batch it looks again, as it may well have colder ones by then.
const ARRIVALS_PER_VICTIM: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Victim {
    pub handle: Handle,
    pub coldness: Coldness,
}

/// The keys to choose from.
#[derive(Clone, Copy)]
pub struct Population<'a> {
    pub roster: &'a Roster,
    pub entries: &'a Entries,
}

/// Nothing tells it when a cell is used, freed or filled anew. It checks each before naming it.
#[derive(Default)]
pub struct Victims {
    /// The coldest is last.
    batch: Vec<Victim>,
    arrivals_left: usize,
}

impl Victims {
    #[inline]
    pub fn note_arrival(&mut self) {
        self.arrivals_left = self.arrivals_left.saturating_sub(1);
    }

    /// The next of the batch that is still a candidate, and no warmer than when it was chosen.
    #[inline]
    pub fn next(
        &mut self,
        among: Population<'_>,
        meter: &Meter,
        now: UnixMillis,
    ) -> Option<Victim> {
        while let Some(&chosen) = self.batch.last().filter(|_| self.arrivals_left > 0) {
            if among.roster.contains(chosen.handle) {
                let victim = among.judge(chosen.handle, meter, now);
                if victim.coldness >= chosen.coldness {
                    return Some(victim);
                }
            }
            self.batch.pop();
        }
        None
    }

    /// Drops the victim that [`next`](Self::next) has named.
    pub fn advance(&mut self) {
        self.batch.pop();
    }

    /// Chooses a new batch. There must be a candidate.
    pub fn choose(
        &mut self,
        among: Population<'_>,
        meter: &mut Meter,
        now: UnixMillis,
    ) -> &[Victim] {
        let keys = among.roster.len();
        let batch = (keys / MIN_KEYS_PER_VICTIM).clamp(1, MAX_BATCH);
        let (batch, sample) = if meter.ranking == Ranking::Chance {
            (batch, batch)
        } else {
            let samples = meter.settings().samples.clamp(1, MAX_SAMPLE);
            let batch = batch.min(MAX_SAMPLE / samples);
            (batch, (batch.max(MIN_SAMPLED_BATCH) * samples).min(MAX_SAMPLE).min(keys))
        };
        self.draw(among, sample, meter.rng.usize(..keys));
        for victim in &mut self.batch {
            *victim = among.judge(victim.handle, meter, now);
        }
        self.batch.select_nth_unstable_by_key(batch - 1, |victim| Reverse(victim.coldness));
        self.batch.truncate(batch);
        self.batch.sort_unstable_by_key(|victim| victim.coldness);
        self.arrivals_left = batch * ARRIVALS_PER_VICTIM;
        &self.batch
    }

    /// Fills the batch with `sample` different candidates, and starts to load them.
    fn draw(
        &mut self,
        Population { roster, entries }: Population<'_>,
        sample: usize,
        start: usize,
    ) {
        let run = sample.div_ceil(RUNS_PER_SAMPLE);
        self.batch.clear();
        for drawn in (0..sample).step_by(run) {
            let rank = (start + drawn * roster.len() / sample) % roster.len();
            let handles = roster.starting_at(rank).chain(roster.starting_at(0));
            handles.take(run.min(sample - drawn)).for_each(|handle| {
                entries.arena().start_of(handle).fetch();
                self.batch.push(Victim { handle, coldness: Coldness::default() });
            });
        }
    }
}

impl Population<'_> {
    #[inline]
    fn judge(self, handle: Handle, meter: &Meter, now: UnixMillis) -> Victim {
        if meter.guests.has_key(|| self.entries.key(handle)) {
            return Victim { handle, coldness: Coldness::default() };
        }
        let (stamp, expiry) = self.entries.stamp_and_expiry(handle);
        Victim { handle, coldness: meter.coldness(stamp, expiry, now) }
    }
}
