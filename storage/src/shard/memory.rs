//! A shard's side of `maxmemory`: accounting, eviction and compaction.

use std::ops::AddAssign;

use slotwise_protocol::UnixMillis;

use super::{Part, Shard};
use crate::arena::Paging;
use crate::database::Database;
use crate::eviction::Victim;
use crate::{Coldness, Effects, Event, EvictionSettings, Kind};

/// Under a smaller budget for each worker, huge pages and spare pages would be over a twentieth.
const MIN_GENEROUS_BYTES: usize = 64 << 20;
const SAMPLES_AMONG_GUESTS: usize = 16;

/// The pages in which entries lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PageUsage {
    /// Taken from the kernel and not given back.
    pub held_bytes: usize,
    /// The part of those in live cells.
    pub live_bytes: usize,
}

impl Shard {
    pub fn set_eviction(&mut self, settings: EvictionSettings) {
        if settings != *self.meter.settings() {
            self.meter.configure(settings);
            self.apply_eviction_settings();
        }
    }

    /// The memory of the keys, the values, and all that finds and ranks them. It leaves out free
    /// cells, which eviction would only add to, and which [`compact`](Self::compact) keeps few.
    #[inline]
    pub fn used_bytes(&self) -> usize {
        let databases = self.databases().map(|(_, database)| database.used_bytes());
        databases.sum::<usize>() + self.meter.used_bytes()
    }

    pub fn page_usage(&self) -> PageUsage {
        let mut sum = PageUsage::default();
        let all = self.databases().map(|(_, database)| database).chain(&self.retired);
        all.for_each(|database| sum += database.page_usage());
        sum
    }

    /// How many removed or flushed values [`free_some`](Self::free_some) has yet to finish.
    pub fn values_to_free(&self) -> usize {
        let removed = self.databases().map(|(_, database)| database.debris_count());
        let flushed = self.retired.iter().map(Database::len);
        removed.chain(flushed).chain(self.debris.iter().map(|pile| pile.values)).sum()
    }

    /// Whether a value of this kind lies outside the cells, in any database.
    pub fn holds_large(&self, kind: Kind) -> bool {
        self.databases().any(|(_, database)| database.holds_large(kind))
    }

    /// How cold the key is that [`evict`](Self::evict) would remove, or `None` if the policy allows
    /// none. Under a random policy it is a new draw each time, so ask anew for each comparison.
    pub fn next_victim(&mut self, now: UnixMillis) -> Option<Coldness> {
        self.coldest(now).map(|(_, victim)| victim.coldness)
    }

    /// Evicts one key. Returns by how much that lowers [`used_bytes`](Self::used_bytes), or `None`
    /// if the policy allows none.
    pub fn evict(&mut self, now: UnixMillis, effects: &mut Effects) -> Option<usize> {
        let (at, Victim { handle, .. }) = self.coldest(now)?;
        let used_bytes = self.used_bytes();
        if self.meter.keeps_ghosts() {
            let keys = self.databases().map(|(_, database)| database.len()).sum();
            self.meter.fit_ghosts(keys, used_bytes);
        }
        let Part { index, data, watchers } = &mut self.parts[at];
        let database = data.as_deref_mut().expect("the victim is in it");
        let key = self.hasher.key(database.entry(handle).key);
        watchers.touch(key.bytes);
        effects.note_removal(*index, key.bytes, Event::EVICTED);
        if self.meter.keeps_ghosts() {
            let (stamp, bytes) = (database.stamp(handle), database.bytes_of(handle));
            self.meter.note_eviction(key.locator.hash(), stamp, bytes);
        }
        database.evict(key.locator, handle);
        self.stats.evicted += 1;
        Some(used_bytes.saturating_sub(self.used_bytes()))
    }

    /// Moves the entries of one sparse page into the gaps of others, and gives the page back.
    /// Returns whether there was such a page, which takes a few instructions to tell.
    #[inline]
    pub fn compact(&mut self) -> bool {
        self.parts.iter_mut().filter_map(|part| part.data.as_deref_mut()).any(Database::compact)
    }

    pub(super) fn paging(&self) -> Paging {
        match self.meter.settings().max_bytes {
            Some(max) if max.get() / self.share.workers < MIN_GENEROUS_BYTES => Paging::Frugal,
            _ => Paging::Generous,
        }
    }

    pub(super) fn apply_eviction_settings(&mut self) {
        let paging = self.paging();
        for database in self.parts.iter_mut().filter_map(|part| part.data.as_deref_mut()) {
            database.set_paging(paging);
            database.forget_victims();
        }
    }

    /// The coldest of the databases' victims, and the place of its part.
    #[inline]
    fn coldest(&mut self, now: UnixMillis) -> Option<(usize, Victim)> {
        let candidates = self.meter.settings().policy.candidates()?;
        let victims = self.parts.iter_mut().enumerate().filter_map(|(at, part)| {
            let database = part.data.as_deref_mut()?;
            let keys = Some(database.candidate_count(candidates)).filter(|&keys| keys > 0)?;
            // Guests rank last, so the coldest is one only if the whole sample was.
            let victim = (0..SAMPLES_AMONG_GUESTS).find_map(|_| {
                let victim = database.victim(candidates, &mut self.meter, now);
                if self.meter.guests.has_key(|| database.entry(victim.handle).key) {
                    database.forget_victims();
                    return None;
                }
                Some(victim)
            })?;
            Some((at, Victim { coldness: self.meter.bid(victim.coldness, keys), ..victim }))
        });
        victims.max_by_key(|(_, victim)| victim.coldness)
    }
}

impl AddAssign for PageUsage {
    fn add_assign(&mut self, other: Self) {
        self.held_bytes += other.held_bytes;
        self.live_bytes += other.live_bytes;
    }
}
