//! The target's side.

use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{SlotSet, UnixMillis};

use super::{Ending, Job, MoveId, Operation};
use crate::membership::RollCall;
use crate::topology::{Node, Offer};
use crate::wire::{Body, Verdict};
use crate::{Bus, CommandError, Effect, NodeId, RequestId};

const MIN_POLL_PERIOD: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Importing {
    pub job: Job,
    pub stage: Stage,
}

#[derive(Clone, Debug)]
pub(super) enum Stage {
    Receiving,
    Confirming(Confirmation),
    /// The slots are ours, but a successor might not know that yet.
    Claiming {
        /// It begins once the claim is saved.
        roll_call: Option<RollCall>,
        replicas: Vec<NodeId>,
    },
}

/// The source waits to hear that our replicas have all that it has sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Confirmation {
    request: RequestId,
    offset: u64,
    since: UnixMillis,
    next_poll: UnixMillis,
}

impl Stage {
    /// Valkey's name for the like of it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Receiving => "receiving-snapshot",
            Self::Confirming(_) => "waiting-for-paused",
            Self::Claiming { .. } => "failover-granted",
        }
    }

    pub fn holds(&self) -> bool {
        matches!(self, Self::Claiming { .. })
    }
}

impl Bus {
    /// The source has given up any earlier import of these slots, even if we have not heard.
    pub(crate) fn start_import(
        &mut self,
        request: RequestId,
        id: MoveId,
        slots: SlotSet,
        source: NodeId,
    ) {
        let stale = (self.moves.imports.values())
            .filter(|it| it.job.id == id || it.job.slots.intersects(&slots));
        for stale in stale.map(|it| it.job.id).collect::<Vec<_>>() {
            self.fail_import(stale, "The source has started over".into());
        }
        let incoming = self.topology.consignments().incoming.union(&slots);
        self.topology.edit_consignments().incoming = Arc::new(incoming);
        self.brief_replicas();
        let job = self.open_job(id, Operation::Import, Arc::new(slots), source);
        self.outbox.push(Effect::StartImport(request, id, job.slots.clone()));
        self.moves.imports.insert(id, Importing { job, stage: Stage::Receiving });
    }

    pub(crate) fn confirm_import(
        &mut self,
        id: MoveId,
        request: RequestId,
    ) -> Result<(), CommandError> {
        let import = self.moves.imports.get_mut(&id);
        let import = import.filter(|it| matches!(it.stage, Stage::Receiving));
        let (offset, now) = (self.replication.offset.unwrap_or(0), self.now);
        import.ok_or(CommandError::NoSuchImport)?.stage =
            Stage::Confirming(Confirmation { request, offset, since: now, next_poll: now });
        Ok(())
    }

    pub(crate) fn is_confirming_import(&self) -> bool {
        self.moves.imports.values().any(|it| matches!(it.stage, Stage::Confirming(_)))
    }

    /// Does nothing once the slots are claimed, as the source's link has no more to bring.
    pub(crate) fn fail_import(&mut self, id: MoveId, reason: String) {
        if self.moves.imports.get(&id).is_some_and(|import| !import.stage.holds()) {
            self.end_import(id, Ending::Failed(reason));
        }
    }

    /// The source repeats its offer until it has a verdict, and so does its successor.
    pub(crate) fn on_offer(&mut self, source: NodeId, offer: &Offer) {
        if !self.topology.me().is_master() || !self.guard.is_open() {
            return;
        }
        let outranks = |owner: &Node| {
            owner.config_epoch >= offer.epoch
                && self.topology.claimed_by(owner).intersects(&offer.slots)
        };
        match self.moves.imports.get(&offer.id).map(|import| &import.stage) {
            Some(Stage::Claiming { .. }) => {}
            Some(Stage::Receiving) if !self.topology.voters().any(outranks) => self.claim(offer),
            _ => {
                self.fail_import(offer.id, "The source's offer came too late".into());
                let has_slots = offer.slots.intersects(&self.topology.me().slots);
                let verdict = if has_slots { Verdict::Taken } else { Verdict::Refused };
                self.send_when_saved(source, Body::Verdict(offer.id, verdict));
            }
        }
    }

