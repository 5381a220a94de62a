//! The checksum that ends a file or a payload.

use arrayvec::ArrayVec;
use crc_fast::{CrcAlgorithm, Digest};

/// A running CRC-64 with the Jones polynomial. It is fastest on pieces of a kilobyte or more.
#[derive(Clone, Debug)]
pub struct Checksum(Digest);

impl Checksum {
    pub fn of(bytes: &[u8]) -> Self {
        let mut checksum = Self::default();
        checksum.update(bytes);
        checksum
    }

    #[inline]
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn value(&self) -> u64 {
        self.0.finalize()
    }
}

impl Default for Checksum {
    fn default() -> Self {
        Self(Digest::new(CrcAlgorithm::Crc64Redis))
    }
}

/// A checksum of many small pieces, each of which is far cheaper to copy than to sum by itself.
#[derive(Debug, Default)]
pub struct BatchedChecksum {
    summed: Checksum,
    batch: ArrayVec<u8, 4096>,
}

impl BatchedChecksum {
    #[inline]
    pub fn update(&mut self, bytes: &[u8]) {
        if self.batch.try_extend_from_slice(bytes).is_err() {
            self.sum_batch();
            self.summed.update(bytes);
        }
    }

    pub fn value(&mut self) -> u64 {
        self.sum_batch();
        self.summed.value()
    }

    fn sum_batch(&mut self) {
        self.summed.update(&self.batch);
        self.batch.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_catalogue_value_comes_out_at_any_split() {
        let input = b"123456789";
        for split in 0..=input.len() {
            let mut checksum = Checksum::of(&input[..split]);
            checksum.update(&input[split..]);
            assert_eq!(checksum.value(), 0xe9c6_d914_c4b8_d9ca, "{split}");
        }
    }
}
