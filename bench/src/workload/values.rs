//! A value follows from a number alone, so any thread of any run can check what another wrote.
//!
//! Each eight bytes are a word for the number, XORed with a word for the position, so that a
//! misplaced part shows and a large value still costs no more than a copy. All bytes lie between
//! `@` and `_`, so no server stores the value as an integer.

use std::array;

use super::Load;

const EACH_BYTE: u64 = u64::MAX / 0xff;
/// A prime, so that the pattern does not repeat in step with anybody's buffers.
const PATTERN_WORDS: usize = 509;
const CRLF: &[u8] = b"\r\n";

pub struct Values {
    pattern: Box<[u64; PATTERN_WORDS]>,
    least_bytes: usize,
    /// How much longer a value may be.
    spare_bytes: usize,
    /// The bulk header of the shortest value, which as a rule is that of all.
    least_header: Vec<u8>,
}

impl Values {
    pub fn new(load: &Load) -> Self {
        Self {
            pattern: Box::new(array::from_fn(|at| letters(!(at as u64)) | (0x40 * EACH_BYTE))),
            least_bytes: load.value_bytes,
            spare_bytes: load.max_value_bytes.map_or(0, |most| most - load.value_bytes),
            least_header: format!("${}\r\n", load.value_bytes).into_bytes(),
        }
    }

    /// Appends the value as a bulk string.
    #[inline]
    pub fn append(&self, number: u64, out: &mut Vec<u8>) {
        let len = self.len(number);
        if len == self.least_bytes {
            out.extend_from_slice(&self.least_header);
        } else {
            let mut digits = itoa::Buffer::new();
            [b"$", digits.format(len).as_bytes(), CRLF].iter().for_each(|part| out.extend(*part));
        }
        let (end, own) = (out.len() + len, letters(number));
        while out.len() < end {
            let words = (end - out.len()).div_ceil(8).min(PATTERN_WORDS);
            out.extend(self.pattern[..words].iter().flat_map(|word| (word ^ own).to_le_bytes()));
        }
        out.truncate(end);
        out.extend_from_slice(CRLF);
    }

    /// What follows the value's bulk string, if `input` starts with all of it.
    #[inline]
    pub fn strip<'a>(&self, number: u64, input: &'a [u8]) -> Option<&'a [u8]> {
        let len = self.len(number);
        let body = if len == self.least_bytes {
            input.strip_prefix(&self.least_header[..])?
        } else {
            let mut digits = itoa::Buffer::new();
            let after_len = input.strip_prefix(b"$")?.strip_prefix(digits.format(len).as_bytes());
            after_len?.strip_prefix(CRLF)?
        };
        let (value, trailer) = body.split_at_checked(len)?;
        trailer.strip_prefix(CRLF).filter(|_| self.matches(number, value))
    }

    #[inline]
    pub fn matches(&self, number: u64, value: &[u8]) -> bool {
        let ((words, tail), own) = (value.as_chunks(), letters(number));
        // No early exit, so that the loop is vectorised.
        let differences = |run: &[[u8; 8]]| {
            let pairs = run.iter().zip(self.pattern.iter());
            pairs.fold(0, |sum, (word, pattern)| sum | (u64::from_le_bytes(*word) ^ pattern ^ own))
        };
        let last = (self.pattern[words.len() % PATTERN_WORDS] ^ own).to_le_bytes();
        value.len() == self.len(number)
            && words.chunks(PATTERN_WORDS).all(|run| differences(run) == 0)
            && tail.iter().zip(last).all(|(byte, expected)| *byte == expected)
    }

    #[inline]
    fn len(&self, number: u64) -> usize {
        let share = scramble(number) >> 32;
        self.least_bytes + ((share * (self.spare_bytes as u64 + 1)) >> 32) as usize
    }
}

/// Five bits in each byte.
#[inline]
fn letters(number: u64) -> u64 {
    scramble(number) & (0x1f * EACH_BYTE)
}

#[inline]
fn scramble(number: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = number.wrapping_mul(GOLDEN_RATIO);
    (mixed ^ (mixed >> 29)).wrapping_mul(GOLDEN_RATIO).rotate_left(32)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn bulk(values: &Values, number: u64) -> Vec<u8> {
        let mut bulk = Vec::new();
        values.append(number, &mut bulk);
        bulk
    }

    #[test]
    fn a_value_passes_only_whole_and_right_in_every_byte() {
        for (value_bytes, max_value_bytes) in [(0, None), (1, None), (4100, None), (8, Some(99))] {
            let values = Values::new(&Load { value_bytes, max_value_bytes, ..Load::default() });
            let reply = bulk(&values, 7);
            assert_eq!(values.strip(7, &reply), Some(&[][..]));
            for at in 0..reply.len() {
                let mut damaged = reply.clone();
                damaged[at] ^= 1;
                assert_eq!(values.strip(7, &damaged), None, "byte {at}");
                assert_eq!(values.strip(7, &reply[..at]), None, "{at} bytes");
            }
        }
    }

    #[test]
    fn values_differ_between_keys_and_along_their_length() {
        let values = Values::new(&Load { value_bytes: 800, ..Load::default() });
        let bulks: Vec<_> = (0..100).map(|key| bulk(&values, key)).collect();
        let words = bulks.iter().flat_map(|bulk| bulk[6..806].chunks(8));
        assert_eq!(words.collect::<HashSet<_>>().len(), 100 * 100);
    }

    #[test]
    fn sizes_cover_their_range() {
        let load = Load { value_bytes: 3, max_value_bytes: Some(9), ..Load::default() };
        let values = Values::new(&load);
        assert_eq!(HashSet::<_>::from_iter((0..200).map(|key| values.len(key))), (3..=9).collect());
    }
}
