//! The target's side.

use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{SlotSet, UnixMillis};

use super::{Ending, Job, MoveId, Operation};
use crate::membership::RollCall;
use crate::topology::{Epoch, Node, Offer};
use crate::wire::{Body, Verdict};
use crate::{Bus, CommandError, Effect, NodeId, RequestId};

const OK: &[u8] = b"+OK\r\n";
const MIN_POLL_PERIOD: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Importing {
    pub job: Job,
    pub stage: Stage,
    /// The offset at which our replicas had all that the source has had confirmed.
    confirmed_offset: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Stage {
    /// The source may send no key before our replicas know what it is.
    Opening(RequestId, RollCall),
    Receiving,
    Confirming(Confirmation),
    /// The offer's epoch would also beat a replica that has replaced us, so they confirm first.
    Accepting(RollCall, Epoch),
    /// The slots are ours, but a successor might not know that yet, or the source have taken them
    /// back. The roll call begins once the claim is saved.
    Claiming(Option<RollCall>),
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
            Self::Opening(..) | Self::Receiving => "receiving-snapshot",
            Self::Confirming(_) => "waiting-for-paused",
            Self::Accepting(..) => "failover-requested",
            Self::Claiming(_) => "failover-granted",
        }
    }

    pub fn holds(&self) -> bool {
        matches!(self, Self::Claiming(_))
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
        self.note_arrivals();
        let job = self.open_job(id, Operation::Import, Arc::new(slots), source);
        self.outbox.push(Effect::StartImport(request, id, job.slots.clone()));
        let stage = Stage::Opening(request, self.start_roll_call());
        self.moves.imports.insert(id, Importing { job, stage, confirmed_offset: 0 });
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
        match self.moves.imports.get(&offer.id).map(|import| import.stage) {
            Some(Stage::Accepting(..) | Stage::Claiming(_)) => {}
            Some(Stage::Receiving) => {
                self.enter_import_stage(
                    offer.id,
                    Stage::Accepting(self.start_roll_call(), offer.epoch),
                );
            }
            _ => {
                self.fail_import(offer.id, "The source's offer came too late".into());
                self.judge_offer(source, offer);
            }
        }
    }

    /// Its import has ended, or was our old master's.
    fn judge_offer(&mut self, source: NodeId, offer: &Offer) {
        // They may have moved on from here, and then the source must not take them back.
        let later = (self.rivals(&offer.slots, offer.epoch))
            .find(|owner| owner.id != source && !self.is_of_my_shard(owner.id));
        // Had we taken them from this offer, ours would be the later one.
        let own_offers = self.topology.consignments().offers.iter();
        let outdated = own_offers.filter(|own| own.epoch < offer.epoch);
        let held = outdated
            .fold(SlotSet::clone(&self.topology.me().slots), |held, own| held.without(&own.slots));
        let body = match later {
            _ if offer.slots.intersects(&self.unconfirmed_claim()) => return,
            _ if offer.slots.intersects(&self.topology.my_claim().slots) => {
                Body::Verdict(offer.id, Verdict::Taken)
            }
            _ if offer.slots.intersects(&held) => return,
            Some(owner) => Body::Update {
                owner: owner.id,
                epoch: owner.config_epoch,
                slots: self.topology.claimed_by(owner),
            },
            None => Body::Verdict(offer.id, Verdict::Refused),
        };
        self.send_when_saved(source, body);
    }

    /// The masters that claim some of the slots at this epoch or a later one.
    fn rivals(&self, slots: &SlotSet, epoch: Epoch) -> impl Iterator<Item = &Node> {
        let later = self.topology.voters().filter(move |owner| owner.config_epoch >= epoch);
        later.filter(|owner| self.topology.claimed_by(owner).intersects(slots))
    }

    pub(super) fn run_import(&mut self, id: MoveId) {
        let Some(Importing { job, stage, .. }) = self.moves.imports.get(&id) else { return };
        let is_owner =
            |source: &Node| !source.failed && job.slots.without(&source.slots).is_empty();
        match *stage {
            Stage::Claiming(roll_call) => self.run_claim(id, roll_call),
            _ if !self.topology.get(job.peer).is_some_and(is_owner) => {
                self.fail_import(id, "The source has failed, or no longer owns the slots".into());
            }
            Stage::Opening(request, roll_call) => {
                if self.have_replicas_answered(roll_call) {
                    self.enter_import_stage(id, Stage::Receiving);
                    self.answer_when_saved(request, OK.into());
                }
            }
            Stage::Receiving => {}
            Stage::Confirming(confirmation) => self.run_confirmation(id, confirmation),
            Stage::Accepting(..) if self.failover.is_handing_over() => {
                self.fail_import(id, "The target is handing over to a replica".into());
            }
            Stage::Accepting(roll_call, epoch) => {
                if self.may_raise_epoch(roll_call) {
                    self.claim(id, epoch);
                }
            }
        }
    }

    fn claim(&mut self, id: MoveId, epoch: Epoch) {
        let Importing { job, confirmed_offset, .. } = &self.moves.imports[&id];
        let slots = job.slots.clone();
        if self.rivals(&slots, epoch).next().is_some() {
            return self.fail_import(id, "The source's offer came too late".into());
        }
        if self.live_replicas().iter().any(|&it| self.topology[it].offset < *confirmed_offset) {
            return self.fail_import(id, "A replica of the target lacks the keys".into());
        }
        self.topology.set_config_epoch(self.id(), epoch.max(self.topology.me().config_epoch));
        self.topology.assign(self.id(), &slots);
        self.enter_import_stage(id, Stage::Claiming(None));
    }

    fn run_confirmation(&mut self, id: MoveId, confirmation: Confirmation) {
        let mut behind = self.live_replicas();
        behind.retain(|&replica| self.topology[replica].offset < confirmation.offset);
        if behind.is_empty() {
            let import = self.enter_import_stage(id, Stage::Receiving);
            import.job.confirmed_at = confirmation.since;
            import.confirmed_offset = confirmation.offset;
            self.outbox.push(Effect::Answer(confirmation.request, OK.into()));
        } else if self.now >= confirmation.next_poll {
            behind.into_iter().for_each(|replica| self.ping(replica));
            let next_poll = self.now + MIN_POLL_PERIOD.max(self.now.since(confirmation.since) / 8);
            let stage = Stage::Confirming(Confirmation { next_poll, ..confirmation });
            self.enter_import_stage(id, stage);
        }
    }

    fn run_claim(&mut self, id: MoveId, roll_call: Option<RollCall>) {
        let Job { slots, peer, .. } = &self.moves.imports[&id].job;
        let (slots, source) = (slots.clone(), *peer);
        if !slots.without(&self.topology.me().slots).is_empty() {
            self.topology.unassign(&slots.intersection(&self.topology.me().slots));
            return self.end_import(id, Ending::Failed("A newer claim has prevailed".into()));
        }
        if !self.outbox.has_saved_claim_to(&slots) {
            return;
        }
        let roll_call = roll_call.unwrap_or_else(|| self.start_roll_call());
        let successor = self.topology.get(source).map(|it| self.topology.leader_of(it));
        let live_source = successor.filter(|it| !it.failed && it.id != self.id()).map(|it| it.id);
        let has_source_answered = self.have_all_answered(roll_call, live_source.as_slice());
        if self.have_replicas_answered(roll_call) && has_source_answered {
            self.end_import(id, Ending::Success);
            self.send_to_each(&[source], Body::Verdict(id, Verdict::Taken));
        } else {
            self.enter_import_stage(id, Stage::Claiming(Some(roll_call)));
        }
    }

    fn enter_import_stage(&mut self, id: MoveId, stage: Stage) -> &mut Importing {
        let import = self.moves.imports.get_mut(&id).expect("the import is under way");
        (import.stage, import.job.updated_at) = (stage, self.now);
        import
    }

    pub(super) fn end_import(&mut self, id: MoveId, ending: Ending) {
        let Importing { job, stage, .. } = self.moves.imports.remove(&id).expect("it is under way");
        if let Stage::Opening(request, _) | Stage::Confirming(Confirmation { request, .. }) = stage
        {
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
        let foreign = self.write_off(slots);
        if !foreign.is_empty() && self.topology.me().is_master() {
            self.outbox.push_after_table(Effect::DropKeys(Box::new(foreign)));
        }
    }
}
