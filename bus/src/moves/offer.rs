//! The source's side, from the offer to the verdict.
//!
//! The offer names the epoch at which the target may claim the slots. So a source that takes them
//! back at a later one outranks any claim that a failed target may yet come back with.

use std::sync::Arc;

use slotwise_protocol::{SlotSet, UnixMillis};

use super::export::{Exporting, Stage};
use super::{Ending, MoveId, Operation};
use crate::membership::RollCall;
use crate::slots::Succession;
use crate::topology::{Epoch, Node, Offer};
use crate::wire::{Body, Claim, Header, Verdict};
use crate::{Bus, NodeId, TICK};

#[derive(Clone, Copy, Debug)]
pub(super) enum Parley {
    /// The offer is on its way to our disk and our replicas.
    Briefing(RollCall),
    Asking {
        last_asked: Option<UnixMillis>,
    },
    /// A new epoch would beat a replica that has replaced us or the target, so they confirm first.
    TakingBack(RollCall, Setback),
    /// The offer is withdrawn. Until our disk and our replicas have that, it could come back.
    Reclaiming(Option<RollCall>, Setback),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Setback {
    #[error("The target gave up before it took the slots")]
    Refused,
    #[error("The target has failed, and no replica can replace it")]
    TargetFailed,
    #[error("The target was replaced by a node that lacks atomic migration")]
    ForeignSuccessor,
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
        // The target may have claimed the slots while we were away, and served them.
        self.moves.exports.insert(id, Exporting { job, stage, is_claimed: true });
    }

    pub(super) fn run_parley(&mut self, id: MoveId, parley: Parley) {
        let ours = self.moves.exports[&id].job.slots.intersection(&self.topology.me().slots);
        match parley {
            _ if ours.is_empty() => {
                let slots = self.moves.exports[&id].job.slots.clone();
                self.end_export(id, Ending::Success);
                self.write_off(&slots);
            }
            Parley::Briefing(roll_call) => {
                if self.have_replicas_answered(roll_call) && self.outbox.has_saved_offer(id) {
                    self.enter_parley(id, Parley::Asking { last_asked: None });
                }
            }
            Parley::Asking { last_asked } => self.ask(id, ours, last_asked),
            Parley::TakingBack(_, setback)
                if setback != Setback::Refused && self.setback(id) != Some(setback) =>
            {
                self.enter_parley(id, Parley::Asking { last_asked: None });
            }
            Parley::TakingBack(roll_call, setback) => {
                let witnesses = self.witnesses(id, setback);
                let have_answered = self.have_all_answered(roll_call, &witnesses);
                if self.may_raise_epoch(roll_call) && have_answered {
                    self.topology.edit_consignments().offers.retain(|offer| offer.id != id);
                    self.take_new_epoch();
                    self.enter_parley(id, Parley::Reclaiming(None, setback));
                }
            }
            Parley::Reclaiming(None, setback) => {
                if self.outbox.has_saved_claim_to(&ours) {
                    self.enter_parley(
                        id,
                        Parley::Reclaiming(Some(self.start_roll_call()), setback),
                    );
                }
            }
            Parley::Reclaiming(Some(roll_call), setback) => {
                if self.have_replicas_answered(roll_call) {
                    self.end_export(id, Ending::Failed(setback.to_string()));
                }
            }
        }
    }

    fn ask(&mut self, id: MoveId, ours: SlotSet, last_asked: Option<UnixMillis>) {
        if let Some(setback) = self.setback(id) {
            return self.enter_parley(id, Parley::TakingBack(self.start_roll_call(), setback));
        }
        if let Some(to) = self.decider(id).map(|node| node.id)
            && last_asked.is_none_or(|at| self.now.since(at) >= TICK)
        {
            let offer = Offer { slots: Arc::new(ours), ..*self.offer(id) };
            self.send_to_each(&[to], Body::Offer(offer));
            self.enter_parley(id, Parley::Asking { last_asked: Some(self.now) });
        }
    }

