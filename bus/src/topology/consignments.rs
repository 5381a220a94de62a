//! What a shard must remember of its atomic migrations, across a restart or a failover.

use std::sync::Arc;

use slotwise_protocol::SlotSet;

use super::{Epoch, NodeId};
use crate::MoveId;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Consignments {
    /// Slots whose keys are arriving. They are worthless unless the slots become ours.
    pub incoming: Arc<SlotSet>,
    /// Slots that have moved away or failed to arrive. Any keys of theirs in an old snapshot are
    /// worthless too.
    pub departed: Arc<SlotSet>,
    pub offers: Vec<Offer>,
}

/// Slots that we neither serve nor claim, and whose keys we keep, until `to` has decided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    pub id: MoveId,
    pub slots: Arc<SlotSet>,
    pub to: NodeId,
    /// The config epoch with which the target is to claim them.
    pub epoch: Epoch,
}

impl Consignments {
    pub fn add_departed(&mut self, slots: &SlotSet) {
        self.departed = Arc::new(self.departed.union(slots));
    }

    pub fn remove_departed(&mut self, slots: &SlotSet) {
        self.departed = Arc::new(self.departed.without(slots));
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub fn on_offer(&self) -> SlotSet {
        self.offers.iter().fold(SlotSet::EMPTY, |all, offer| all.union(&offer.slots))
    }
}
