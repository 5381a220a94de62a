//! The memory of an arena's pages, mapped straight from the kernel.
//!
//! Entries are most of a node's memory and are read at random, so they get huge pages, which spare
//! most lookups a walk of the page tables. The allocator could only give those to every thread's
//! heap, at 2 MiB or more for each.
//!
//! A huge page that is being filled and the next, which is made ready, hold up to 4 MiB unused. So an
//! arena starts on small pages, and has each 2 MiB of them merged once they are full.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use memmap2::{Advice, MmapMut, MmapOptions, UncheckedAdvice};

use super::PAGE_BYTES;
use crate::pager::{self, HUGE_PAGE_BYTES};

const PAGES_PER_REGION: usize = 256;
const REGION_BYTES: usize = PAGES_PER_REGION * PAGE_BYTES;
const PAGES_PER_HUGE_PAGE: usize = HUGE_PAGE_BYTES / PAGE_BYTES;
/// From here on, huge pages are taken before they are needed, which wastes a sixteenth at most.
const SMALL_START_PAGES: usize = 16 * 2 * PAGES_PER_HUGE_PAGE;
const _: () = assert!(SMALL_START_PAGES.is_multiple_of(PAGES_PER_REGION));

/// Whether an arena may hold up to 5 MiB that it does not use, to be faster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Paging {
    #[default]
    Generous,
    /// No huge pages, and few vacant ones.
    Frugal,
}

impl Paging {
    /// Vacant pages that keep their memory, so that a size that wavers makes no system calls.
    fn max_warm_pages(self) -> usize {
        match self {
            Self::Generous => 16,
            Self::Frugal => 2,
        }
    }
}

#[derive(Default)]
pub struct Pages {
    regions: Vec<MmapMut>,
    /// For each region, how many of its pages are cold.
    holes: Vec<usize>,
    count: usize,
    warm: Vec<usize>,
    /// The lowest is used first, so that one region at a time becomes whole again.
    cold: BinaryHeap<Reverse<usize>>,
    paging: Paging,
}

impl Pages {
    #[inline]
    pub fn bytes(&self, page: usize, range: Range<usize>) -> &[u8] {
        &self.regions[page / PAGES_PER_REGION][in_region(page, range)]
    }

    #[inline]
    pub fn bytes_mut(&mut self, page: usize, range: Range<usize>) -> &mut [u8] {
        &mut self.regions[page / PAGES_PER_REGION][in_region(page, range)]
    }

    /// Copies a range of one page to an offset in another.
    pub fn copy(&mut self, (from, range): (usize, Range<usize>), (to, offset): (usize, usize)) {
        let source = in_region(from, range.clone());
        let start = offset_of(to) + offset;
        match self.regions.get_disjoint_mut([from, to].map(|page| page / PAGES_PER_REGION)) {
            Ok([from, to]) => to[start..][..range.len()].copy_from_slice(&from[source]),
            Err(_) => self.regions[to / PAGES_PER_REGION].copy_within(source, start),
        }
    }

    /// A vacant page, or else the lowest that has never been used.
    pub fn take(&mut self) -> usize {
        self.warm.pop().or_else(|| self.take_cold()).unwrap_or_else(|| {
            self.cover(self.count);
            if self.count.is_multiple_of(PAGES_PER_HUGE_PAGE) && self.paging == Paging::Generous {
                self.merge_last_huge_page();
                self.prepare_next_huge_page();
            }
            self.count += 1;
            self.count - 1
        })
    }

    pub fn give_back(&mut self, page: usize) {
        if self.warm.len() < self.paging.max_warm_pages() {
            return self.warm.push(page);
        }
        let at = page / PAGES_PER_REGION;
        self.holes[at] += 1;
        if self.holes[at] == 1 {
            self.advise(at);
        }
        let region = &mut self.regions[at];
        #[expect(unsafe_code, reason = "the advice changes the bytes of the mapping")]
        // SAFETY: it zeroes this page alone, and `&mut self` rules out any borrow of it.
        let released = unsafe {
            region.unchecked_advise_range(UncheckedAdvice::DontNeed, offset_of(page), PAGE_BYTES)
        };
        // Memory that stays is only wasted until the page is used again.
        released.ok();
        self.cold.push(Reverse(page));
    }

