//! The source's side, from the offer to the verdict.
//!
//! The offer names the epoch at which the target may claim the slots. So a source that takes them
//! back at a later one outranks any claim that a failed target may yet come back with.

use slotwise_protocol::UnixMillis;

use super::export::{Exporting, Stage};
use super::{Ending, MoveId, Operation};
use crate::membership::RollCall;
use crate::slots::Succession;
use crate::topology::{Epoch, Node, Offer};
use crate::wire::{Body, Header, Verdict};
use crate::{Bus, NodeId, TICK};

#[derive(Clone, Copy, Debug)]
pub(super) enum Parley {
    /// The offer is on its way to our disk and our replicas.
    Briefing(RollCall),
    Asking {
        last_asked: Option<UnixMillis>,
    },
    /// A new epoch would also beat a replica that has replaced us, so they confirm first.
    TakingBack(RollCall, &'static str),
}

impl Bus {
    pub(super) fn make_offer(&mut self, id: MoveId) {
        let job = &self.moves.exports[&id].job;
        let (slots, to) = (job.slots.clone(), job.peer);
        let offer = Offer { id, slots, to, epoch: self.topology.open_epoch() };
        self.topology.edit_consignments().offers.push(offer);
        self.enter_export_stage(id, Stage::Offered(Parley::Briefing(self.start_roll_call())));
    }

    pub(super) fn resume_export(&mut self, Offer { id, slots, to, .. }: Offer) {
        let job = self.open_job(id, Operation::Export, slots, to);
        let stage = Stage::Offered(Parley::Briefing(self.start_roll_call()));
        self.moves.exports.insert(id, Exporting { job, stage });
    }

    pub(super) fn run_parley(&mut self, id: MoveId, parley: Parley) {
        let offer = self.offer(id).expect("an offered export has its offer").clone();
        match parley {
            Parley::Briefing(roll_call) => {
                if self.is_confirmed_master(roll_call) && self.outbox.has_saved_offer(id) {
                    self.run_parley(id, Parley::Asking { last_asked: None });
                }
            }
            Parley::Asking { last_asked } => match self.decider(&offer).map(|node| node.id) {
                None => self.take_back(id, "The target has failed, and no replica can replace it"),
                Some(_) if last_asked.is_some_and(|at| self.now.since(at) < TICK) => {}
                Some(to) => {
                    self.send_to_each(&[to], Body::Offer(offer));
                    let asking = Parley::Asking { last_asked: Some(self.now) };
                    self.enter_export_stage(id, Stage::Offered(asking));
                }
            },
            Parley::TakingBack(roll_call, reason) => {
                if self.is_confirmed_master(roll_call) {
                    self.end_export(id, Ending::Failed(reason.into()));
                    self.topology.assign(self.id(), &offer.slots);
                    self.take_new_epoch();
                }
            }
        }
    }

    pub(crate) fn on_verdict(&mut self, header: &Header, id: MoveId, verdict: Verdict) {
        let stage = self.moves.exports.get(&id).map(|export| export.stage);
        let (Some(Stage::Offered(Parley::Asking { .. })), Some(offer)) = (stage, self.offer(id))
        else {
            return;
        };
        let (slots, sender) = (offer.slots.clone(), header.sender);
        if self.decider(offer).is_none_or(|node| node.id != sender || !node.is_master()) {
            return;
        }
        match verdict {
            Verdict::Refused => self.take_back(id, "The target gave up before it took the slots"),
            Verdict::Taken => {
                self.end_export(id, Ending::Success);
                let still_ours = slots.intersection(&self.topology.me().slots);
                self.hand_over(sender, &still_ours, Succession::Resharding);
                self.on_claim(sender, &header.claim, false);
            }
        }
    }

    /// A replica has been promoted in place of its master, which may be at either end of an offer.
    pub(crate) fn note_successor(&mut self, former: NodeId, successor: NodeId, epoch: Epoch) {
        let (leader, offers) = (self.topology.my_leader(), &self.topology.consignments().offers);
        // Its claim leaves out the slots on offer, and they would keep the old master a master.
        if former == leader.id && epoch > leader.config_epoch && !offers.is_empty() {
            let slots = leader.slots.clone();
            self.hand_over(successor, &slots, Succession::Failover);
        } else if offers.iter().any(|offer| offer.to == former) {
            let offers = self.topology.edit_consignments().offers.iter_mut();
            offers.filter(|offer| offer.to == former).for_each(|offer| offer.to = successor);
        }
    }

    fn take_back(&mut self, id: MoveId, reason: &'static str) {
        let parley = Parley::TakingBack(self.start_roll_call(), reason);
        self.enter_export_stage(id, Stage::Offered(parley));
        self.run_parley(id, parley);
    }

    fn offer(&self, id: MoveId) -> Option<&Offer> {
        self.topology.consignments().offers.iter().find(|offer| offer.id == id)
    }

    /// The master of the target's shard, unless nobody is left to speak for that.
    fn decider(&self, offer: &Offer) -> Option<&Node> {
        let master = self.topology.leader_of(self.topology.get(offer.to)?);
        let may_be_replaced = || master.is_voter() && self.contenders(master.id).next().is_some();
        (master.id != self.id() && (!master.failed || may_be_replaced())).then_some(master)
    }

    fn is_confirmed_master(&mut self, roll_call: RollCall) -> bool {
        self.have_all_answered(roll_call, &self.live_replicas()) && self.guard.is_open()
    }
}
