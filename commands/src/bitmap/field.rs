//! Integers of any width, at any bit of a string.

use std::ops::{Range, RangeInclusive};

use slotwise_protocol::number::parse_i64;

/// A type such as `u8` or `i5`. Each of its values fits an `i64`.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    is_signed: bool,
    pub bits: u32,
}

/// What becomes of a value that its field cannot hold.
#[derive(Clone, Copy)]
pub(super) enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
pub(super) struct Field {
    pub encoding: Encoding,
    pub first_bit: usize,
}

/// A copy of the bytes that a field touches, which are at most nine.
pub(super) struct Window {
    field: Field,
    /// The bytes in their order, from the highest bit down.
    bits: u128,
}

impl Encoding {
    pub const BIT: Self = Self { is_signed: false, bits: 1 };

    pub fn parse(text: &[u8]) -> Option<Self> {
        let (letter, width) = text.split_first()?;
        match (letter, u32::try_from(parse_i64(width)?).ok()?) {
            (b'i', bits @ 1..=64) => Some(Self { is_signed: true, bits }),
            (b'u', bits @ 1..=63) => Some(Self { is_signed: false, bits }),
            _ => None,
        }
    }

    /// What a field holds once it is set to `value`.
    pub fn assign(self, value: i64, overflow: Overflow) -> Option<i64> {
        // Replicas repeat the command, so we take as too large whatever Redis does: a negative
        // value for an unsigned field, and one whose distance from the maximum is no `i64`.
        let is_distant = self.bits < 64 && self.range().end().checked_sub(value).is_none();
        let is_too_large = !self.is_signed || is_distant;
        self.fit(if is_too_large { value.cast_unsigned().into() } else { value.into() }, overflow)
    }

    pub fn add(self, value: i64, step: i64, overflow: Overflow) -> Option<i64> {
        self.fit(i128::from(value) + i128::from(step), overflow)
    }

    fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let (min, max) = self.range().into_inner();
        let nearest = value.clamp(min.into(), max.into());
        match overflow {
            Overflow::Wrap => Some(self.truncate(value as u64)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(value as i64),
        }
    }

    fn range(self) -> RangeInclusive<i64> {
        let max = i64::MAX >> (63 + u32::from(self.is_signed) - self.bits);
        if self.is_signed { -max - 1..=max } else { 0..=max }
    }

    /// The value that the lowest bits of `word` spell.
    fn truncate(self, word: u64) -> i64 {
        let spare = u64::BITS - self.bits;
        let raised = word << spare;
        if self.is_signed { raised.cast_signed() >> spare } else { (raised >> spare).cast_signed() }
    }
}

impl Field {
    pub fn bytes(self) -> Range<usize> {
        self.first_bit / 8..(self.first_bit + self.encoding.bits as usize).div_ceil(8)
    }

    pub fn window_in(self, string: &[u8]) -> Window {
        let Range { start, end } = self.bytes();
        let stored = string.get(start..end.min(string.len())).unwrap_or_default();
        let mut padded = [0; size_of::<u128>()];
        padded[..stored.len()].copy_from_slice(stored);
        Window { field: self, bits: u128::from_be_bytes(padded) }
    }
}

impl Window {
    pub fn value(&self) -> i64 {
        self.field.encoding.truncate((self.bits >> self.bits_after_field()) as u64)
    }

    /// The window's bytes with `value` in the field, and then padding.
    pub fn with_value(&self, value: i64) -> [u8; size_of::<u128>()] {
        let mask = (1 << self.field.encoding.bits) - 1;
        let flipped = (self.value() ^ value) as u128 & mask;
        (self.bits ^ flipped << self.bits_after_field()).to_be_bytes()
    }

    fn bits_after_field(&self) -> u32 {
        u128::BITS - (self.field.first_bit % 8) as u32 - self.field.encoding.bits
    }
}
