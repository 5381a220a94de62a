//! Persist before send.
//!
//! A node never says what a crash could make it take back. Votes, requests for votes, UPDATE,
//! MFSTART and the answers to commands that change something wait until the revision at which they
//! were made is durable. All other messages leave at once and carry the last durable claim, so a
//! slow disk cannot make a node look dead.

use std::collections::VecDeque;

use slotwise_protocol::SlotSet;

use crate::membership::Dialect;
use crate::topology::{Address, Offer, Revision, ShardId, Topology};
use crate::wire::{Body, Claim, Header, MessageFlags, NodeFlags};
use crate::{Bus, Effect, LinkId, Message, MoveId, NodeId, RequestId, Ticket};

#[derive(Debug)]
pub struct Outbox {
    ready: VecDeque<Effect>,
    /// Effects of the input in hand that must follow the slot table that it leads to.
    after_table: Vec<Effect>,
    /// In the order of their revisions.
    held: VecDeque<(Revision, Held)>,
    durable: Checkpoint,
    saving: Option<Checkpoint>,
}

/// What we may say of ourselves once a revision is on disk.
#[derive(Debug)]
struct Checkpoint {
    revision: Revision,
    claim: Claim,
    shard: ShardId,
    offers: Vec<Offer>,
}

#[derive(Debug)]
enum Held {
    Message(NodeId, Message),
    Answer(RequestId, Vec<u8>),
}

impl Checkpoint {
    fn of(topology: &Topology) -> Self {
        let shard = topology.shard_of(topology.my_id());
        let offers = topology.consignments().offers.clone();
        Self { revision: topology.revision(), claim: topology.my_claim(), shard, offers }
    }
}

impl Outbox {
    pub fn new(topology: &Topology) -> Self {
        Self {
            ready: VecDeque::new(),
            after_table: Vec::new(),
            held: VecDeque::new(),
            durable: Checkpoint { revision: Revision::default(), ..Checkpoint::of(topology) },
            saving: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.ready.is_empty()
    }

    pub fn pop(&mut self) -> Option<Effect> {
        self.ready.pop_front()
    }

    pub fn push(&mut self, effect: Effect) {
        self.ready.push_back(effect);
    }

    pub fn push_after_table(&mut self, effect: Effect) {
        self.after_table.push(effect);
    }

    pub fn awaits_table(&self) -> bool {
        !self.after_table.is_empty()
    }

    pub fn table_is_current(&mut self) {
        self.ready.extend(self.after_table.drain(..));
    }

    pub fn durable_shard(&self) -> ShardId {
        self.durable.shard
    }

    pub fn is_saved_as_replica(&self) -> bool {
        self.durable.claim.master.is_some()
    }

    pub fn has_saved_offer(&self, id: MoveId) -> bool {
        self.saved_offers().iter().any(|offer| offer.id == id)
    }

    pub fn saved_offers(&self) -> &[Offer] {
        &self.durable.offers
    }

    pub fn has_saved_claim_to(&self, slots: &SlotSet) -> bool {
        slots.without(&self.durable.claim.slots).is_empty()
    }

    /// One save at a time, so that an older file cannot overwrite a newer one.
    pub fn save_if_needed(&mut self, topology: &Topology) {
        if self.saving.is_none() && self.durable.revision < topology.revision() {
            self.saving = Some(Checkpoint::of(topology));
            self.push(Effect::Save(topology.to_conf(), Ticket(topology.revision())));
        }
    }

    /// After a reset we claim nothing, and the old claim must not go out under a new name.
    pub fn withdraw_claim(&mut self, topology: &Topology) {
        for checkpoint in self.saving.iter_mut().chain([&mut self.durable]) {
            *checkpoint = Checkpoint { revision: checkpoint.revision, ..Checkpoint::of(topology) };
        }
        self.held.retain(|(_, held)| matches!(held, Held::Answer(..)));
    }
}

impl Bus {
    pub(crate) fn send(&mut self, link: LinkId, body: Body) {
        let message = self.message(self.outbox.durable.claim.clone(), body);
        self.transmit(link, message);
    }

    /// Passes over the nodes to which we have no open link.
    pub(crate) fn send_to_each(&mut self, nodes: &[NodeId], body: Body) {
        let message = self.message(self.outbox.durable.claim.clone(), body);
        for &id in nodes {
            self.transmit_to(id, message.clone());
        }
    }

    pub(crate) fn send_when_saved(&mut self, to: NodeId, body: Body) {
        let message = self.message(self.topology.my_claim(), body);
        self.hold(Held::Message(to, message));
    }

    pub(crate) fn answer_when_saved(&mut self, request: RequestId, reply: Vec<u8>) {
        self.hold(Held::Answer(request, reply));
    }

    pub(crate) fn on_saved(&mut self, Ticket(revision): Ticket) {
        let saved = self.outbox.saving.take().filter(|saving| saving.revision == revision);
        let saved = saved.expect("a ticket comes from the save under way");
        let (old, new) = (&self.outbox.durable.claim, &saved.claim);
        let gained_slots = new.master.is_none() && !new.slots.without(&old.slots).is_empty();
        let is_news = gained_slots || new.master != old.master;
        let has_other_slots = new.slots != old.slots;
        self.outbox.durable = saved;
        if is_news {
            self.announce_to(&self.topology.select(|_| true));
        } else if has_other_slots {
            self.brief_replicas();
        }
        self.release();
    }

    fn hold(&mut self, held: Held) {
        self.outbox.held.push_back((self.topology.revision(), held));
        self.release();
    }

    fn release(&mut self) {
        let durable = self.outbox.durable.revision;
        let due = self.outbox.held.partition_point(|(revision, _)| *revision <= durable);
        for (_, held) in self.outbox.held.drain(..due).collect::<Vec<_>>() {
            match held {
                Held::Message(to, message) => self.transmit_to(to, message),
                Held::Answer(request, reply) => {
                    self.outbox.push_after_table(Effect::Answer(request, reply));
                }
            }
        }
    }

    fn transmit_to(&mut self, id: NodeId, message: Message) {
        let is_our_own = matches!(message.body, Body::Offer(_) | Body::Verdict(..));
        if let Some(link) = self.open_link_to(id)
            && (!is_our_own || self.topology[id].dialect == Dialect::Slotwise)
        {
            self.transmit(link, message);
        }
    }

    fn transmit(&mut self, link: LinkId, message: Message) {
        self.stats.sent.count(message.body.kind());
        self.outbox.push(Effect::Send(link, message));
    }

    fn message(&self, claim: Claim, body: Body) -> Message {
        let me = self.topology.me();
        let paused_at = self.failover.paused_at();
        let mut node_flags = NodeFlags::MYSELF;
        node_flags |= if claim.master.is_some() { NodeFlags::REPLICA } else { NodeFlags::MASTER };
        node_flags.set(NodeFlags::NO_FAILOVER, me.no_failover);
        let mut flags = MessageFlags::empty();
        flags.set(MessageFlags::PAUSED, paused_at.is_some());
        flags.set(MessageFlags::FORCE_ACK, body == Body::VoteRequest && self.failover.is_forced());
        flags.set(MessageFlags::EXTENSIONS, matches!(body, Body::Heartbeat(_)));
        let header = Header {
            sender: me.id,
            address: Address { ip: self.settings.announce_ip, ..me.address },
            current_epoch: self.topology.current_epoch(),
            claim,
            offset: paused_at.or(self.offset()).unwrap_or(0),
            node_flags,
            flags,
            cluster_up: self.state.is_up(),
            from_slotwise: true,
        };
        Message { header: Box::new(header), body }
    }
}
