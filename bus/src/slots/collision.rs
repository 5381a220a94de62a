//! Epoch collisions: of two masters with one config epoch, the smaller ID takes a new one.
//!
//! A new epoch beats every claim so far, including that of a replica which took over while this
//! master was away. So a master first has each of its replicas confirm that it still is one.

use tracing::debug;

use crate::membership::RollCall;
use crate::topology::{Epoch, Node};
use crate::{Bus, NodeId};

#[derive(Clone, Copy, Debug)]
pub struct Collision {
    epoch: Epoch,
    roll_call: RollCall,
    /// A master that is said to own some of our slots, and is asked too.
    rival: Option<NodeId>,
}

impl Bus {
    pub(super) fn note_collision(&mut self, sender: NodeId) {
        let (me, other) = (self.topology.me(), &self.topology[sender]);
        let epoch = me.config_epoch;
        if me.is_master() && other.is_master() && other.config_epoch == epoch && me.id < other.id {
            self.seek_new_epoch(None);
        }
    }

    pub(super) fn seek_new_epoch(&mut self, rival: Option<NodeId>) {
        let (epoch, roll_call) = (self.topology.me().config_epoch, self.start_roll_call());
        self.collision.get_or_insert(Collision { epoch, roll_call, rival });
        self.resolve_collision();
    }

    pub(crate) fn resolve_collision(&mut self) {
        let me = self.topology.me();
        self.collision.take_if(|collision| !me.is_master() || collision.epoch != me.config_epoch);
        let Some(Collision { roll_call, rival, .. }) = self.collision else { return };
        let is_gone = |node: &Node| node.failed && self.silence(node) > self.settings.node_timeout;
        let unheard = self.topology.select(|node| {
            let is_asked = node.role.master() == Some(me.id) || Some(node.id) == rival;
            is_asked && !self.has_answered(roll_call, node) && !is_gone(node)
        });
        // The new epoch would also beat a source that has taken its slots back.
        let is_sure = self.guard.is_open() && self.unconfirmed_claim().is_empty();
        if !me.is_voter() || unheard.is_empty() && is_sure && !self.is_challenged() {
            self.collision = None;
            let epoch = self.take_new_epoch();
            debug!("This node's config epoch is contested, so it moves to {epoch}");
        } else {
            unheard.into_iter().for_each(|id| self.ping(id));
        }
    }

    /// Takes a config epoch above all that we know, without asking anyone.
    pub(crate) fn take_new_epoch(&mut self) -> Epoch {
        let epoch = self.topology.open_epoch();
        self.topology.set_config_epoch(self.id(), epoch);
        epoch
    }
}
