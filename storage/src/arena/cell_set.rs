//! A set of the cells of one page.

use std::iter;

use super::MAX_CELLS_PER_PAGE;

#[derive(Clone, Default)]
pub struct CellSet([u64; MAX_CELLS_PER_PAGE / 64]);

impl CellSet {
    /// The lowest cell that the set lacks.
    #[inline]
    pub fn first_gap(&self) -> usize {
        let at = self.0.iter().position(|&word| word != u64::MAX).expect("the page has room");
        at * 64 + self.0[at].trailing_ones() as usize
    }

    #[inline]
    pub fn contains(&self, cell: usize) -> bool {
        self.0[cell / 64] & 1 << (cell % 64) != 0
    }

    #[inline]
    pub fn insert(&mut self, cell: usize) {
        self.0[cell / 64] |= 1 << (cell % 64);
    }

    /// Returns whether the cell was in the set.
    #[inline]
    pub fn remove(&mut self, cell: usize) -> bool {
        let (word, bit) = (&mut self.0[cell / 64], 1 << (cell % 64));
        let removed = *word & bit != 0;
        *word &= !bit;
        removed
    }

    /// The cells in order, bar the first `count`. The set must have more than that.
    #[inline]
    pub fn skipping(&self, mut count: usize) -> impl Iterator<Item = usize> {
        let mut at = 0;
        while let Some(rest) = count.checked_sub(self.0[at].count_ones() as usize) {
            (at, count) = (at + 1, rest);
        }
        let mut word = (0..count).fold(self.0[at], |word, _| word & (word - 1));
        iter::from_fn(move || {
            while word == 0 {
                at += 1;
                word = *self.0.get(at)?;
            }
            let cell = at * 64 + word.trailing_zeros() as usize;
            word &= word - 1;
            Some(cell)
        })
    }

    pub fn into_cells(mut self) -> impl Iterator<Item = usize> {
        let mut at = 0;
        iter::from_fn(move || {
            while *self.0.get(at)? == 0 {
                at += 1;
            }
            let cell = at * 64 + self.0[at].trailing_zeros() as usize;
            self.remove(cell);
            Some(cell)
        })
    }
}
