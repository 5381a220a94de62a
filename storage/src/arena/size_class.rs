//! The sizes that cells come in: every 8 bytes from 32 to 128, then about eight for each doubling.

use super::PAGE_BYTES;

pub const MIN_CELL_BYTES: usize = 32;
pub const MAX_CELL_BYTES: usize = 4096;

/// Up to here, sizes are round numbers.
const MAX_ROUND_BYTES: usize = 1024;
const ROUND_CLASSES: usize = 37;
/// The cells in a page of each larger class. These sizes waste no end of a page, and one lies just
/// above each round number, so that a value of 1, 1.5 or 2 KiB fits snugly with its key.
const CELLS_PER_PAGE: [usize; 21] =
    [61, 56, 52, 49, 45, 41, 38, 35, 33, 31, 28, 26, 25, 23, 22, 21, 20, 19, 18, 17, 16];

static CELL_BYTES: [u16; SizeClass::COUNT] = {
    let (mut sizes, mut bytes, mut class) = ([0; SizeClass::COUNT], MIN_CELL_BYTES, 0);
    while class < SizeClass::COUNT {
        if class >= ROUND_CLASSES {
            bytes = PAGE_BYTES / CELLS_PER_PAGE[class - ROUND_CLASSES] / 8 * 8;
        }
        sizes[class] = bytes as u16;
        bytes += if bytes < 128 { 8 } else { 1 << (bytes.ilog2() - 3) };
        class += 1;
    }
    assert!(sizes[ROUND_CLASSES - 1] as usize == MAX_ROUND_BYTES);
    sizes
};

/// For each size in words.
static FITTING: [SizeClass; MAX_CELL_BYTES / 8 + 1] = {
    let (mut classes, mut words, mut class) = ([SizeClass(0); MAX_CELL_BYTES / 8 + 1], 0, 0);
    while words < classes.len() {
        if words * 8 > CELL_BYTES[class] as usize {
            class += 1;
        }
        classes[words] = SizeClass(class as u8);
        words += 1;
    }
    classes
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SizeClass(u8);

impl SizeClass {
    pub const COUNT: usize = ROUND_CLASSES + CELLS_PER_PAGE.len();

    /// The smallest class that holds `bytes`.
    #[inline]
    pub fn fitting(bytes: usize) -> Self {
        FITTING[bytes.div_ceil(8)]
    }

    pub fn from_index(index: usize) -> Self {
        Self(index as u8)
    }

    #[inline]
    pub fn cell_bytes(self) -> usize {
        CELL_BYTES[self.index()].into()
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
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
            assert!(spare < (bytes / 8).clamp(8, 256), "{bytes} bytes waste {spare}");
            assert_eq!(SizeClass::fitting(class.cell_bytes()), class);
        }
    }
}
