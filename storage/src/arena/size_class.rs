//! The sizes that cells come in: every 8 bytes from 32 to 128, then eight sizes for each doubling.

pub const MIN_CELL_BYTES: usize = 32;
pub const MAX_CELL_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SizeClass(u8);

impl SizeClass {
    pub const COUNT: usize = Self::fitting(MAX_CELL_BYTES).index() + 1;

    /// The smallest class that holds `bytes`.
    #[inline]
    pub const fn fitting(bytes: usize) -> Self {
        let last_word = (if bytes < MIN_CELL_BYTES { MIN_CELL_BYTES } else { bytes } - 1) / 8;
        let doublings = (last_word | 8).ilog2() as usize - 3;
        Self((doublings * 8 + (last_word >> doublings)) as u8)
    }

    pub const fn from_index(index: usize) -> Self {
        Self(index as u8)
    }

    pub const fn cell_bytes(self) -> usize {
        let doublings = (self.index() / 8).saturating_sub(1);
        ((self.index() - doublings * 8 + 1) * 8) << doublings
    }

    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_the_tightest_class() {
        for bytes in MIN_CELL_BYTES..=MAX_CELL_BYTES {
            let class = SizeClass::fitting(bytes);
            let spare = class.cell_bytes() - bytes;
            assert!(spare < 8.max(bytes / 8), "{bytes} bytes waste {spare}");
            assert_eq!(SizeClass::fitting(class.cell_bytes()), class);
        }
    }
}
