//! The ID of an entry.

use std::ops::RangeInclusive;

use arrayvec::ArrayVec;

const MAX_SPELLED_BYTES: usize = 2 * "18446744073709551615".len() + 1;

pub type SpelledId = ArrayVec<u8, MAX_SPELLED_BYTES>;

/// A time in milliseconds, and a number among the entries of that millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    pub ms: u64,
    pub seq: u64,
}

impl Id {
    /// No entry has it.
    pub const ZERO: Self = Self { ms: 0, seq: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, seq: u64::MAX };
    pub const ALL: RangeInclusive<Self> = Self::ZERO..=Self::MAX;

    pub fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    /// As clients see it.
    pub fn spelled(self) -> SpelledId {
        let (mut text, mut digits) = (ArrayVec::new(), itoa::Buffer::new());
        text.extend(digits.format(self.ms).bytes());
        text.push(b'-');
        text.extend(digits.format(self.seq).bytes());
        text
    }
}

impl From<Id> for u128 {
    fn from(id: Id) -> Self {
        Self::from(id.ms) << 64 | Self::from(id.seq)
    }
}

impl From<u128> for Id {
    fn from(number: u128) -> Self {
        Self { ms: (number >> 64) as u64, seq: number as u64 }
    }
}
