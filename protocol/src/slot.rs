//! The hash slot of a key.

use std::sync::LazyLock;
use std::{array, fmt, iter};

use memchr::memchr;

/// One of the 16,384 parts into which a cluster divides its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u16);

impl Slot {
    pub const COUNT: usize = 1 << 14;
    pub const FIRST: Self = Self(0);
    pub const LAST: Self = Self(Self::COUNT as u16 - 1);

    /// The slot with this number, if there is one.
    pub fn new(number: impl TryInto<u16>) -> Option<Self> {
        number.try_into().ok().map(Self).filter(|slot| *slot <= Self::LAST)
    }

    #[inline]
    pub fn of_key(key: &[u8]) -> Self {
        Self::from_low_bits(crc(hashed_part(key)))
    }

    /// The slot that the low 14 bits of `bits` name.
    #[inline]
    pub const fn from_low_bits(bits: u16) -> Self {
        Self(bits & Self::LAST.0)
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        Self::FIRST.through(Self::LAST)
    }

    /// The slots from this one to `last`, both included.
    pub fn through(self, last: Self) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (self.0..=last.0).map(Self)
    }

    pub fn next(self) -> Option<Self> {
        Self::new(self.0 + 1)
    }

    pub const fn number(self) -> u16 {
        self.0
    }

    /// The number as an array index. The mask changes nothing but spares callers a bounds check.
    #[inline]
    pub const fn index(self) -> usize {
        (self.0 & Self::LAST.0) as usize
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The text between the first `{` and the next `}` if there is any, or else the whole key.
#[inline]
fn hashed_part(key: &[u8]) -> &[u8] {
    let Some(open) = find_brace(key) else { return key };
    let rest = &key[open + 1..];
    match memchr(b'}', rest) {
        Some(close @ 1..) => &rest[..close],
        _ => key,
    }
}

/// Most keys have none. From 16 to 32 bytes, two overlapping words tell that for less than a call.
#[inline]
fn find_brace(key: &[u8]) -> Option<usize> {
    const ONES: u128 = u128::MAX / 0xff;
    let has_brace = |word: &[u8; 16]| {
        let differences = u128::from_ne_bytes(*word) ^ (ONES * b'{' as u128);
        differences.wrapping_sub(ONES) & !differences & (ONES << 7) != 0
    };
    match (key.first_chunk(), key.last_chunk()) {
        (Some(start), Some(end)) if key.len() <= 32 && !has_brace(start) && !has_brace(end) => None,
        _ => memchr(b'{', key),
    }
}

type Xmodem = crc16::State<crc16::XMODEM>;

/// `[n][byte]` is what `byte` adds to the CRC from place `n` of a block of eight.
static CRC_TERMS: LazyLock<[[u16; 256]; 8]> = LazyLock::new(|| {
    let term = |place: usize, byte: usize| {
        Xmodem::calculate(&[byte as u8, 0, 0, 0, 0, 0, 0, 0][..8 - place])
    };
    array::from_fn(|place| array::from_fn(|byte| term(place, byte)))
});

/// Eight bytes at a time. Byte by byte, each lookup waits for the one before, and a short key costs
/// as much as parsing its whole request.
#[inline]
fn crc(bytes: &[u8]) -> u16 {
    let terms = &*CRC_TERMS;
    let sum = |terms: &[[u16; 256]], bytes: &[u8]| {
        iter::zip(terms, bytes).fold(0, |sum, (terms, &byte)| sum ^ terms[usize::from(byte)])
    };
    // Leading zeros do not change this CRC, so the odd bytes are a first block that starts late.
    let (odd, blocks) = bytes.as_rchunks::<8>();
    blocks.iter().fold(sum(&terms[8 - odd.len()..], odd), |so_far, block| {
        sum(terms, &(u64::from_be_bytes(*block) ^ u64::from(so_far) << 48).to_be_bytes())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_land_where_redis_puts_them() {
        for (key, slot) in [("", 0), ("foo", 12182), ("bar", 5061), ("123456789", 0x31c3)] {
            assert_eq!(Slot::of_key(key.as_bytes()).number(), slot, "{key}");
        }
    }

    #[test]
    fn the_blockwise_crc_equals_the_plain_one_at_every_length() {
        let bytes: Vec<u8> = (0..100_u8).map(|n| n.wrapping_mul(157)).collect();
        for len in 0..bytes.len() {
            assert_eq!(crc(&bytes[1..=len]), Xmodem::calculate(&bytes[1..=len]), "{len}");
        }
    }

    #[test]
    fn a_brace_is_found_anywhere_in_a_key_of_any_length() {
        for (len, at) in (0..40).flat_map(|len| (0..=len).map(move |at| (len, at))) {
            let key: Vec<_> =
                (0..len).map(|n| if n == at { b'{' } else { b"z|\xfb"[n % 3] }).collect();
            assert_eq!(find_brace(&key), (at < len).then_some(at));
        }
    }

    #[test]
    fn only_the_first_tag_counts_and_only_if_it_has_text() {
        for (key, part) in [
            ("{user}.name", "user"),
            ("a{b}{c}", "b"),
            ("a{{b}}", "{b"),
            ("a{}{b}", "a{}{b}"),
            ("a{b", "a{b"),
            ("a}b{", "a}b{"),
        ] {
            assert_eq!(hashed_part(key.as_bytes()), part.as_bytes(), "{key}");
        }
    }

    #[test]
    fn numbers_outside_the_range_are_no_slots() {
        assert_eq!(Slot::new(16383), Some(Slot::LAST));
        assert_eq!(Slot::new(16384), None);
        assert_eq!(Slot::new(-1), None);
        assert_eq!(Slot::LAST.next(), None);
    }
}