    pub fn set_paging(&mut self, paging: Paging) {
        if std::mem::replace(&mut self.paging, paging) != paging {
            (0..self.regions.len()).for_each(|region| self.advise(region));
            std::mem::take(&mut self.warm).into_iter().for_each(|page| self.give_back(page));
        }
    }

    /// The pages that have memory behind them, whether in use or warm.
    pub fn held_bytes(&self) -> usize {
        (self.count - self.cold.len()) * PAGE_BYTES
    }

    #[cfg(test)]
    pub fn in_use(&self) -> usize {
        self.count - self.warm.len() - self.cold.len()
    }

    /// Frees one region for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.regions.into_iter().map(drop)
    }

    fn take_cold(&mut self) -> Option<usize> {
        let Reverse(page) = self.cold.pop()?;
        let region = page / PAGES_PER_REGION;
        self.holes[region] -= 1;
        if self.holes[region] == 0 {
            self.advise(region);
        }
        Some(page)
    }

    /// On entering one huge page's range, has the one before merged, if it is of small pages.
    fn merge_last_huge_page(&self) {
        if let Some(last @ ..SMALL_START_PAGES) = self.count.checked_sub(PAGES_PER_HUGE_PAGE) {
            self.advise(last / PAGES_PER_REGION);
            pager::merge(&self.bytes(last, 0..1)[0]);
        }
    }

    /// On entering one huge page's range, has the next made ready, if it starts as one.
    fn prepare_next_huge_page(&mut self) {
        let next = self.count + PAGES_PER_HUGE_PAGE;
        if next >= SMALL_START_PAGES {
            self.cover(next);
            pager::prepare(&self.bytes(next, 0..1)[0]);
        }
    }

    /// Maps the region of `page`, which is at most the next.
    fn cover(&mut self, page: usize) {
        if page / PAGES_PER_REGION < self.regions.len() {
            return;
        }
        let region = MmapOptions::new().len(REGION_BYTES).no_reserve_swap().map_anon();
        self.regions.push(region.expect("out of memory"));
        self.holes.push(0);
        self.advise(self.regions.len() - 1);
    }

    /// How much of a region, from its start, may be huge pages. One with holes gets no new ones, or
    /// the kernel would fill the holes to make them.
    fn huge_bytes(&self, at: usize) -> usize {
        let first = at * PAGES_PER_REGION;
        match (self.paging, self.holes[at], first) {
            (Paging::Generous, 0, ..SMALL_START_PAGES) => {
                let used_pages = self.count.saturating_sub(first).min(PAGES_PER_REGION);
                used_pages / PAGES_PER_HUGE_PAGE * HUGE_PAGE_BYTES
            }
            (Paging::Generous, 0, _) => REGION_BYTES,
            _ => 0,
        }
    }

    fn advise(&self, at: usize) {
        let huge_to = self.huge_bytes(at);
        let parts = [(Advice::HugePage, 0..huge_to), (Advice::NoHugePage, huge_to..REGION_BYTES)];
        for (advice, range) in parts.into_iter().filter(|(_, range)| !range.is_empty()) {
            // A kernel without huge pages refuses, and is merely slower.
            self.regions[at].advise_range(advice, range.start, range.len()).ok();
        }
    }
}

#[inline]
fn offset_of(page: usize) -> usize {
    page % PAGES_PER_REGION * PAGE_BYTES
}

#[inline]
fn in_region(page: usize, range: Range<usize>) -> Range<usize> {
    offset_of(page) + range.start..offset_of(page) + range.end
}

#[cfg(test)]
mod tests {
    use super::*;

    fn huge_bytes(pages: &Pages) -> usize {
        (0..pages.regions.len()).map(|at| pages.huge_bytes(at)).sum()
    }

    #[test]
    fn a_small_arena_has_huge_pages_only_where_it_is_full() {
        let mut pages = Pages::default();
        for count in 1..=SMALL_START_PAGES - PAGES_PER_HUGE_PAGE {
            pages.take();
            assert_eq!(huge_bytes(&pages), count / PAGES_PER_HUGE_PAGE * HUGE_PAGE_BYTES);
        }
        (0..PAGES_PER_HUGE_PAGE).for_each(|_| _ = pages.take());
        assert_eq!(huge_bytes(&pages), SMALL_START_PAGES * PAGE_BYTES + REGION_BYTES);
        pages.set_paging(Paging::Frugal);
        assert_eq!(huge_bytes(&pages), 0);
    }
}
