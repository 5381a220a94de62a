//! A set of slots.

use std::{fmt, iter};

use crate::Slot;

/// A bit for each slot.
#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet([u64; Slot::COUNT / 64]);

impl SlotSet {
    pub const EMPTY: Self = Self([0; _]);
    pub const FULL: Self = Self([u64::MAX; _]);
    pub const BITMAP_BYTES: usize = Slot::COUNT / 8;

    /// Reads the cluster bus's layout: slot `n` is bit `n % 8` of byte `n / 8`.
    pub fn from_bitmap(bitmap: &[u8; Self::BITMAP_BYTES]) -> Self {
        let (words, _) = bitmap.as_chunks();
        Self(std::array::from_fn(|at| u64::from_le_bytes(words[at])))
    }

    pub fn to_bitmap(&self) -> [u8; Self::BITMAP_BYTES] {
        let mut bitmap = [0; _];
        for (bytes, word) in iter::zip(bitmap.as_chunks_mut().0, self.0) {
            *bytes = word.to_le_bytes();
        }
        bitmap
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 64] & bit(slot) != 0
    }

    /// Returns whether the slot is new to the set.
    pub fn insert(&mut self, slot: Slot) -> bool {
        let added = !self.contains(slot);
        self.0[slot.index() / 64] |= bit(slot);
        added
    }

    /// Returns whether the slot was in the set.
    pub fn remove(&mut self, slot: Slot) -> bool {
        let removed = self.contains(slot);
        self.0[slot.index() / 64] &= !bit(slot);
        removed
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    /// The slots of this set that `other` lacks.
    pub fn without(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] & !other.0[at]))
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] & other.0[at]))
    }

    pub fn intersects(&self, other: &Self) -> bool {
        iter::zip(&self.0, &other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    /// The lowest slot of the set that is not below `from`.
    pub fn first_from(&self, from: Slot) -> Option<Slot> {
        let mut at = from.index() / 64;
        let mut word = self.0[at] & !(bit(from) - 1);
        while word == 0 {
            at += 1;
            word = *self.0.get(at)?;
        }
        Slot::new(at * 64 + word.trailing_zeros() as usize)
    }

    /// The slots in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        iter::successors(self.first_from(Slot::FIRST), |slot| self.first_from(slot.next()?))
    }

    /// The first and last slot of each unbroken run, in ascending order.
    pub fn ranges(&self) -> impl Iterator<Item = (Slot, Slot)> {
        let mut slots = self.iter().peekable();
        iter::from_fn(move || {
            let first = slots.next()?;
            let mut last = first;
            while let Some(slot) = slots.next_if(|slot| Some(*slot) == last.next()) {
                last = slot;
            }
            Some((first, last))
        })
    }
}

#[inline]
fn bit(slot: Slot) -> u64 {
    1 << (slot.index() % 64)
}

impl Default for SlotSet {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Extend<Slot> for SlotSet {
    fn extend<I: IntoIterator<Item = Slot>>(&mut self, slots: I) {
        for slot in slots {
            self.insert(slot);
        }
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::EMPTY;
        set.extend(slots);
        set
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges = self.ranges().map(|(first, last)| first.number()..=last.number());
        f.debug_set().entries(ranges).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(numbers: &[u16]) -> SlotSet {
        numbers.iter().filter_map(|&number| Slot::new(number)).collect()
    }

    #[test]
    fn runs_are_joined_across_words() {
        let slots = set(&[0, 62, 63, 64, 65, 900, 16382, 16383]);
        assert_eq!(format!("{slots:?}"), "{0..=0, 62..=65, 900..=900, 16382..=16383}");
        assert_eq!(slots.len(), 8);
    }

    #[test]
    fn the_bitmap_starts_at_the_low_bit() {
        let slots = set(&[0, 9, 16383]);
        let bitmap = slots.to_bitmap();
        assert_eq!((bitmap[0], bitmap[1], bitmap[2047]), (0x01, 0x02, 0x80));
        assert_eq!(SlotSet::from_bitmap(&bitmap), slots);
    }

    #[test]
    fn sets_are_joined_and_intersected() {
        let (low, high) = (set(&[1, 64]), set(&[64, 16383]));
        assert_eq!(low.union(&high), set(&[1, 64, 16383]));
        assert_eq!(low.intersection(&high), set(&[64]));
        assert!(low.intersects(&high) && !low.intersects(&set(&[2])));
        assert_eq!(SlotSet::FULL.len(), Slot::COUNT);
    }

    #[test]
    fn subtraction_keeps_only_our_own() {
        assert_eq!(set(&[1, 2, 3]).without(&set(&[2, 4])), set(&[1, 3]));
    }
}