    pub(crate) fn on_verdict(&mut self, header: &Header, id: MoveId, verdict: Verdict) {
        let stage = self.moves.exports.get(&id).map(|export| export.stage);
        let Some(Stage::Offered(parley @ (Parley::Asking { .. } | Parley::TakingBack(..)))) = stage
        else {
            return;
        };
        let sender = header.sender;
        if self.decider(id).is_none_or(|node| node.id != sender || !node.is_master()) {
            return;
        }
        match (verdict, parley) {
            (Verdict::Refused, Parley::TakingBack(_, Setback::Refused)) => {}
            (Verdict::Refused, _) => {
                self.enter_parley(id, Parley::TakingBack(self.start_roll_call(), Setback::Refused));
            }
            (Verdict::Taken, _) => {
                let ours = self.offer(id).slots.intersection(&self.topology.me().slots);
                let taken = ours.intersection(&header.claim.slots);
                if taken == ours {
                    self.end_export(id, Ending::Success);
                }
                self.hand_over(sender, &taken, Succession::Resharding);
                if self.topology.me().is_master() {
                    self.write_off(&taken);
                }
                self.on_claim(sender, &header.claim, false);
            }
        }
    }

    /// The target's replicas repeat its claim, and so show whether they would take the slots over.
    pub(crate) fn note_target_claim(&mut self, sender: NodeId, claim: &Claim) {
        for offer in &self.topology.consignments().offers {
            if self.is_of_target_shard(sender, offer)
                && claim.slots.intersects(&offer.slots)
                && let Some(export) = self.moves.exports.get_mut(&offer.id)
            {
                export.is_claimed = true;
            }
        }
    }

    /// The slots on offer that this claim cannot take from us. The target's shard needs its verdict
    /// for that. Anyone else has them from there or from a successor of ours, or is out of date. So
    /// is a master that was taking them back, and has yet to hear that it has been replaced.
    pub(crate) fn reserved_against(
        &self,
        claimant: NodeId,
        epoch: Epoch,
        claimed: &SlotSet,
    ) -> SlotSet {
        let owes_verdict = |offer| {
            self.is_of_target_shard(claimant, offer) && !self.topology[claimant].lacks_moves()
        };
        let leader = self.topology.my_leader();
        let kept = leader.slots.without(&self.topology.consignments().on_offer());
        let is_replaced =
            claimant != leader.id && epoch <= leader.config_epoch && claimed.intersects(&kept);
        let offers = self.topology.consignments().offers.iter();
        let reserved =
            offers.filter(|offer| epoch < offer.epoch || owes_verdict(offer) || is_replaced);
        reserved.fold(SlotSet::EMPTY, |all, offer| all.union(&offer.slots))
    }

    fn is_of_target_shard(&self, id: NodeId, offer: &Offer) -> bool {
        self.topology.get(offer.to).is_some()
            && self.topology.shard_of(id) == self.topology.shard_of(offer.to)
    }

    fn enter_parley(&mut self, id: MoveId, parley: Parley) {
        self.enter_export_stage(id, Stage::Offered(parley));
        self.run_parley(id, parley);
    }

    fn offer(&self, id: MoveId) -> &Offer {
        let mut offers = self.topology.consignments().offers.iter();
        offers.find(|offer| offer.id == id).expect("the slots are on offer")
    }

    /// The master of the target's shard.
    fn decider(&self, id: MoveId) -> Option<&Node> {
        let target = self.topology.get(self.offer(id).to)?;
        Some(self.topology.leader_of(target)).filter(|master| master.id != self.id())
    }

    /// Why no verdict will come.
    fn setback(&self, id: MoveId) -> Option<Setback> {
        let Some(master) = self.decider(id) else { return Some(Setback::TargetFailed) };
        if !master.failed {
            return master.lacks_moves().then_some(Setback::ForeignSuccessor);
        }
        // Replicas that are cut off with it may have confirmed writes to the slots.
        let may_be_replaced = if self.moves.exports[&id].is_claimed {
            self.topology.replicas_of(master.id).next().is_some()
        } else {
            master.is_voter() && self.contenders(master.id).next().is_some()
        };
        (!may_be_replaced).then_some(Setback::TargetFailed)
    }

    /// Those whose next heartbeat may yet show that the target has claimed the slots.
    fn witnesses(&self, id: MoveId, setback: Setback) -> Vec<NodeId> {
        match (self.decider(id), setback) {
            (Some(master), Setback::ForeignSuccessor) => vec![master.id],
            (Some(master), Setback::TargetFailed) => {
                self.contenders(master.id).map(|node| node.id).collect()
            }
            (None, _) | (_, Setback::Refused) => Vec::new(),
        }
    }
}
