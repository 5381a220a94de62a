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
mod commands;
mod connection;
mod dispatch;
mod execution;
mod master_stream;
mod sockets;
mod stats;
mod turn;
mod upkeep;

use std::sync::Arc;
use std::time::Instant;

use slotwise_bus::SlotTable;
use slotwise_protocol::Span;

pub use self::batch::Batch;
use self::batch::Outbox;
use self::connection::{Awaiting, Connections};
use self::execution::{Executor, Group, Parked};
use self::master_stream::MasterStream;
use self::stats::Stats;
pub use self::turn::Turns;
use self::upkeep::Upkeep;
use crate::config::Config;
use crate::node::{ConnectionKey, Delivery, Mail, Node, Ticket, WorkerId};

pub struct Worker {
    id: WorkerId,
    node: &'static Node,
    connections: Connections,
    executor: Executor,
    outbox: Outbox,
    parked: Parked,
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
            parked: Parked::default(),
            upkeep: Upkeep::new(now),
            stats: Stats::default(),
            master_stream: None,
            own_deliveries: Vec::new(),
            now,
            spans: Vec::new(),
            scratch: Vec::new(),
        }
    }

    pub fn adopt_conditions(&mut self) {
        self.executor.gate.adopt_conditions(self.node.conditions());
        self.connections.output_limits = self.config().client_output_buffer_limit;
    }

    pub fn adopt_routes(&mut self, routes: Arc<SlotTable>) {
        let earlier = self.executor.gate.adopt_routes(routes.clone());
        let lost = earlier.shard_slots().without(routes.shard_slots());
        if !lost.is_empty() {
            self.evict_shard_subscribers(&lost);
        }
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
            self.deliver(ticket, reply);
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
