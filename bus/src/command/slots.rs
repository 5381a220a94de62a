//! Subcommands that assign and move slots.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Slot, SlotSet};

use super::{CommandError, text};
use crate::topology::{Direction, Node, Transfer};
use crate::{Bus, NodeId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edit {
    Add,
    Delete,
}

impl Bus {
    pub(super) fn edit_slots(
        &mut self,
        edit: Edit,
        operands: &[&[u8]],
    ) -> Result<(), CommandError> {
        let slots = operands.iter().map(|slot| parse_slot(slot)).collect::<Result<Vec<_>, _>>()?;
        self.apply_edit(edit, slots.into_iter().map(|slot| Ok((slot, slot))))
    }

    pub(super) fn edit_slot_ranges(
        &mut self,
        edit: Edit,
        operands: &[&[u8]],
    ) -> Result<(), CommandError> {
        let (pairs, []) = operands.as_chunks() else {
            let name = if edit == Edit::Add { "addslotsrange" } else { "delslotsrange" };
            return Err(CommandError::Arity(name));
        };
        self.apply_edit(
            edit,
            pairs.iter().map(|[first, last]| Ok((parse_slot(first)?, parse_slot(last)?))),
        )
    }

    /// Changes nothing unless every range is in order.
    fn apply_edit(
        &mut self,
        edit: Edit,
        ranges: impl Iterator<Item = Result<(Slot, Slot), CommandError>>,
    ) -> Result<(), CommandError> {
        let owned = self.topology.voters().fold(SlotSet::EMPTY, |all, node| all.union(&node.slots));
        let (mut slots, on_offer) = (SlotSet::EMPTY, self.topology.consignments().on_offer());
        for range in ranges {
            let (first, last) = range?;
            if first > last {
                return Err(CommandError::BackwardRange(first, last));
            }
            for slot in first.through(last) {
                match (edit, owned.contains(slot)) {
                    _ if on_offer.contains(slot) => return Err(CommandError::ExportInProgress),
                    (Edit::Add, true) => return Err(CommandError::SlotBusy(slot)),
                    (Edit::Delete, false) => return Err(CommandError::SlotUnassigned(slot)),
                    _ if !slots.insert(slot) => return Err(CommandError::SlotRepeated(slot)),
                    _ => {}
                }
            }
        }
        match edit {
            Edit::Add if !self.topology.me().is_master() => {
                return Err(CommandError::AddSlotsOnReplica);
            }
            Edit::Add => self.topology.assign(self.id(), &slots),
            Edit::Delete => self.topology.unassign(&slots),
        }
        self.close_transfers(&slots);
        Ok(())
    }

    pub(super) fn flush_slots(&mut self, has_keys: bool) -> Result<(), CommandError> {
        if has_keys {
            return Err(CommandError::FlushSlotsWithKeys);
        }
        self.abandon_moves("This node's slots were flushed");
        let slots = self.topology.me().slots.clone();
        self.topology.unassign(&slots);
        self.close_transfers(&slots);
        Ok(())
    }

    pub(super) fn set_slot(
        &mut self,
        slot: &[u8],
        action: &[u8],
        operands: &[&[u8]],
        has_keys: bool,
    ) -> Result<(), CommandError> {
        if !self.topology.me().is_master() {
            return Err(CommandError::SetSlotOnReplica);
        }
        let slot = parse_slot(slot)?;
        self.check_not_moving(slot)?;
        let is_mine = self.topology.me().slots.contains(slot);
        match (&action.to_ascii_lowercase()[..], operands) {
            (b"migrating", [_]) if !is_mine => Err(CommandError::NotTheOwner(slot)),
            (b"migrating", [peer]) => self.start_transfer(slot, Direction::Migrating, peer),
            (b"importing", [_]) if is_mine => Err(CommandError::AlreadyTheOwner(slot)),
            (b"importing", [peer]) => self.start_transfer(slot, Direction::Importing, peer),
            (b"stable", []) => {
                self.close_transfers(&SlotSet::from_iter([slot]));
                Ok(())
            }
            (b"node", [owner]) => {
                let owner = master(self.named(owner)?)?;
                if is_mine && owner != self.id() && has_keys {
                    return Err(CommandError::SlotHasKeys(slot));
                }
                self.give_slot(slot, owner, has_keys);
                Ok(())
            }
            _ => Err(CommandError::SetSlotUsage),
        }
    }

    /// The classic way and the atomic one must not meet in one slot.
    fn check_not_moving(&self, slot: Slot) -> Result<(), CommandError> {
        if self.moves.outgoing().contains(slot) {
            Err(CommandError::ExportInProgress)
        } else if self.topology.consignments().incoming.contains(slot) {
            Err(CommandError::ImportInProgress)
        } else {
            Ok(())
        }
    }

    fn start_transfer(
        &mut self,
        slot: Slot,
        direction: Direction,
        peer: &[u8],
    ) -> Result<(), CommandError> {
        let peer = master(self.named(peer).map_err(|_| CommandError::UnknownPeer(text(peer)))?)?;
        self.open_transfer(slot, Transfer { direction, peer });
        Ok(())
    }

    fn give_slot(&mut self, slot: Slot, owner: NodeId, has_keys: bool) {
        let slots = SlotSet::from_iter([slot]);
        let was_voter = self.topology.me().is_voter();
        self.topology.assign(owner, &slots);
        match self.topology.open_slots().get(&slot).map(|transfer| transfer.direction) {
            Some(Direction::Migrating) if !has_keys => self.close_transfers(&slots),
            Some(Direction::Importing) if owner == self.id() => {
                // The source has not agreed to anything on the bus, so our claim must outrank its.
                self.bump_epoch();
                self.close_transfers(&slots);
            }
            _ => {}
        }
        if was_voter && !self.topology.me().is_voter() && self.settings.allow_replica_migration {
            self.follow(owner);
        }
    }
}

fn master(node: &Node) -> Result<NodeId, CommandError> {
    node.is_master().then_some(node.id).ok_or(CommandError::TargetIsReplica)
}

pub(super) fn parse_slot(arg: &[u8]) -> Result<Slot, CommandError> {
    parse_i64(arg).and_then(Slot::new).ok_or(CommandError::BadSlot)
}
