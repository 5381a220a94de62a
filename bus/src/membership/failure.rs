//! Failure detection: our own suspicion (PFAIL), and the verdict of a majority (FAIL).

use std::time::Duration;

use tracing::{debug, info};

use crate::topology::{Address, Node};
use crate::wire::Body;
use crate::{Bus, NodeId};

impl Bus {
    /// How long we have been waiting for an answer with nothing at all coming from the node.
    pub(crate) fn silence(&self, node: &Node) -> Duration {
        let since = node.pings.waiting_since.map(|since| since.max(node.heard_at));
        since.map_or(Duration::ZERO, |since| self.now.since(since))
    }

    pub(crate) fn suspect_the_silent(&mut self) {
        let timeout = self.settings.node_timeout;
        for id in self.topology.select(|node| node.is_reachable() && self.silence(node) > timeout) {
            debug!("Node {id} has gone silent");
            self.suspect(id);
        }
    }

    pub(super) fn suspect(&mut self, id: NodeId) {
        self.topology.set_suspected(id, true);
        self.seek_verdict(id);
        let node = &self.topology[id];
        if node.suspected && self.topology.me().is_voter() {
            self.tell_of(id, &self.judges_of(id));
        } else if self.topology.me().role.master() == Some(id) && self.seems_crashed(node) {
            // Behind a firewall their idle links to it would stand.
            self.tell_voters_of(id);
        }
    }

    /// Those who have every voter's report without a wait for gossip: the suspect's replicas, which
    /// need the verdict most, and after a crash the next voter in the order of IDs.
    fn judges_of(&self, id: NodeId) -> Vec<NodeId> {
        let mut judges = self.topology.replicas_of(id).map(|node| node.id).collect::<Vec<_>>();
        if self.seems_crashed(&self.topology[id]) {
            let voters = self.topology.voters().filter(|node| node.is_reachable());
            let next = voters.map(|node| node.id).min_by_key(|voter| (*voter < id, *voter));
            judges.extend(next);
        }
        judges
    }

    pub(super) fn on_report(&mut self, reporter: NodeId, id: NodeId, in_trouble: bool) {
        if in_trouble && self.topology[reporter].is_voter() {
            self.topology[id].reports.insert(reporter, self.now);
            self.seek_verdict(id);
        } else {
            self.topology[id].reports.remove(&reporter);
        }
    }

    /// The voters that have reported the node within two node timeouts.
    pub(crate) fn reporters(&self, node: &Node) -> impl Iterator<Item = NodeId> {
        let lifetime = self.settings.timeouts(2);
        let recent = node.reports.iter().filter(move |(_, at)| self.now.since(**at) <= lifetime);
        recent.map(|(id, _)| *id).filter(|id| self.topology[*id].is_voter())
    }

    fn seek_verdict(&mut self, id: NodeId) {
        let node = &self.topology[id];
        let ours = usize::from(self.topology.me().is_voter());
        let needed = self.topology.quorum() - ours;
        if node.suspected && node.reports.len() >= needed && self.reporters(node).count() >= needed
        {
            info!("Node {id} has failed: a majority of voters cannot reach it");
            self.declare_failed(id);
        }
    }

    /// Nobody pings or gossips about a node without an address, so no majority would ever form.
    pub(super) fn on_address_reused(&mut self, id: NodeId, stranger: NodeId) {
        info!("Node {id} has failed: node {stranger} answers at its address");
        self.set_address(id, Address::default());
        self.declare_failed(id);
    }

    fn declare_failed(&mut self, id: NodeId) {
        self.mark_failed(id);
        self.send_to_each(&self.topology.select(|_| true), Body::Fail(id));
    }

    pub(crate) fn on_fail(&mut self, sender: NodeId, id: NodeId) {
        if self.topology.peer(id).is_some_and(|node| !node.failed) {
            info!("Node {id} has failed, says node {sender}");
            self.mark_failed(id);
        }
    }

    fn mark_failed(&mut self, id: NodeId) {
        self.topology.edit(id).failed = true;
        self.topology.set_suspected(id, false);
        self.topology[id].failed_at = self.now;
    }

    /// The node has answered. A voter stays failed for long enough for a replica to replace it,
    /// unless it is back from a crash and serves again, which its restart guard has then allowed.
    pub(super) fn clear_failure(&mut self, id: NodeId, is_serving: bool) {
        if self.topology[id].suspected {
            self.topology.set_suspected(id, false);
            self.update_state();
        }
        let node = &self.topology[id];
        let may_be_replaced = node.failed
            && node.is_voter()
            && self.now.since(node.failed_at) <= self.settings.timeouts(2)
            && !(is_serving && node.refused_at.is_some());
        if may_be_replaced {
            return;
        }
        if self.topology[id].refused_at.take().is_some() {
            self.topology[id].reports.clear();
        }
        if self.topology[id].failed {
            info!("Node {id} is back");
            self.topology.edit(id).failed = false;
        }
    }
}
