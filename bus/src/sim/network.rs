//! TCP, as far as the bus can tell. A connection keeps its order, but connections overtake each
//! other. A partition holds packets back, and a lost packet takes its connection with it. A
//! firewall answers what it rejects with a reset.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tracing::info;

use super::{Event, Sent, Sim, millis};
use crate::LinkDownCause::{Broken, Refused};
use crate::membership::Dialect;
use crate::wire::{Body, Extension, Heartbeat, Kind, MessageFlags};
use crate::{Input, LinkDownCause, LinkId, Message};

const RETRANSMIT_PERIOD: Duration = millis(400);

pub struct Network {
    pub max_delay: Duration,
    pub loss_per_mille: u32,
    /// Whether messages travel as bytes.
    pub uses_codec: bool,
    /// Messages that vanish and leave their connection standing: from, to and type.
    pub swallowed: Vec<(usize, usize, Kind)>,
    /// Whether heartbeats arrive with their gossip.
    pub(super) carries_gossip: bool,
    /// What each host has sent, while that is being measured.
    pub(super) traffic: Option<Vec<Traffic>>,
    /// From and to.
    cuts: BTreeSet<(usize, usize)>,
    /// Likewise.
    rejected: BTreeSet<(usize, usize)>,
    /// The two ends of a connection are neighbours, with the caller's first.
    ends: Vec<End>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traffic {
    pub messages: usize,
    pub bytes: usize,
}

/// One end of a connection.
#[derive(Clone, Copy, Debug)]
pub(super) struct Side(usize);

struct End {
    host: usize,
    /// `None` before the connection is accepted and after it is closed.
    link: Option<LinkId>,
    incoming: VecDeque<Packet>,
}

enum Packet {
    Call,
    Accept,
    Refusal,
    Data(Message),
    Close,
}

impl Side {
    fn other(self) -> Self {
        Self(self.0 ^ 1)
    }
}

impl Default for Network {
    fn default() -> Self {
        Self {
            max_delay: millis(3),
            loss_per_mille: 0,
            uses_codec: true,
            swallowed: Vec::new(),
            carries_gossip: true,
            traffic: None,
            cuts: BTreeSet::new(),
            rejected: BTreeSet::new(),
            ends: Vec::new(),
        }
    }
}

impl Network {
    pub(super) fn connects(&self, a: usize, b: usize) -> bool {
        !self.cuts.contains(&(a, b)) && !self.cuts.contains(&(b, a)) && !self.is_reset(a, b)
    }

    pub(super) fn is_reset(&self, a: usize, b: usize) -> bool {
        self.rejected.contains(&(a, b)) || self.rejected.contains(&(b, a))
    }

    pub(super) fn abandon(&mut self, side: Side) {
        self.ends[side.0].link = None;
    }
}

impl Sim {
    pub fn cut_one_way(&mut self, from: usize, to: usize) {
        self.network.cuts.insert((from, to));
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.network.cuts.extend([(a, b), (b, a)]);
    }

    /// Cuts these hosts off from all the others.
    pub fn isolate(&mut self, group: &[usize]) {
        info!("(hosts {group:?} are isolated)");
        for outsider in (0..self.hosts.len()).filter(|host| !group.contains(host)) {
            group.iter().for_each(|&insider| self.cut(insider, outsider));
        }
    }

    /// A firewall answers each packet from one host to the other with a reset.
    pub fn reject_one_way(&mut self, from: usize, to: usize) {
        info!("(a firewall rejects what host {from} sends to host {to})");
        self.network.rejected.insert((from, to));
        self.reset_streams(|a, b| [(a, b), (b, a)].contains(&(from, to)));
    }

    /// Puts a firewall between the host and these others.
    pub fn wall_off(&mut self, host: usize, others: impl IntoIterator<Item = usize>) {
        for other in others.into_iter().filter(|other| *other != host) {
            self.reject_one_way(host, other);
            self.reject_one_way(other, host);
        }
    }

    pub fn heal(&mut self) {
        info!("(the network heals)");
        self.network.cuts.clear();
        self.network.rejected.clear();
        self.network.swallowed.clear();
        self.network.loss_per_mille = 0;
    }

