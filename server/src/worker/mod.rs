//! A worker: one thread that owns a shard, some connections and a ring.
//!
//! [`turn`] drives the ring and calls into the [`Worker`], which itself makes no socket calls:
//!
//! ```text
//! input ─► dispatch ─┬─► a group of jobs ─► execution ─► replies, in request order
//!                    ├─► a batch for the slot's owner, which executes it and answers
//!                    └─► commands, for those that are about the node rather than keys
//! ```

mod admission;
mod batch;
mod blocking;
mod client_memory;
mod commands;
mod connection;
mod dispatch;
mod execution;
mod invalidation;
mod master_stream;
mod notices;
mod observation;
mod rehearsal;
mod scripts;
mod sockets;
mod stats;
mod turn;
mod upkeep;

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use slotwise_bus::SlotTable;
use slotwise_commands::CommandError;
use slotwise_protocol::{Reply, Span};

pub use self::batch::Batch;
use self::batch::Outbox;
use self::blocking::Blocking;
use self::connection::{Awaiting, Connections};
pub use self::execution::Job;
use self::execution::{Executor, Group, Intent, Parked};
use self::master_stream::MasterStream;
pub use self::rehearsal::{Rehearsal, Tally};
use self::scripts::Scripts;
use self::sockets::HeldSends;
use self::stats::Stats;
pub use self::turn::Turns;
use self::upkeep::Upkeep;
use crate::config::Config;
use crate::node::{
    Address, ConnectionKey, Delivery, Mail, Node, ROLE_CHANGED, Role, Ticket, WorkerId,
};

pub struct Worker {
    id: WorkerId,
    node: &'static Node,
    connections: Connections,
    executor: Executor,
    outbox: Outbox,
    parked: Parked,
    held_sends: HeldSends,
    blocking: Blocking,
    scripts: Scripts,
    upkeep: Upkeep,
    stats: Stats,
    master_stream: Option<MasterStream>,
    own_deliveries: Vec<Delivery>,
    /// When the current turn began.
    now: Instant,
    /// Kept between requests only for their memory.
    spans: Vec<Span>,
    scratch: Vec<u8>,
}

impl Worker {
    pub fn new(id: WorkerId, node: &'static Node) -> Self {
        let now = Instant::now();
        Self {
            id,
            node,
            connections: Connections::new(node.config().client_output_buffer_limit),
            executor: Executor::new(node),
            outbox: Outbox::new(id, node.workers().len()),
            held_sends: HeldSends::new(),
            parked: Parked::default(),
            blocking: Blocking::default(),
            scripts: Scripts::new(node),
            upkeep: Upkeep::new(now),
            stats: Stats::default(),
            master_stream: None,
            own_deliveries: Vec::new(),
            now,
            spans: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// `fence` is dropped once nothing here runs under the earlier conditions.
    pub fn adopt_conditions(&mut self, fence: Arc<dyn Any>) {
        self.scripts.delay(fence);
        let is_master = |it: &Self| it.executor.gate.conditions().standing.role == Role::Master;
        let was_master = is_master(self);
        self.executor.gate.adopt_conditions(self.node.conditions());
        if was_master && !is_master(self) {
            self.unblock_where(|_, _| Some(CommandError::coded(ROLE_CHANGED)));
        }
        self.upkeep.review_limits(self.now);
        self.connections.output_limits = self.config().client_output_buffer_limit;
    }

    pub fn adopt_routes(&mut self, routes: Arc<SlotTable>) {
        let earlier = self.executor.gate.adopt_routes(routes.clone());
        self.upkeep.retry_at(self.now);
        let lost = earlier.shard_slots().without(routes.shard_slots());
        if !lost.is_empty() {
            self.evict_shard_subscribers(&lost);
        }
        self.unblock_where(|worker, job| {
            worker.executor.gate.redirect_blocked(Intent::of(job.spec, job.caller, job.reach))
        });
    }

    /// Delivers a reply that was made elsewhere.
    pub fn answer(&mut self, ticket: Ticket, reply: &[u8]) {
        self.stats.note_reply(reply);
        self.deliver(ticket, reply);
    }

    /// A request of this connection waits for something that may never happen.
    pub fn note_blocked(&mut self, key: ConnectionKey) {
        if let Some(connection) = self.connections.touch(key).filter(|it| !it.replies.is_settled())
        {
            connection.awaiting = Awaiting::Event;
        }
    }

    fn deliver(&mut self, ticket: Ticket, reply: &[u8]) {
        let audible = if ticket.muted { &[] } else { reply };
        self.connections.answer(ticket, |out| out.extend_from_slice(audible));
    }

    /// Sends one of our clients a message that answers no request.
    fn push(&mut self, key: ConnectionKey, write: impl FnOnce(&mut Reply<'_>)) {
        let connection = &mut self.connections[key];
        let protocol = connection.session.protocol;
        let write = |out: &mut Vec<u8>| write(&mut Reply::new(out, protocol));
        if let Some(postponed) = connection.session.postponed_pushes() {
            return write(postponed);
        }
        if connection.is_blocked() && !self.blocking.has_served(key, &connection.replies) {
            return connection.replies.interject(write);
        }
        // Taking a place keeps it behind the replies that are on their way.
        let ticket = connection.issue_ticket(self.id, key);
        self.connections.answer(ticket, write);
    }

    fn keep_scratch(&mut self, mut buffer: Vec<u8>) {
        buffer.clear();
        buffer.shrink_to(4096);
        self.scratch = buffer;
    }

    fn address(&self, connection: ConnectionKey) -> Address {
        Address { worker: self.id, connection }
    }

    fn config(&self) -> &Arc<Config> {
        &self.executor.gate.conditions().config
    }

    fn read_mail(&mut self) {
        for mail in self.node.mailbox(self.id).take() {
            match mail {
                Mail::Batch(batch) => self.work_through(batch),
                Mail::Errand(errand) => errand(self),
            }
        }
    }

    fn work_through(&mut self, batch: Box<Batch>) {
        for (ticket, reply) in batch.replies() {
            self.connections.answer(ticket, |out| out.extend_from_slice(reply));
        }
        let mut group = Group::default();
        for (job, bytes, spans) in batch.jobs() {
            self.enqueue(&mut group, job, bytes, spans);
        }
        self.execute(&mut group);
        drop(group);
        self.outbox.recycle(batch);
    }
}
