//! The tables of the slots that one worker owns.

use std::ops::{Index, IndexMut};

use slotwise_protocol::{Slot, SlotSet};

use crate::table::Table;

/// The slots whose number modulo `workers` is `worker`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub worker: usize,
    pub workers: usize,
}

impl Share {
    #[inline]
    pub fn has(self, slot: Slot) -> bool {
        slot.index() % self.workers == self.worker
    }
}

pub struct Tables {
    tables: Box<[Table]>,
    share: Share,
    /// 2^32 / `workers`, rounded up. For numbers as small as slots, it divides exactly.
    reciprocal: u64,
}

impl Tables {
    pub fn new(share: Share) -> Self {
        let tables = vec![Table::default(); Slot::COUNT.div_ceil(share.workers)].into();
        Self { tables, share, reciprocal: (1_u64 << 32).div_ceil(share.workers as u64) }
    }

    #[inline]
    pub fn header_bytes(&self) -> usize {
        size_of_val(&*self.tables)
    }

    pub fn of(&self, slots: &SlotSet) -> impl Iterator<Item = &Table> {
        slots.iter().filter(|&slot| self.share.has(slot)).map(|slot| &self[slot])
    }

    /// Frees one segment for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.tables.into_iter().flat_map(Table::into_debris)
    }

    #[inline(always)]
    fn place_of(&self, slot: Slot) -> usize {
        debug_assert!(self.share.has(slot), "a foreign slot");
        ((u64::from(slot.number()) * self.reciprocal) >> 32) as usize
    }
}

impl Index<Slot> for Tables {
    type Output = Table;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &Table {
        &self.tables[self.place_of(slot)]
    }
}

impl IndexMut<Slot> for Tables {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut Table {
        &mut self.tables[self.place_of(slot)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_owned_slot_has_a_table_of_its_own() {
        for workers in (1..=64).chain([255, 1000, Slot::COUNT]) {
            for worker in [0, workers - 1] {
                let tables = Tables::new(Share { worker, workers });
                for (place, slot) in Slot::all().skip(worker).step_by(workers).enumerate() {
                    assert_eq!((tables.place_of(slot), tables[slot].len()), (place, 0));
                }
            }
        }
    }
}