    /// Hands `to` a message as if it had just come on the link that `from` opened to it.
    pub fn inject(&mut self, from: usize, to: usize, message: Message) {
        let link = self.view(to, from).inbound.expect("the hosts are linked");
        self.input(to, Input::Received(link, message));
    }

    pub(super) fn dial(&mut self, host: usize, link: LinkId, address: SocketAddr) {
        let callee = self.host_at(address.ip());
        let callee = callee.filter(|&it| self.hosts[it].settings.bus_port == address.port());
        let side = Side(self.network.ends.len());
        for (host, link) in [(host, Some(link)), (callee.unwrap_or(host), None)] {
            self.network.ends.push(End { host, link, incoming: VecDeque::new() });
        }
        self.process_mut(host).links.insert(link, side);
        if callee.is_some() {
            self.post(side.other(), Packet::Call);
        }
    }

    pub(super) fn hang_up(&mut self, side: Side) {
        self.network.abandon(side);
        if self.network.ends[side.other().0].link.is_some() {
            self.post(side.other(), Packet::Close);
        }
    }

    pub(super) fn transmit(&mut self, from: usize, link: LinkId, mut message: Message) {
        let side = self.process(from).links[&link];
        let to = self.network.ends[side.other().0].host;
        self.check_message(from, to, &message);
        disguise(&mut message, self.hosts[from].dialect);
        if let Some(traffic) = &mut self.network.traffic {
            traffic[from].messages += 1;
            traffic[from].bytes += packet_len(&message);
        }
        if let (Body::Heartbeat(heartbeat), false) =
            (&mut message.body, self.network.carries_gossip)
        {
            heartbeat.gossip = Vec::new();
        }
        if self.network.uses_codec {
            let mut packet = Vec::new();
            message.encode(&mut packet);
            message = Message::decode(&packet).expect("we read what we write");
        }
        if let Some(trace) = &mut self.trace {
            trace.push(Sent { from, to, message: message.clone() });
        }
        let is_unreadable = self.hosts[to].dialect == Dialect::Plain
            && matches!(&message.body, Body::Heartbeat(it) if !it.extensions.is_empty());
        if is_unreadable {
            return;
        }
        if self.rng.u32(..1000) < self.network.loss_per_mille {
            self.post(side, Packet::Close);
            self.post(side.other(), Packet::Close);
        } else if !self.network.swallowed.contains(&(from, to, message.body.kind())) {
            self.post(side.other(), Packet::Data(message));
        }
    }

    fn post(&mut self, to: Side, packet: Packet) {
        self.network.ends[to.0].incoming.push_back(packet);
        let delay = millis(1) + self.up_to(self.network.max_delay);
        self.schedule(delay, Event::Arrival(to));
    }

    pub(super) fn arrive(&mut self, side: Side) {
        let (End { host, link, .. }, far) = (&self.network.ends[side.0], side.other());
        let (host, link) = (*host, *link);
        let End { host: peer, link: peer_link, .. } = self.network.ends[far.0];
        let is_abandoned = link.is_none() && peer_link.is_none();
        let is_running = self.hosts[host].process.is_some();
        let is_rejected = self.network.rejected.contains(&(peer, host));
        if is_rejected && peer_link.is_some() {
            let is_call = matches!(self.network.ends[side.0].incoming[0], Packet::Call);
            self.send_reset(far, if is_call { Refused } else { Broken });
        }
        // It is sent again until it gets through, or both ends have given up.
        let is_held =
            is_rejected || self.network.cuts.contains(&(peer, host)) || !self.hosts[host].has_power;
        if !is_abandoned && is_held {
            return self.schedule(RETRANSMIT_PERIOD, Event::Arrival(side));
        }
        if !is_abandoned && self.is_frozen(host) {
            return self.defer(host, Event::Arrival(side));
        }
        let incoming = &mut self.network.ends[side.0].incoming;
        let packet = incoming.pop_front().expect("one is due");
        incoming.shrink_to(incoming.len() * 2);
        match (packet, link) {
            _ if is_abandoned => {}
            (Packet::Call, None) if is_running => self.accept(side, host, peer),
            (Packet::Call, None) => self.post(far, Packet::Refusal),
            (Packet::Data(_), None) => self.post(far, Packet::Close),
            (_, None) => {}
            (Packet::Call, Some(_)) => unreachable!("a connection is accepted once"),
            (Packet::Accept, Some(link)) => self.input(host, Input::Connected(link)),
            (Packet::Refusal, Some(link)) => self.break_link(host, link, Refused),
            (Packet::Close, Some(link)) => self.break_link(host, link, Broken),
            (Packet::Data(message), Some(link)) => {
                // Its acknowledgement goes the other way.
                if self.network.rejected.contains(&(host, peer)) {
                    self.send_reset(side, Broken);
                }
                self.deliver(host, link, message);
            }
        }
    }

