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
    replicas: RollCall,
}

impl Bus {
    pub(super) fn note_collision(&mut self, sender: NodeId) {
        let (me, other) = (self.topology.me(), &self.topology[sender]);
        let epoch = me.config_epoch;
        if me.is_master() && other.is_master() && other.config_epoch == epoch && me.id < other.id {
            let replicas = self.start_roll_call();
            self.collision.get_or_insert(Collision { epoch, replicas });
            self.resolve_collision();
        }
    }

    pub(crate) fn resolve_collision(&mut self) {
        let me = self.topology.me();
        self.collision.take_if(|collision| !me.is_master() || collision.epoch != me.config_epoch);
        let Some(Collision { replicas, .. }) = self.collision else { return };
        let is_gone = |node: &Node| node.failed && self.silence(node) > self.settings.node_timeout;
        let unheard = self.topology.select(|node| {
            node.role.master() == Some(me.id) && !replicas.has_heard(node) && !is_gone(node)
        });
        if !me.is_voter() || unheard.is_empty() && self.guard.is_open() {
            self.collision = None;
            let epoch = self.take_new_epoch();
            debug!("Another master shares this node's config epoch, so it moves to {epoch}");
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
