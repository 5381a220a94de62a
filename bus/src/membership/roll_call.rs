//! Making sure that some nodes have heard our latest news, and that we have heard theirs.

use super::PingSerial;
use crate::topology::Node;
use crate::{Bus, NodeId};

/// Only the answer to a ping that was sent after its start counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RollCall(PingSerial);

impl RollCall {
    pub fn has_heard(self, node: &Node) -> bool {
        node.pings.answered > self.0
    }
}

impl Bus {
    pub(crate) fn start_roll_call(&self) -> RollCall {
        RollCall(self.last_ping)
    }

    /// Pings those that have not.
    pub(crate) fn have_all_answered(&mut self, roll_call: RollCall, nodes: &[NodeId]) -> bool {
        let mut missing = nodes.to_vec();
        missing.retain(|&id| !roll_call.has_heard(&self.topology[id]));
        missing.iter().for_each(|&id| self.ping(id));
        missing.is_empty()
    }

    pub(crate) fn live_replicas(&self) -> Vec<NodeId> {
        self.topology.select(|node| node.role.master() == Some(self.id()) && !node.failed)
    }
}
