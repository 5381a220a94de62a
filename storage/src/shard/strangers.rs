//! Keys that a shard holds for slots that are not the node's. No listing or count shows them.
//!
//! Guests are on their way in. Their source alone decides when one is gone, so none is expired or
//! evicted here. Condemned keys are of slots that have left, and are removed a few at a time.

use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet};

use super::Shard;

/// The slots that are being imported.
#[derive(Clone, Debug, Default)]
pub struct Guests(Option<Arc<SlotSet>>);

impl Guests {
    pub fn new(slots: &Arc<SlotSet>) -> Self {
        Self((!slots.is_empty()).then(|| slots.clone()))
    }

    pub fn has_slot(&self, slot: Slot) -> bool {
        self.0.as_ref().is_some_and(|slots| slots.contains(slot))
    }

    /// Looks at the key only if there are any.
    #[inline]
    pub fn has_key<'a>(&self, key: impl FnOnce() -> &'a [u8]) -> bool {
        self.0.as_ref().is_some_and(|slots| slots.contains(Slot::of_key(key())))
    }
}

impl Shard {
    #[inline]
    pub fn set_guests(&mut self, guests: &Guests) {
        let address = |guests: &Guests| guests.0.as_ref().map(Arc::as_ptr);
        if address(guests) != address(&self.meter.guests) {
            self.meter.guests = guests.clone();
        }
    }

    /// Those of the slots that are this shard's and have keys.
    pub fn condemn(&mut self, slots: &SlotSet) {
        let occupied = |&slot: &Slot| {
            self.share.has(slot) && self.databases().any(|(_, it)| it.len_of(slot) > 0)
        };
        *self.condemned = self.condemned.union(&slots.iter().filter(occupied).collect());
    }

    pub fn condemned(&self) -> &SlotSet {
        &self.condemned
    }

    /// The slot is empty now, or is the node's again.
    pub fn acquit(&mut self, slot: Slot) {
        self.condemned.remove(slot);
    }

    pub(crate) fn hides(&self, slot: Slot) -> bool {
        self.condemned.contains(slot) || self.meter.guests.has_slot(slot)
    }

    /// `None` if it hides nothing.
    pub(crate) fn hidden_slots(&self) -> Option<Box<SlotSet>> {
        let guests = self.meter.guests.0.iter().flat_map(|slots| slots.iter());
        let mut hidden = self.condemned.clone();
        hidden.extend(guests.filter(|&slot| self.share.has(slot)));
        (!hidden.is_empty()).then_some(hidden)
    }
}
