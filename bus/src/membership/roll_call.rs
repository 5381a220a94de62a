//! Making sure that some nodes have heard our latest news, and that we have heard theirs.

use slotwise_protocol::UnixMillis;

use super::PingSerial;
use crate::topology::Node;
use crate::wire::Status;
use crate::{Bus, NodeId, TICK};

/// Only the answer to a ping that was sent after its start counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RollCall(PingSerial);

impl Bus {
    /// A node that has stood still may have been given up meanwhile, so the answers that it had, or
    /// that wait in its sockets, are out of date.
    pub(crate) fn set_time(&mut self, now: UnixMillis) {
        if now.since(self.now) > self.settings.node_timeout / 2 + TICK {
            self.last_stale_ping = self.last_ping;
        }
        self.now = now;
    }

    pub(crate) fn has_answered(&self, RollCall(start): RollCall, node: &Node) -> bool {
        node.pings.answered > start.max(self.last_stale_ping)
    }

    pub(crate) fn start_roll_call(&self) -> RollCall {
        RollCall(self.last_ping)
    }

    /// Pings those that have not.
    pub(crate) fn have_all_answered(&mut self, roll_call: RollCall, nodes: &[NodeId]) -> bool {
        let mut missing = nodes.to_vec();
        missing.retain(|&id| !self.has_answered(roll_call, &self.topology[id]));
        missing.iter().for_each(|&id| self.ping(id));
        missing.is_empty()
    }

    /// Whether they have heard us, and none of them is replacing us. One that stands later does so
    /// with our news, and in an epoch above all that we know of.
    pub(crate) fn have_replicas_answered(&mut self, roll_call: RollCall) -> bool {
        self.have_all_answered(roll_call, &self.live_replicas())
            && !self.is_challenged()
            && self.guard.is_open()
    }

    /// A new config epoch would beat a replica that has replaced us out of our sight, or is about to.
    pub(crate) fn may_raise_epoch(&mut self, roll_call: RollCall) -> bool {
        self.have_replicas_answered(roll_call)
            && self.state.has_majority()
            && !self.failover.is_handing_over()
    }

    /// Whether a replica of ours may be a master at any moment. Asks it again now and then.
    pub(crate) fn is_challenged(&mut self) -> bool {
        let mut challengers = self.live_replicas();
        challengers.retain(|&id| self.topology[id].status.contains(Status::CHALLENGING));
        for &id in &challengers {
            if self.now.since(self.topology[id].heard_at) >= TICK / 2 {
                self.ping(id);
            }
        }
        !challengers.is_empty()
    }

    pub(crate) fn live_replicas(&self) -> Vec<NodeId> {
        self.topology.replicas_of(self.id()).filter(|it| !it.failed).map(|it| it.id).collect()
    }
}
