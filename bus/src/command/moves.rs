//! The subcommands of atomic slot migration: Valkey's three, and the one that a source sends.

use std::net::SocketAddr;

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Reply, Slot, SlotSet};

use super::slots::parse_slot;
use super::{CommandError, Release, text};
use crate::moves::Operation;
use crate::{Bus, MoveId, NodeId, RequestId};

impl Bus {
    /// `SLOTSRANGE <first> <last>... NODE <id>`, once or more. All start, or none.
    pub(super) fn migrate_slots(&mut self, mut operands: &[&[u8]]) -> Result<(), CommandError> {
        self.check_may_move_slots()?;
        let (mut named, mut exports) = (SlotSet::EMPTY, Vec::new());
        while !operands.is_empty() {
            expect_word(&mut operands, "slotsrange")?;
            let slots = take_ranges(&mut operands)?;
            let owner = self.sole_owner(&slots)?;
            if owner != self.id() {
                return Err(CommandError::SlotsNotMine);
            }
            let moving = self.moves.outgoing().union(&self.unconfirmed_claim());
            if let Some(slot) = slots.intersection(&moving).iter().next() {
                return Err(CommandError::AlreadyMigrating(slot));
            }
            if slots.intersects(&named) {
                return Err(CommandError::MigrationsOverlap);
            }
            expect_word(&mut operands, "node")?;
            let target = self.target(operands.split_off_first().ok_or(CommandError::Syntax)?)?;
            named = named.union(&slots);
            exports.push((slots, target));
        }
        for (slots, (target, address)) in exports {
            self.start_export(slots, target, address);
        }
        Ok(())
    }

    pub(super) fn cancel_migrations(&mut self) -> Result<(), CommandError> {
        match self.cancel_exports() {
            0 if self.moves.is_exporting() => Err(CommandError::TooLateToCancel),
            0 => Err(CommandError::NoMigrations),
            _ => Ok(()),
        }
    }

    /// `BEGIN <name> <source> <first> <last>...`, or `CONFIRM <name>`.
    pub(super) fn import_slots(
        &mut self,
        request: RequestId,
        step: &[u8],
        name: &[u8],
        operands: &[&[u8]],
    ) -> Result<Release, CommandError> {
        let id = MoveId::parse(name).ok_or(CommandError::Syntax)?;
        match (&step.to_ascii_lowercase()[..], operands) {
            (b"confirm", []) => self.confirm_import(id, request).map(|()| Release::Later),
            (b"begin", [source, ranges @ ..]) => {
                self.check_may_move_slots()?;
                let (source, mut ranges) = (self.named(source)?.id, ranges);
                let slots = take_ranges(&mut ranges)?;
                if !ranges.is_empty() {
                    return Err(CommandError::Syntax);
                }
                if source == self.id() || self.sole_owner(&slots)? != source {
                    return Err(CommandError::SourceIsNotOwner);
                }
                // They would be claimed and on offer at once.
                if let Some(slot) = slots.intersection(&self.moves.outgoing()).iter().next() {
                    return Err(CommandError::AlreadyMigrating(slot));
                }
                self.start_import(request, id, slots, source);
                Ok(Release::Later)
            }
            _ => Err(CommandError::Syntax),
        }
    }