    fn claim(&mut self, offer: &Offer) {
        let slots = self.moves.imports[&offer.id].job.slots.clone();
        self.topology.set_config_epoch(self.id(), offer.epoch.max(self.topology.me().config_epoch));
        self.topology.assign(self.id(), &slots);
        let replicas = self.live_replicas();
        self.enter_import_stage(offer.id, Stage::Claiming { roll_call: None, replicas });
    }

    pub(super) fn run_import(&mut self, id: MoveId) {
        let Some(Importing { job, stage }) = self.moves.imports.get(&id) else { return };
        let is_owner =
            |source: &Node| !source.failed && job.slots.without(&source.slots).is_empty();
        match stage.clone() {
            Stage::Claiming { roll_call, replicas } => self.run_claim(id, roll_call, replicas),
            _ if !self.topology.get(job.peer).is_some_and(is_owner) => {
                self.fail_import(id, "The source has failed, or no longer owns the slots".into());
            }
            Stage::Confirming(confirmation) => self.run_confirmation(id, confirmation),
            Stage::Receiving => {}
        }
    }

    fn run_confirmation(&mut self, id: MoveId, confirmation: Confirmation) {
        let mut behind = self.live_replicas();
        behind.retain(|&replica| self.topology[replica].offset < confirmation.offset);
        if behind.is_empty() {
            self.enter_import_stage(id, Stage::Receiving).job.confirmed_at = confirmation.since;
            self.outbox.push(Effect::Answer(confirmation.request, b"+OK\r\n".into()));
        } else if self.now >= confirmation.next_poll {
            behind.into_iter().for_each(|replica| self.ping(replica));
            let next_poll = self.now + MIN_POLL_PERIOD.max(self.now.since(confirmation.since) / 8);
            let stage = Stage::Confirming(Confirmation { next_poll, ..confirmation });
            self.enter_import_stage(id, stage);
        }
    }

    fn run_claim(&mut self, id: MoveId, roll_call: Option<RollCall>, replicas: Vec<NodeId>) {
        let Job { slots, peer, .. } = &self.moves.imports[&id].job;
        let (slots, source) = (slots.clone(), *peer);
        let is_promoted = |&id: &NodeId| self.topology.get(id).is_some_and(|it| it.is_voter());
        if replicas.iter().any(is_promoted) || !slots.without(&self.topology.me().slots).is_empty()
        {
            self.topology.unassign(&slots.intersection(&self.topology.me().slots));
            return self.end_import(id, Ending::Failed("A newer claim has prevailed".into()));
        }
        if !self.outbox.has_saved_claim_to(&slots) {
            return;
        }
        let roll_call = roll_call.unwrap_or_else(|| self.start_roll_call());
        if self.have_all_answered(roll_call, &self.live_replicas()) {
            self.end_import(id, Ending::Success);
            self.send_to_each(&[source], Body::Verdict(id, Verdict::Taken));
        } else {
            self.enter_import_stage(id, Stage::Claiming { roll_call: Some(roll_call), replicas });
        }
    }

    fn enter_import_stage(&mut self, id: MoveId, stage: Stage) -> &mut Importing {
        let import = self.moves.imports.get_mut(&id).expect("the import is under way");
        (import.stage, import.job.updated_at) = (stage, self.now);
        import
    }

    pub(super) fn end_import(&mut self, id: MoveId, ending: Ending) {
        let Importing { job, stage } = self.moves.imports.remove(&id).expect("it is under way");
        if let Stage::Confirming(Confirmation { request, .. }) = stage {
            let error = format!("-ERR {}\r\n", ending.message());
            self.outbox.push(Effect::Answer(request, error.into()));
        }
        self.outbox.push(Effect::StopImport(id));
        self.discard_incoming(&job.slots);
        self.close_job(job, ending);
    }

    /// Drops the keys of those of the slots that have not become ours.
    pub(super) fn discard_incoming(&mut self, slots: &SlotSet) {
        let incoming = self.topology.consignments().incoming.without(slots);
        self.topology.edit_consignments().incoming = Arc::new(incoming);
        self.brief_replicas();
        let foreign = slots.without(&self.topology.me().slots);
        if !foreign.is_empty() {
            self.outbox.push_after_table(Effect::DropKeys(Box::new(foreign)));
        }
    }
}
