//! Claims to roles and slots. The larger config epoch wins.

use slotwise_protocol::SlotSet;
use tracing::{debug, info};

use crate::topology::{Epoch, Node, Role, ShardId};
use crate::wire::{Body, Claim, Header};
use crate::{Bus, Effect, NodeId};

/// Why slots go to another master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Succession {
    Failover,
    Resharding,
}

impl Bus {
    /// A heartbeat's claim. `is_answer` says that it answers our last ping to the sender.
    pub(crate) fn on_claim(&mut self, sender: NodeId, claim: &Claim, is_answer: bool) {
        let node = &self.topology[sender];
        // An older epoch comes from an overtaken packet, or from a node that has moved to a master
        // with an older epoch. Only the answer to a new ping tells which. Likewise a replica may say
        // that it is a master at the same epoch because it was one, or because it has taken over.
        let is_news = is_answer && node.pings.answered > node.pings.epoch_taken;
        let is_tied_promotion =
            claim.epoch == node.config_epoch && claim.master.is_none() && !node.is_master();
        if (claim.epoch < node.config_epoch || is_tied_promotion) && !is_news {
            debug!("Doubting a claim by node {sender} at old epoch {}", claim.epoch);
            return self.ping(sender);
        }
        // Only an answer is sure to name its shard, which may owe us a verdict on those slots.
        if !node.has_answered() && self.topology.consignments().on_offer().intersects(&claim.slots)
        {
            return self.ping(sender);
        }
        match claim.master {
            None => self.accept_master(sender, claim.epoch, &claim.slots),
            Some(master) => self.accept_replica(sender, master, claim),
        }
        self.note_target_claim(sender, claim);
        if self.topology.leader_of(&self.topology[sender]).slots != claim.slots {
            self.correct(sender, claim);
        }
        self.note_collision(sender);
    }

    /// An UPDATE. Redis 7.0 never notices that a master has stopped claiming a slot. So if the
    /// source's epoch has passed the offer's, it names the source as the owner until we outrank that.
    pub(crate) fn on_correction(
        &mut self,
        from: &Header,
        owner: NodeId,
        epoch: Epoch,
        slots: &SlotSet,
    ) {
        let is_doubtful = !from.from_slotwise
            && self.topology.peer(owner).is_some_and(|node| node.is_master())
            && self
                .moves
                .arrivals()
                .intersection(slots)
                .intersects(&self.topology.my_leader().slots);
        if !is_doubtful {
            self.on_update(owner, epoch, slots);
        } else if self.topology.me().is_master() && epoch >= self.topology.me().config_epoch {
            self.topology.observe_epoch(epoch);
            self.seek_new_epoch(Some(owner));
        }
    }

    /// A third node's word that `owner` is a master with these slots.
    fn on_update(&mut self, owner: NodeId, epoch: Epoch, slots: &SlotSet) {
        if self.topology.peer(owner).is_some_and(|node| node.config_epoch < epoch) {
            // It tells of no offer, for which our master may have stopped claiming some.
            let master = self.topology.my_master().filter(|master| master.id == owner);
            self.failover.may_have_missed_offer |=
                master.is_some_and(|it| !self.topology.claimed_by(it).without(slots).is_empty());
            self.accept_master(owner, epoch, slots);
        }
    }

    /// Sends an UPDATE about each owner that has superseded part of the claim, and returns
    /// whether there is any.
    pub(crate) fn correct(&mut self, claimant: NodeId, claim: &Claim) -> bool {
        let newer = (self.topology.voters()).filter(|owner| {
            owner.config_epoch > claim.epoch && owner.slots.intersects(&claim.slots)
        });
        let updates: Vec<_> = newer
            .map(|owner| (owner.id, owner.config_epoch, self.topology.claimed_by(owner)))
            .filter(|(_, _, slots)| slots.intersects(&claim.slots))
            .collect();
        let is_superseded = !updates.is_empty();
        for (owner, epoch, slots) in updates.into_iter().filter(|(owner, ..)| *owner != claimant) {
            self.send_when_saved(claimant, Body::Update { owner, epoch, slots });
        }
        is_superseded
    }

    fn accept_replica(&mut self, id: NodeId, master: NodeId, claim: &Claim) {
        if master == id {
            return;
        }
        // A master that steps down names its successor, so its slots need never be without owner.
        if self.topology[id].is_voter() {
            self.on_update(master, claim.epoch, &claim.slots);
        }
        let is_new = self.topology[id].role.master() != Some(master);
        self.topology.set_role(id, Role::Replica(Some(master)));
        self.take_epoch(id, claim.epoch);
        if is_new {
            self.topology[id].pings.epoch_taken = self.last_ping;
        }
        if is_new && master == self.id() {
            self.brief_replicas();
        }
    }

    fn accept_master(&mut self, id: NodeId, epoch: Epoch, claimed: &SlotSet) {
        let former_master = self.topology[id].role.master();
        self.topology.set_role(id, Role::Master);
        match former_master.and_then(|master| self.topology.get(master)) {
            // It was reset, not promoted.
            Some(former) if claimed.is_empty() && epoch <= former.config_epoch => {
                self.topology.edit(id).shard = ShardId(NodeId::random(&mut self.rng));
            }
            Some(former) => {
                let former = former.id;
                self.redirect_transfers(former, id);
                self.note_successor(former, id, epoch, claimed);
            }
            None => {}
        }
        if self.take_epoch(id, epoch) {
            self.note_rival_epoch(id, epoch);
        }
        if self.topology.note_claimed(id, claimed) {
            // The packet may have been overtaken by the one that first claimed those slots.
            self.ping(id);
        }
        if claimed.without(&self.topology[id].slots).is_empty() {
            return;
        }
        // A takeover may land on the epoch of the master that it replaces, and is still the later.
        let prevails = |owner: &&Node| {
            owner.config_epoch > epoch
                || owner.config_epoch == epoch && Some(owner.id) != former_master
        };
        let contested = claimed
            .without(&self.imports_not_from(id))
            .without(&self.reserved_against(id, epoch, claimed));
        let won = (self.topology.voters().filter(prevails))
            .fold(contested, |won, owner| won.without(&self.topology.claimed_by(owner)));
        if !won.is_empty() {
            let is_failover = self.topology.my_leader().slots.intersection(&won) == *claimed;
            let succession =
                if is_failover { Succession::Failover } else { Succession::Resharding };
            self.hand_over(id, &won, succession);
        }
    }

    /// Returns whether the epoch is news.
    fn take_epoch(&mut self, id: NodeId, epoch: Epoch) -> bool {
        let is_news = self.topology[id].config_epoch != epoch;
        if is_news {
            self.topology.set_config_epoch(id, epoch);
            self.topology[id].pings.epoch_taken = self.last_ping;
        }
        is_news
    }

    pub(crate) fn hand_over(&mut self, winner: NodeId, won: &SlotSet, succession: Succession) {
        let leader = self.topology.my_leader();
        let (leader, lost) = (leader.id, leader.slots.intersection(won));
        self.topology.assign(winner, won);
        if lost.is_empty() {
            return;
        }
        let is_failover = succession == Succession::Failover || self.is_of_my_shard(winner);
        let may_follow = is_failover || self.settings.allow_replica_migration;
        if self.topology[leader].slots.is_empty() && may_follow {
            info!("Node {winner} has taken the last slots of this shard");
            self.follow(winner);
        } else if leader == self.id() {
            info!("Node {winner} has taken {} of this node's slots", lost.len());
            self.close_transfers(&lost);
            self.outbox.push_after_table(Effect::DropKeys(Box::new(lost)));
        }
    }
}
