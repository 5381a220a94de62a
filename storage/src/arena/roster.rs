//! A set of an arena's cells that finds a member by its rank, and so can be sampled fairly.

use super::{CellSet, Handle};
use crate::chunked::Chunked;

/// Each count covers this many of the level below.
const FANOUT_BITS: usize = 5;
const LEVELS: usize = 3;

#[derive(Default)]
pub struct Roster {
    pages: Chunked<CellSet>,
    /// The members of each page, of each 32 pages and of each 1,024.
    counts: [Vec<u32>; LEVELS],
    len: usize,
}

impl Roster {
    /// What it keeps for each page.
    pub const PAGE_BYTES: usize = size_of::<CellSet>() + size_of::<u32>();

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn len_of(&self, page: usize) -> usize {
        self.counts[0][page] as usize
    }

    #[inline]
    pub fn contains(&self, handle: Handle) -> bool {
        self.pages.get(handle.page()).is_some_and(|cells| cells.contains(handle.cell()))
    }

    pub fn cells_of(&self, page: usize) -> &CellSet {
        &self.pages[page]
    }

    /// Makes room for the cells of `page`.
    #[inline]
    pub fn cover(&mut self, page: usize) {
        if page >= self.counts[0].len() {
            (self.pages.len()..=page).for_each(|_| self.pages.push(CellSet::default()));
            for (level, counts) in self.counts.iter_mut().enumerate() {
                counts.resize((page >> (level * FANOUT_BITS)) + 1, 0);
            }
        }
    }

    #[inline]
    pub fn insert(&mut self, handle: Handle) {
        self.pages[handle.page()].insert(handle.cell());
        self.count(handle.page(), 1);
    }

    #[inline]
    pub fn remove(&mut self, handle: Handle) {
        assert!(self.pages[handle.page()].remove(handle.cell()), "{handle:?} is removed twice");
        self.count(handle.page(), -1);
    }

    /// The members in memory order, from the one that has `rank` before it.
    pub fn starting_at(&self, mut rank: usize) -> impl Iterator<Item = Handle> {
        let pages = std::iter::from_fn(move || {
            let (page, skipped) = self.locate(rank)?;
            rank += self.len_of(page) - skipped;
            Some(self.pages[page].skipping(skipped).map(move |cell| Handle::new(page, cell)))
        });
        pages.flatten()
    }

    /// The page of the member of this rank, and its rank within that page.
    fn locate(&self, rank: usize) -> Option<(usize, usize)> {
        if rank >= self.len {
            return None;
        }
        let (mut at, mut rank) = (0, rank);
        for counts in self.counts.iter().rev() {
            at <<= FANOUT_BITS;
            while let Some(rest) = rank.checked_sub(counts[at] as usize) {
                (at, rank) = (at + 1, rest);
            }
        }
        Some((at, rank))
    }

    #[inline]
    fn count(&mut self, page: usize, change: i32) {
        for (level, counts) in self.counts.iter_mut().enumerate() {
            let count = &mut counts[page >> (level * FANOUT_BITS)];
            *count = count.wrapping_add_signed(change);
        }
        self.len = self.len.wrapping_add_signed(change as isize);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn ranks_run_over_pages_and_skip_the_gaps() {
        let (mut roster, mut model) = (Roster::default(), BTreeSet::new());
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let page = if rng.bool() { rng.usize(..3000) } else { 7 };
            let handle = Handle::new(page, rng.usize(..2048));
            roster.cover(page);
            if model.remove(&handle) {
                roster.remove(handle);
            } else {
                model.insert(handle);
                roster.insert(handle);
            }
        }
        let members = Vec::from_iter(model);
        for rank in 0..=members.len() {
            assert!(roster.starting_at(rank).take(3).eq(members[rank..].iter().copied().take(3)));
        }
    }
}
