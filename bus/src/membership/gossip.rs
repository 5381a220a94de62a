//! What heartbeats say about third nodes.

use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::debug;

use crate::topology::{Node, Profile, Role};
use crate::wire::{Beat, Body, Gossip, Heartbeat, NodeFlags};
use crate::{Bus, NodeId};

const MIN_ENTRIES: usize = 3;
/// How far a peer's clock may run ahead of ours before its pong times are disregarded.
const MAX_CLOCK_LEAD: Duration = Duration::from_millis(500);

impl Bus {
    /// A tenth of the nodes from a random place on, so that each is heard of often enough within a
    /// report's lifetime, and every suspect.
    pub(super) fn gossip_for(&mut self, to: NodeId) -> Vec<Gossip> {
        let known = self.topology.nodes().len();
        let (first, wanted) = (self.rng.usize(..known), MIN_ENTRIES.max(known / 10));
        let is_news = |node: &&Node| node.id != to && node.address.ip.is_some();
        let others = (self.topology.nodes_from(first).filter(is_news))
            .filter(|it| !it.suspected && (it.outbound.is_some() || it.is_voter()))
            .filter(|node| node.id != self.id());
        others.take(wanted).chain(self.topology.suspects().filter(is_news)).map(entry).collect()
    }

    /// Sends a PONG that answers nothing, and whose only gossip is of one node.
    pub(super) fn tell_of(&mut self, subject: NodeId, audience: &[NodeId]) {
        for &to in audience.iter().filter(|to| **to != subject) {
            if let Some(link) = self.open_link_to(to) {
                let gossip = vec![entry(&self.topology[subject])];
                let extensions = self.extensions_for(to, link, self.topology[to].dialect);
                self.send(
                    link,
                    Body::Heartbeat(Heartbeat { beat: Beat::Pong, gossip, extensions }),
                );
            }
        }
    }

    pub(super) fn tell_voters_of(&mut self, subject: NodeId) {
        self.tell_of(subject, &self.topology.select(Node::is_voter));
    }

    pub(super) fn on_gossip(&mut self, sender: NodeId, entry: &Gossip) {
        let id = entry.id;
        let has_address = entry.address.ip.is_some()
            && !entry.flags.intersects(NodeFlags::NO_ADDRESS | NodeFlags::HANDSHAKE);
        if id == self.id() || id == sender {
            return;
        }
        if self.topology.get(id).is_none() {
            if has_address && !self.bans.contains(id) {
                self.add_from_gossip(entry);
            }
            return;
        }
        let in_trouble = entry.flags.intersects(NodeFlags::SUSPECTED | NodeFlags::FAILED);
        self.on_report(sender, id, in_trouble);
        let is_doubted_master =
            entry.ping_sent_secs != 0 && self.topology[sender].role.master() == Some(id);
        let node = &self.topology[id];
        if (in_trouble || is_doubted_master) && node.is_reachable() && self.fails_fast(node) {
            self.ping(id);
        }
        if !in_trouble {
            self.take_pong_time(id, UnixMillis(i64::from(entry.pong_received_secs) * 1000));
            if has_address && !self.topology[id].is_reachable() {
                self.set_address(id, entry.address);
            }
        }
    }

    /// By ID and with no MEET: if a stranger has taken the address, it stays a stranger.
    fn add_from_gossip(&mut self, entry: &Gossip) {
        debug!("Gossip introduces node {} at {}", entry.id, entry.address);
        let is_replica = entry.flags.contains(NodeFlags::REPLICA);
        let role = if is_replica { Role::Replica(None) } else { Role::Master };
        self.topology.add(Profile::new(entry.id, entry.address, role), self.now);
        self.topology[entry.id].expects_replicas =
            entry.flags.contains(NodeFlags::EXPECTS_REPLICAS);
    }

    /// Another node's word that this one is alive spares us a ping. Only a pong of our own clears
    /// FAIL, so for a failed node it must not.
    fn take_pong_time(&mut self, id: NodeId, pong_at: UnixMillis) {
        let node = &self.topology[id];
        let is_undisputed = !node.failed
            && node.pings.waiting_since.is_none()
            && self.reporters(node).next().is_none();
        if is_undisputed && pong_at > node.pings.pong_at && pong_at <= self.now + MAX_CLOCK_LEAD {
            self.topology[id].pings.pong_at = pong_at;
        }
    }
}

fn entry(node: &Node) -> Gossip {
    let seconds = |time: UnixMillis| (time.0 / 1000) as u32;
    let mut flags = if node.is_master() { NodeFlags::MASTER } else { NodeFlags::REPLICA };
    flags.set(NodeFlags::SUSPECTED, node.suspected);
    flags.set(NodeFlags::FAILED, node.failed);
    flags.set(NodeFlags::EXPECTS_REPLICAS, node.expects_replicas);
    flags.set(NodeFlags::NO_FAILOVER, node.no_failover);
    Gossip {
        id: node.id,
        ping_sent_secs: node.pings.waiting_since.map_or(0, seconds),
        pong_received_secs: seconds(node.pings.pong_at),
        address: node.address,
        flags,
    }
}
