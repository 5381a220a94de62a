//! Slots that are migrating or importing, and how that state survives a failover at either end.

use slotwise_protocol::{Slot, SlotSet};
use tracing::info;

use crate::topology::{Consignments, Direction, OpenSlots, Transfer};
use crate::{Bus, NodeId};

impl Bus {
    pub(crate) fn open_transfer(&mut self, slot: Slot, transfer: Transfer) {
        self.topology.edit_open_slots().insert(slot, transfer);
        self.topology.edit_consignments().remove_departed(&SlotSet::from_iter([slot]));
        self.brief_replicas();
    }

    pub(crate) fn close_transfers(&mut self, slots: &SlotSet) {
        if self.topology.open_slots().keys().any(|slot| slots.contains(*slot)) {
            self.topology.edit_open_slots().retain(|slot, _| !slots.contains(*slot));
            self.brief_replicas();
        }
    }

    /// Tells them which slots are on the move.
    pub(crate) fn brief_replicas(&mut self) {
        if self.topology.me().is_master() {
            self.announce_to(&self.topology.shard_mates());
        }
    }

    /// Keeps a copy of what our master has on the move.
    pub(crate) fn copy_moving_slots(
        &mut self,
        sender: NodeId,
        mut open_slots: OpenSlots,
        consignments: Consignments,
    ) {
        if self.topology.me().role.master() != Some(sender) {
            return;
        }
        open_slots.retain(|_, transfer| self.topology.get(transfer.peer).is_some());
        if open_slots != *self.topology.open_slots() {
            *self.topology.edit_open_slots() = open_slots;
        }
        if consignments != *self.topology.consignments() {
            let earlier = std::mem::replace(self.topology.edit_consignments(), consignments);
            self.note_arrivals();
            // We have passed over their claims to the slots that were on offer.
            earlier.offers.into_iter().for_each(|offer| self.ping(offer.to));
        }
    }

    /// On promotion, drops the copied transfers that our slots show to be over.
    pub(crate) fn resume_transfers(&mut self) {
        let mine = self.topology.me().slots.clone();
        (self.topology.edit_open_slots())
            .retain(|slot, it| mine.contains(*slot) == (it.direction == Direction::Migrating));
    }

    /// The master at the other end has been replaced by its replica.
    pub(super) fn redirect_transfers(&mut self, from: NodeId, to: NodeId) {
        if self.topology.open_slots().values().any(|transfer| transfer.peer == from) {
            let transfers = self.topology.edit_open_slots().values_mut();
            transfers
                .filter(|transfer| transfer.peer == from)
                .for_each(|transfer| transfer.peer = to);
        }
    }

    /// A slot that we are importing changes hands only by command, or when its source fails over.
    pub(super) fn imports_not_from(&self, claimant: NodeId) -> SlotSet {
        (self.topology.transfers())
            .filter(|(_, it)| it.direction == Direction::Importing && it.peer != claimant)
            .map(|(slot, _)| slot)
            .collect()
    }

    /// A master that has loaded keys of slots that are not its own takes those that have no owner,
    /// and marks the others as importing for `redis-cli --cluster fix` to find.
    pub(crate) fn account_for_keys(&mut self, occupied: &SlotSet) {
        if !self.topology.me().is_master() {
            return;
        }
        let open: SlotSet = self.topology.transfers().map(|(slot, _)| slot).collect();
        let Consignments { incoming, departed, .. } = self.topology.consignments();
        let open = open.union(incoming).union(departed);
        let mut unowned = SlotSet::EMPTY;
        for slot in occupied.without(&self.topology.me().slots).without(&open).iter() {
            if let Some(peer) = self.topology.owner(slot).map(|owner| owner.id) {
                info!("Keys of slot {slot} were loaded, so it is importing from its owner {peer}");
                let transfer = Transfer { direction: Direction::Importing, peer };
                self.topology.edit_open_slots().insert(slot, transfer);
            } else {
                unowned.insert(slot);
            }
        }
        if !unowned.is_empty() {
            info!("Taking {} slots that have keys here and no owner", unowned.len());
            self.topology.assign(self.id(), &unowned);
        }
    }
}
