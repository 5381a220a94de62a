//! PING, PONG and MEET: when to send them, and what to take from them.

use std::net::IpAddr;
use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::info;

use super::links::End;
use super::refusal::PROMPT_REDIALS;
use super::{Dialect, Origin};
use crate::topology::{Address, Node};
use crate::wire::{Beat, Body, Extension, Header, Heartbeat, NodeFlags, Status};
use crate::{Bus, LinkId, NodeId};

/// How many nodes are drawn for the ping of each second.
const SAMPLE_SIZE: usize = 5;
/// How often a node that is back from a crash is asked whether it serves again.
const RETURN_POLL: Duration = Duration::from_millis(200);

/// Numbers our pings, to any node, in the order sent.
///
/// Packets on a node's two links can overtake each other, but an answer is always newer than its
/// ping. So the answer to a ping with a later serial is certain to be news.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PingSerial(u64);

/// Our pings to one node. A link carries one at a time, so each answer has a known ping.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pings {
    /// When we began to wait for an answer. A new link does not restart the wait.
    pub waiting_since: Option<UnixMillis>,
    in_flight: Option<PingSerial>,
    pub answered: PingSerial,
    /// When it last answered us or, if gossip says so, anyone.
    pub pong_at: UnixMillis,
    /// Our last ping at the time when we took the node's config epoch, or its master.
    pub epoch_taken: PingSerial,
}

#[derive(Clone, Copy)]
enum Manner {
    Chatty,
    Terse,
}

impl Pings {
    pub(super) fn link_lost(&mut self) {
        self.in_flight = None;
    }
}

impl Bus {
    pub(crate) fn ping_a_sample(&mut self) {
        let idle = self
            .topology
            .select(|node| node.outbound.is_some() && node.pings.waiting_since.is_none());
        let sample = self.rng.choose_multiple(idle, SAMPLE_SIZE);
        if let Some(id) = sample.into_iter().min_by_key(|id| self.topology[*id].pings.pong_at) {
            self.ping(id);
        }
    }

    pub(crate) fn ping_the_overdue(&mut self) {
        let usual = self.settings.node_timeout / 2;
        let period = |node: &Node| node.refused_at.map_or(usual, |_| RETURN_POLL);
        for id in self.topology.select(|node| self.now.since(node.pings.pong_at) > period(node)) {
            self.ping(id);
        }
    }

    /// Does nothing if there is no open link, or a ping is already on it.
    pub(crate) fn ping(&mut self, id: NodeId) {
        self.send_ping(id, Manner::Chatty);
    }

    /// A ping without gossip either way, for when there may be many at once.
    pub(super) fn probe(&mut self, id: NodeId) {
        self.send_ping(id, Manner::Terse);
    }

    fn send_ping(&mut self, id: NodeId, manner: Manner) {
        let Some(link) = self.open_link_to(id) else { return };
        let Node { pings, owed_meet, dialect, .. } = &mut self.topology[id];
        if pings.in_flight.is_some() {
            return;
        }
        self.last_ping.0 += 1;
        pings.in_flight = Some(self.last_ping);
        pings.waiting_since.get_or_insert(self.now);
        let (beat, dialect) = (if *owed_meet { Beat::Meet } else { Beat::Ping }, *dialect);
        match manner {
            Manner::Chatty => self.send_heartbeat(link, beat, id, dialect),
            Manner::Terse => self.send_terse(link, beat, id, dialect),
        }
    }

    /// Sends news in a PONG that answers nothing.
    pub(crate) fn announce_to(&mut self, nodes: &[NodeId]) {
        for &id in nodes {
            if let Some(link) = self.open_link_to(id) {
                self.send_heartbeat(link, Beat::Pong, id, self.topology[id].dialect);
            }
        }
    }

    pub(super) fn send_heartbeat(
        &mut self,
        link: LinkId,
        beat: Beat,
        to: NodeId,
        dialect: Dialect,
    ) {
        let (gossip, extensions) = (self.gossip_for(to), self.extensions_for(to, link, dialect));
        self.send(link, Body::Heartbeat(Heartbeat { beat, gossip, extensions }));
    }

