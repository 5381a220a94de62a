//! Changes of our own role.

use tracing::info;

use super::{Election, Haste};
use crate::topology::{Epoch, Role, ShardId};
use crate::{Bus, Effect, History, NodeId, RoleChange};

impl Bus {
    /// Our replication offset, unless we are a replica whose data is not its shard's.
    pub(crate) fn offset(&self) -> Option<u64> {
        let synced_with = self.replication.synced_with;
        let is_synced = synced_with.is_some_and(|master| self.failover.lineage.contains(&master));
        self.replication.offset.filter(|_| is_synced || self.topology.me().is_master())
    }

    pub(crate) fn is_of_my_shard(&self, id: NodeId) -> bool {
        self.topology.shard_of(id) == self.topology.shard_of(self.id())
    }

    pub(crate) fn report_role(&mut self, history: History) {
        let role = self.topology.my_master().map_or(RoleChange::Master, |master| {
            let address = master.address.for_clients();
            RoleChange::Replica { master: master.id, address, history }
        });
        self.outbox.push(Effect::Role(role));
    }

    pub(crate) fn follow(&mut self, master: NodeId) {
        if self.topology.me().role.master() == Some(master) {
            return;
        }
        info!("This node now replicates node {master}");
        let history = if self.is_of_my_shard(master) { History::Shared } else { History::Void };
        let starts_over = history == History::Void || self.topology.me().is_master();
        // First, so that we no longer brief replicas or drop keys: both are the new master's job.
        self.change_role(Role::Replica(Some(master)), history);
        if starts_over {
            self.failover.lineage.clear();
            self.topology.edit_open_slots().clear();
            self.abandon_moves("This node is no longer a master");
        }
        self.failover.lineage.retain(|earlier| *earlier != master);
        self.failover.lineage.push(master);
    }

    /// Takes our master's place. Peers hear of it once it is saved.
    pub(super) fn promote(&mut self, epoch: Epoch) {
        let master = self.topology.my_leader();
        let slots = if self.failover.may_have_missed_offer {
            master.slots.clone()
        } else {
            self.topology.claimed_by(master)
        };
        let slots = slots.union(&self.topology.consignments().on_offer());
        self.change_role(Role::Master, History::Shared);
        self.topology.set_config_epoch(self.id(), epoch);
        self.topology.assign(self.id(), &slots);
        self.resume_transfers();
        self.resume_moves();
    }

    /// Stops being a replica, and becomes a master without slots in a shard of our own.
    pub(crate) fn secede(&mut self) {
        self.change_role(Role::Master, History::Void);
        self.topology.edit(self.id()).shard = ShardId(NodeId::random(&mut self.rng));
        self.topology.edit_open_slots().clear();
        self.abandon_moves("This node has left its shard");
    }

    fn change_role(&mut self, role: Role, history: History) {
        self.topology.set_role(self.id(), role);
        self.report_role(history);
        self.end_manual_failover();
        self.failover.election = Election::Idle;
        self.failover.haste = Haste::Untried;
        self.failover.may_have_missed_offer = false;
    }

    /// Leaves no replica of a replica, and no ring of them: its smallest ID becomes their master.
    pub(crate) fn follow_the_top_master(&mut self) {
        let mut chain = vec![self.id()];
        let mut node = self.topology.me();
        while let Some(master) = self.topology.master_of(node) {
            if master.is_master() {
                return self.follow(master.id);
            }
            if chain.contains(&master.id) {
                if master.id == self.id() && chain.iter().all(|id| *id >= self.id()) {
                    info!("This node is in a ring of replicas, and becomes their master");
                    self.secede();
                }
                return;
            }
            chain.push(master.id);
            node = master;
        }
    }
}
