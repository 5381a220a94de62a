//! A set of the cells of one page.

use std::iter;

use super::MAX_CELLS_PER_PAGE;

#[derive(Clone, Default)]
pub struct CellSet([u64; MAX_CELLS_PER_PAGE / 64]);

impl CellSet {
    /// Adds the lowest cell that the set lacks, and returns it.
    pub fn insert_lowest(&mut self) -> usize {
        let at = self.0.iter().position(|&word| word != u64::MAX).expect("the page has room");
        let bit = self.0[at].trailing_ones() as usize;
        self.0[at] |= 1 << bit;
        at * 64 + bit
    }

    /// Returns whether the cell was in the set.
    #[inline]
    pub fn remove(&mut self, cell: usize) -> bool {
        let (word, bit) = (&mut self.0[cell / 64], 1 << (cell % 64));
        let removed = *word & bit != 0;
        *word &= !bit;
        removed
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
