//! A database's memory: how much it holds, and how it gives some up.

use arrayvec::ArrayVec;
use slotwise_protocol::UnixMillis;

use super::{Database, Fate};
use crate::arena::{Handle, Paging};
use crate::eviction::{Candidates, Meter, Population, Victim, Victims};
use crate::key::Locator;
use crate::table::BYTES_PER_KEY;
use crate::{Kind, PageUsage};

/// How many keys have their buckets loaded at once.
const PREFETCHED_KEYS: usize = 32;

impl Database {
    #[inline]
    pub fn used_bytes(&self) -> usize {
        let tables = self.tables.header_bytes() + self.bucket_bytes;
        tables + self.entries.used_bytes() + self.deadlines.used_bytes()
    }

    /// The memory of one entry, with its part of a bucket.
    pub fn bytes_of(&self, handle: Handle) -> usize {
        self.entries.bytes_of(handle) + BYTES_PER_KEY
    }

    pub fn page_usage(&self) -> PageUsage {
        self.entries.arena().page_usage()
    }

    pub fn holds_large(&self, kind: Kind) -> bool {
        self.entries.large.holds(kind)
    }

    pub fn set_paging(&mut self, paging: Paging) {
        self.entries.arena_mut().set_paging(paging);
    }

    /// Empties one sparse page into the gaps of others. Returns whether there was one.
    #[inline]
    pub fn compact(&mut self) -> bool {
        let page = self.entries.arena_mut().page_to_empty();
        page.inspect(|&page| self.empty_page(page)).is_some()
    }

    #[inline]
    pub fn candidate_count(&self, candidates: Candidates) -> usize {
        match candidates {
            Candidates::All => self.len(),
            Candidates::Expiring => self.deadlines.count(),
        }
    }

    /// The key to evict next. There must be a candidate.
    pub fn victim(&mut self, candidates: Candidates, meter: &mut Meter, now: UnixMillis) -> Victim {
        let roster = match candidates {
            Candidates::All => self.entries.arena().live(),
            Candidates::Expiring => self.deadlines.expiring(),
        };
        let among = Population { roster, entries: &self.entries };
        if let Some(victim) = self.victims.next(among, meter, now) {
            return victim;
        }
        let mut victims = std::mem::take(&mut self.victims);
        let batch = victims.choose(among, meter, now);
        for group in batch.chunks(PREFETCHED_KEYS) {
            self.locate(group.iter().map(|victim| victim.handle));
        }
        let coldest = *batch.last().expect("a batch has a victim");
        self.victims = victims;
        coldest
    }

    /// Removes the key that [`victim`](Self::victim) has just named.
    pub fn evict(&mut self, locator: Locator, handle: Handle) {
        self.victims.advance();
        self.remove(locator, handle);
    }

    /// For when the policy changes.
    pub fn forget_victims(&mut self) {
        self.victims = Victims::default();
    }

    fn empty_page(&mut self, page: usize) {
        let mut handles = self.entries.arena().handles_in(page).peekable();
        while handles.peek().is_some() {
            for (handle, locator) in self.locate(handles.by_ref().take(PREFETCHED_KEYS)) {
                self.change(locator, handle, Fate::Stays, |entries| {
                    entries.arena_mut().relocate(handle)
                });
            }
        }
    }

    /// Works out where the tables name these entries, and starts to load those buckets.
    fn locate(
        &self,
        handles: impl Iterator<Item = Handle>,
    ) -> ArrayVec<(Handle, Locator), PREFETCHED_KEYS> {
        let locator_of = |handle| (handle, self.hasher.key(self.entries.key(handle)).locator);
        let located: ArrayVec<_, _> = handles.map(locator_of).collect();
        let buckets = located.iter().filter_map(|(_, at)| self.tables[at.slot()].target(at.hash()));
        buckets.for_each(|bucket| bucket.fetch());
        located
    }
}