    fn deliver(&mut self, host: usize, link: LinkId, mut message: Message) {
        let claim = &mut message.header.claim;
        if self.hosts[host].overlooks_disowning
            && let Some(sender) = self.bus(host).topology.get(message.header.sender)
        {
            claim.slots = Arc::new(claim.slots.union(&sender.slots));
        }
        self.input(host, Input::Received(link, message));
    }

    fn send_reset(&mut self, to: Side, cause: LinkDownCause) {
        let delay = millis(1) + self.up_to(self.network.max_delay);
        self.schedule(delay, Event::Reset(to, cause));
    }

    pub(super) fn reset(&mut self, side: Side, cause: LinkDownCause) {
        let End { host, link: Some(link), .. } = self.network.ends[side.0] else { return };
        if self.is_frozen(host) {
            self.defer(host, Event::Reset(side, cause));
        } else {
            self.break_link(host, link, cause);
        }
    }

    fn accept(&mut self, side: Side, host: usize, peer: usize) {
        let process = self.process_mut(host);
        let link = process.bus.new_link();
        process.links.insert(link, side);
        self.network.ends[side.0].link = Some(link);
        self.post(side.other(), Packet::Accept);
        let (peer_ip, local_ip) = (self.hosts[peer].ip, self.hosts[host].ip);
        self.input(host, Input::Accepted { link, peer_ip, local_ip });
    }

    /// The driver closes a link of its own accord.
    pub fn break_link(&mut self, host: usize, link: LinkId, cause: LinkDownCause) {
        let side = self.process_mut(host).links.remove(&link).expect("the link is live");
        self.hang_up(side);
        self.input(host, Input::LinkDown(link, cause));
    }
}

/// Gossip entries are all of one length, and too many to write out.
fn packet_len(message: &Message) -> usize {
    const GOSSIP_ENTRY_BYTES: usize = 104;
    let (body, entries) = match &message.body {
        Body::Heartbeat(Heartbeat { beat, gossip, extensions }) => {
            let bare =
                Heartbeat { beat: *beat, gossip: Vec::new(), extensions: extensions.clone() };
            (Body::Heartbeat(bare), gossip.len())
        }
        other => (other.clone(), 0),
    };
    let mut packet = Vec::new();
    Message { header: message.header.clone(), body }.encode(&mut packet);
    packet.len() + entries * GOSSIP_ENTRY_BYTES
}

/// Takes from a message what the program that the host passes for would not have sent.
fn disguise(message: &mut Message, dialect: Dialect) {
    message.header.from_slotwise = dialect == Dialect::Slotwise;
    let Body::Heartbeat(heartbeat) = &mut message.body else { return };
    heartbeat.extensions.retain(|extension| match extension {
        Extension::Hostname(_) => dialect >= Dialect::Hostnames,
        Extension::Forgotten { .. } | Extension::Shard(_) => dialect >= Dialect::Modern,
        Extension::OpenSlots(_) | Extension::Status(_) | Extension::Consignments(_) => {
            dialect == Dialect::Slotwise
        }
    });
    if dialect < Dialect::Modern && heartbeat.extensions.is_empty() {
        message.header.flags.remove(MessageFlags::EXTENSIONS);
    }
}
