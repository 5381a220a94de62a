//! Evidence of a crash: a node that has answered us before closes its links and refuses a new one.
//!
//! That makes it a suspect at once, where silence takes a node timeout. A firewall can give the same
//! evidence, and then the node inside suspects the others likewise, finds itself in a minority and
//! stops serving. So only nodes that announce this rule are judged by it.

use std::time::Duration;

use tracing::debug;

use crate::topology::Node;
use crate::wire::{Beat, Status};
use crate::{Bus, LinkDownCause, NodeId};

/// A dying process may still accept a link or two. Later attempts wait for a tick.
pub const PROMPT_REDIALS: u8 = 3;
/// Every tick renews a refusal, so an older one dates from before a stall of our own.
const REFUSAL_LIFETIME: Duration = Duration::from_millis(500);
/// How many voters one piece of evidence has us ping. If they refuse too, so does each of them.
const ALARM_PINGS: usize = 5;

impl Bus {
    pub(crate) fn fails_fast(&self, node: &Node) -> bool {
        self.settings.fast_failover && node.status.contains(Status::FAST_FAILOVER)
    }

    pub(crate) fn seems_crashed(&self, node: &Node) -> bool {
        node.refused_at.is_some_and(|at| self.now.since(at) < REFUSAL_LIFETIME)
            && node.inbound.is_none()
            && self.open_link_to(node.id).is_none()
    }

    pub(super) fn on_outbound_lost(&mut self, id: NodeId, cause: LinkDownCause) {
        if !self.fails_fast(&self.topology[id]) {
            return;
        }
        let node = &mut self.topology[id];
        if cause == LinkDownCause::Refused {
            node.refused_at = Some(self.now);
            // While its own link stands it may be alive. A firewall resets that once we use it.
            if let (Some(link), dialect) = (node.inbound, node.dialect) {
                self.send_terse(link, Beat::Ping, id, dialect);
            }
            self.weigh_refusal(id);
        } else if node.prompt_redials > 0 {
            node.prompt_redials -= 1;
            self.dial(id);
        }
    }

    pub(super) fn on_inbound_lost(&mut self, id: NodeId) {
        if self.fails_fast(&self.topology[id]) {
            self.probe(id);
            self.weigh_refusal(id);
        }
    }

    fn weigh_refusal(&mut self, id: NodeId) {
        let node = &self.topology[id];
        if node.is_reachable() && self.seems_crashed(node) {
            debug!("Node {id} has closed its links and refuses a new one");
            self.suspect(id);
            self.update_state();
            self.check_own_reach();
        }
    }

    /// It may be we who are cut off, and an idle link would not show that.
    pub(crate) fn check_own_reach(&mut self) {
        if self.settings.fast_failover && self.topology.me().is_voter() {
            let idle = self.topology.select(|it| it.is_voter() && it.pings.waiting_since.is_none());
            self.rng.choose_multiple(idle, ALARM_PINGS).into_iter().for_each(|id| self.probe(id));
        }
    }
}
