//! How migrations go on after a restart, or a failover at either end.

use slotwise_protocol::SlotSet;

use super::Ending;
use crate::slots::Succession;
use crate::topology::{Consignments, Epoch};
use crate::{Bus, NodeId};

impl Bus {
    /// This node is no master any more, or not of the same cluster.
    pub(crate) fn abandon_moves(&mut self, reason: &str) {
        while let Some(&id) = self.moves.exports.keys().next() {
            self.end_export(id, Ending::Failed(reason.into()));
        }
        while let Some(&id) = self.moves.imports.keys().next() {
            self.end_import(id, Ending::Failed(reason.into()));
        }
        self.topology.edit_consignments().clear();
        self.moves.inherited = None;
    }

    /// After a restart or a promotion, the offers go on and the keys of imports are of no use. Nor
    /// are those of earlier migrations, whose deletion our data may be too old to show.
    pub(crate) fn resume_moves(&mut self) {
        self.note_arrivals();
        if !self.topology.me().is_master() {
            return;
        }
        let Consignments { incoming, departed, offers } = self.topology.consignments().clone();
        offers.into_iter().for_each(|offer| self.resume_export(offer));
        let claimed = self.unconfirmed_claim();
        self.moves.inherited = (!claimed.is_empty()).then(|| self.start_roll_call());
        let worthless = incoming.union(&departed).without(&claimed);
        if !worthless.is_empty() {
            self.discard_incoming(&worthless);
        }
    }

    /// The source may have taken the slots back meanwhile, or a replica replaced us without them.
    pub(super) fn confirm_inherited_claim(&mut self) {
        if let Some(roll_call) = self.moves.inherited
            && self.have_replicas_answered(roll_call)
            && self.state.has_majority()
            && !self.must_wait_for_news()
        {
            self.moves.inherited = None;
            let importing = self.moves.imports.values().map(|import| &import.job.slots);
            let importing = importing.fold(SlotSet::EMPTY, |all, slots| all.union(slots));
            self.discard_incoming(&self.topology.consignments().incoming.without(&importing));
        }
    }

    pub(crate) fn note_arrivals(&mut self) {
        self.moves.arrivals = self.moves.arrivals.union(&self.topology.consignments().incoming);
    }

    /// A migration of the slots has ended. Returns those that are not ours.
    pub(super) fn write_off(&mut self, slots: &SlotSet) -> SlotSet {
        let foreign = slots.without(&self.topology.me().slots);
        self.topology.edit_consignments().add_departed(&foreign);
        self.brief_replicas();
        foreign
    }

    /// A replica has been promoted in place of its master, which may be at either end of an offer.
    pub(crate) fn note_successor(
        &mut self,
        former: NodeId,
        successor: NodeId,
        epoch: Epoch,
        claimed: &SlotSet,
    ) {
        let (leader, consignments) = (self.topology.my_leader(), self.topology.consignments());
        let undecided = consignments.on_offer().union(&self.moves.held());
        let undecided = undecided.union(&consignments.incoming).intersection(&leader.slots);
        // Its claim may leave those out, and they would keep the old master a master. If it leaves
        // out others too, it has missed a migration, and the old master is still needed.
        let is_whole =
            self.topology.claimed_by(leader).without(&undecided).without(claimed).is_empty();
        if former == leader.id && epoch >= leader.config_epoch && !undecided.is_empty() && is_whole
        {
            let slots = leader.slots.clone();
            self.hand_over(successor, &slots, Succession::Failover);
        } else if consignments.offers.iter().any(|offer| offer.to == former) {
            let offers = self.topology.edit_consignments().offers.iter_mut();
            offers.filter(|offer| offer.to == former).for_each(|offer| offer.to = successor);
        }
    }

    /// What our replicas are to know. An offer that we have taken back stands for them until our
    /// heartbeats claim its slots again.
    pub(crate) fn consignments_to_share(&self) -> Consignments {
        let mut shared = self.topology.consignments().clone();
        for offer in self.outbox.saved_offers() {
            if offer.slots.intersects(&self.topology.me().slots)
                && shared.offers.iter().all(|it| it.id != offer.id)
            {
                shared.offers.push(offer.clone());
            }
        }
        shared
    }
}