    pub(super) fn send_terse(&mut self, link: LinkId, beat: Beat, to: NodeId, dialect: Dialect) {
        let mut extensions = self.extensions_for(to, link, dialect);
        for extension in &mut extensions {
            if let Extension::Status(status) = extension {
                *status |= Status::TERSE;
            }
        }
        self.send(link, Body::Heartbeat(Heartbeat { beat, gossip: Vec::new(), extensions }));
    }

    pub(crate) fn on_heartbeat(&mut self, link: LinkId, header: &Header, heartbeat: Heartbeat) {
        let Heartbeat { beat, gossip, extensions } = heartbeat;
        let sender = header.sender;
        let dialect = Dialect::of(header, &extensions);
        let is_terse = Status::among(&extensions).is_some_and(|it| it.contains(Status::TERSE));
        let end = self.links.get(link).expect("the packet was admitted").end;
        if let End::From { peer_ip, local_ip, .. } = end
            && beat != Beat::Pong
        {
            self.learn_my_ip(beat, local_ip);
            self.on_call(beat, header, peer_ip);
        }
        if self.topology.peer(sender).is_some() {
            let no_failover = header.node_flags.contains(NodeFlags::NO_FAILOVER);
            if self.topology[sender].no_failover != no_failover {
                self.topology.edit(sender).no_failover = no_failover;
            }
            let is_answer = beat == Beat::Pong && matches!(end, End::To(_));
            let Node { dialect: known, pings, .. } = self.topology[sender];
            if is_answer {
                self.on_answer(header);
            }
            self.set_dialect(sender, dialect);
            self.take_status(header, &extensions, is_answer);
            if self.topology[sender].is_master() {
                // Its claim is judged by its shard, which a restart has made us forget.
                self.take_shard(header, &extensions);
            }
            let claim = self.effective_claim(header, &extensions);
            self.on_claim(sender, &claim, is_answer);
            if is_answer && self.has_withheld_briefing(sender, known, dialect) {
                // No roll call may take this for the answer of a replica that knows our moves.
                self.topology[sender].pings.answered = pings.answered;
                self.ping(sender);
            } else if is_answer && self.has_withheld_hostname(known, dialect) {
                self.announce_to(&[sender]);
            }
            gossip.iter().for_each(|entry| self.on_gossip(sender, entry));
            self.on_extensions(header, extensions);
        }
        if beat != Beat::Pong && self.links.is_open(link) {
            if is_terse {
                self.send_terse(link, Beat::Pong, sender, dialect);
            } else {
                self.send_heartbeat(link, Beat::Pong, sender, dialect);
            }
        }
    }

    /// A PING or MEET, on a link that the sender opened from `peer_ip`.
    fn on_call(&mut self, beat: Beat, header: &Header, peer_ip: IpAddr) {
        let sender = header.sender;
        let address = Address { ip: header.address.ip.or(Some(peer_ip)), ..header.address };
        if self.topology.peer(sender).is_some() {
            self.topology[sender].owed_meet = false;
            self.set_address(sender, address);
        } else if beat == Beat::Meet && sender != self.id() {
            self.start_handshake(address, Origin::MeetFrom(sender));
        }
    }

    fn learn_my_ip(&mut self, beat: Beat, local_ip: IpAddr) {
        let ip = self.topology.me().address.ip;
        let is_open_to_change = ip.is_none() || beat == Beat::Meet;
        if is_open_to_change && ip != Some(local_ip) && self.settings.announce_ip.is_none() {
            info!("Peers reach this node at {local_ip}");
            self.topology.edit(self.id()).address.ip = Some(local_ip);
        }
    }

    /// A node that has come back as Redis 6 has dropped any ping with extensions. Its own pings
    /// would keep that link from ever seeming dead.
    fn set_dialect(&mut self, id: NodeId, dialect: Dialect) {
        let node = &mut self.topology[id];
        let former = std::mem::replace(&mut node.dialect, dialect);
        if dialect == Dialect::Plain && former != dialect && node.pings.in_flight.is_some() {
            self.close(self.topology[id].outbound);
        }
    }

    fn on_answer(&mut self, answer: &Header) {
        let Node { pings, prompt_redials, .. } = &mut self.topology[answer.sender];
        pings.answered = pings.in_flight.take().unwrap_or(pings.answered);
        pings.waiting_since = None;
        pings.pong_at = self.now;
        *prompt_redials = PROMPT_REDIALS;
        self.clear_failure(answer.sender, answer.cluster_up);
    }
}
