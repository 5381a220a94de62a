//! The memory of an arena's pages, mapped straight from the kernel.
//!
//! Entries are most of a node's memory and are read at random, so they get huge pages, which spare
//! most lookups a walk of the page tables. The allocator could only give those to every thread's
//! heap, at 2 MiB or more for each.

use memmap2::{Advice, MmapMut, MmapOptions, UncheckedAdvice};

use super::PAGE_BYTES;

const PAGES_PER_REGION: usize = 256;
const REGION_BYTES: usize = PAGES_PER_REGION * PAGE_BYTES;
/// An arena's first pages stay small, so that a small database does too.
const SMALL_START_BYTES: usize = 4 << 20;
/// Vacant pages that keep their memory, so that a size that wavers makes no system calls.
const MAX_WARM_PAGES: usize = 16;

#[derive(Default)]
pub struct Pages {
    regions: Vec<MmapMut>,
    count: usize,
    warm: Vec<usize>,
    cold: Vec<usize>,
}

impl Pages {
    /// The bytes from the start of a page on.
    #[inline]
    pub fn bytes_from(&self, page: usize) -> &[u8] {
        &self.regions[page / PAGES_PER_REGION][offset_of(page)..]
    }

    #[inline]
    pub fn bytes_from_mut(&mut self, page: usize) -> &mut [u8] {
        &mut self.regions[page / PAGES_PER_REGION][offset_of(page)..]
    }

    /// A vacant page, or else the lowest that has never been used.
    pub fn take(&mut self) -> usize {
        self.warm.pop().or_else(|| self.cold.pop()).unwrap_or_else(|| {
            if self.count.is_multiple_of(PAGES_PER_REGION) {
                self.add_region();
            }
            self.count += 1;
            self.count - 1
        })
    }

    pub fn give_back(&mut self, page: usize) {
        if self.warm.len() < MAX_WARM_PAGES {
            return self.warm.push(page);
        }
        let region = &mut self.regions[page / PAGES_PER_REGION];
        #[expect(unsafe_code, reason = "the advice changes the bytes of the mapping")]
        // SAFETY: it zeroes this page alone, and `&mut self` rules out any borrow of it.
        let released = unsafe {
            region.unchecked_advise_range(UncheckedAdvice::DontNeed, offset_of(page), PAGE_BYTES)
        };
        // Memory that stays is only wasted until the page is used again.
        released.ok();
        self.cold.push(page);
    }

    #[cfg(test)]
    pub fn in_use(&self) -> usize {
        self.count - self.warm.len() - self.cold.len()
    }

    /// Frees one region for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.regions.into_iter().map(drop)
    }

    fn add_region(&mut self) {
        let region = MmapOptions::new()
            .len(REGION_BYTES)
            .no_reserve_swap()
            .map_anon()
            .expect("out of memory");
        let start = if self.regions.is_empty() { SMALL_START_BYTES } else { 0 };
        // A kernel without huge pages refuses, and is merely slower.
        region.advise_range(Advice::HugePage, start, REGION_BYTES - start).ok();
        self.regions.push(region);
    }
}

#[inline]
fn offset_of(page: usize) -> usize {
    page % PAGES_PER_REGION * PAGE_BYTES
}