    pub(super) fn reply_migrations(&self, reply: &mut Reply<'_>) {
        let listing = self.moves.listing();
        reply.array(listing.len());
        for (job, state, message) in listing {
            let (operation, source, target) = match job.operation {
                Operation::Export => ("EXPORT", self.id(), job.peer),
                Operation::Import => ("IMPORT", job.peer, self.id()),
            };
            let ranges = job.slots.ranges().map(|(first, last)| format!("{first}-{last}"));
            let ranges = ranges.collect::<Vec<_>>().join(" ");
            let names = [
                ("name", job.id.0.as_str()),
                ("operation", operation),
                ("slot_ranges", &ranges),
                ("target_node", target.as_str()),
                ("source_node", source.as_str()),
            ];
            let times = [
                ("create_time", job.created_at),
                ("last_update_time", job.updated_at),
                ("last_ack_time", job.confirmed_at),
            ];
            let outcome = [("state", state), ("message", message)];
            // Nothing forks, so no page is copied on write.
            let sizes = [("cow_size", 0), ("remaining_repl_size", job.backlog_bytes)];
            reply.map(names.len() + times.len() + outcome.len() + sizes.len());
            names.into_iter().flat_map(<[_; 2]>::from).for_each(|text| reply.bulk(text));
            for (name, time) in times {
                reply.bulk(name);
                reply.integer(time.0 / 1000);
            }
            outcome.into_iter().flat_map(<[_; 2]>::from).for_each(|text| reply.bulk(text));
            for (name, bytes) in sizes {
                reply.bulk(name);
                reply.integer(bytes);
            }
        }
    }

    fn check_may_move_slots(&self) -> Result<(), CommandError> {
        match self.topology.transfers().next() {
            _ if !self.topology.me().is_master() => Err(CommandError::MigrationOnReplica),
            _ if !self.guard.is_open() => Err(CommandError::DataInDoubt),
            Some(_) => Err(CommandError::SlotsAreOpen),
            None => Ok(()),
        }
    }

    fn sole_owner(&self, slots: &SlotSet) -> Result<NodeId, CommandError> {
        let owner_of = |slot| self.topology.owner(slot).ok_or(CommandError::SlotUnserved(slot));
        let owner = owner_of(slots.iter().next().expect("a range has a slot"))?;
        match slots.without(&owner.slots).iter().next() {
            Some(other) => owner_of(other).and(Err(CommandError::SlotsOfSeveralShards)),
            None => Ok(owner.id),
        }
    }

    fn target(&self, name: &[u8]) -> Result<(NodeId, SocketAddr), CommandError> {
        let id = NodeId::parse(name).ok_or_else(|| CommandError::BadNodeName(text(name)))?;
        let node = self.topology.get(id).ok_or(CommandError::UnknownNodeName(id))?;
        match node.address.for_clients() {
            _ if id == self.id() => Err(CommandError::TargetIsMyself),
            _ if !node.is_master() => Err(CommandError::TargetIsReplica),
            Some(_) if node.lacks_moves() && !node.failed => {
                Err(CommandError::TargetLacksMoves(id))
            }
            Some(address) if !node.failed => Ok((id, address)),
            _ => Err(CommandError::TargetIsDown(id)),
        }
    }
}

fn expect_word(operands: &mut &[&[u8]], word: &str) -> Result<(), CommandError> {
    let found = operands.split_off_first().filter(|it| it.eq_ignore_ascii_case(word.as_bytes()));
    found.map(drop).ok_or(CommandError::Syntax)
}

/// Takes pairs of slots for as long as a number comes next.
fn take_ranges(operands: &mut &[&[u8]]) -> Result<SlotSet, CommandError> {
    let (mut ranges, mut slots) = (Vec::<(Slot, Slot)>::new(), SlotSet::EMPTY);
    while let [first, rest @ ..] = *operands
        && parse_i64(first).is_some()
    {
        let [last, rest @ ..] = rest else { return Err(CommandError::Syntax) };
        let (first, last) = (parse_slot(first)?, parse_slot(last)?);
        if first > last {
            return Err(CommandError::BackwardMoveRange(first, last));
        }
        if !first.through(last).all(|slot| slots.insert(slot)) {
            let earlier = ranges.iter().find(|(start, end)| first <= *end && *start <= last);
            return Err(CommandError::RangesOverlap((first, last), *earlier.expect("one has it")));
        }
        ranges.push((first, last));
        *operands = rest;
    }
    if ranges.is_empty() { Err(CommandError::NoRanges) } else { Ok(slots) }
}
