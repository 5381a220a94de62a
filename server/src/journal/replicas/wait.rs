//! WAIT and WAITAOF: clients that wait for an offset to reach replicas or disks.

use std::mem;
use std::time::Instant;

use slotwise_protocol::Reply;

use super::{Phase, Replica, Replicas};
use crate::journal::Journal;
use crate::node::{Address, Node, ROLE_CHANGED, Ticket};
use crate::runtime::net;

const NO_LOCAL_FILE: &str =
    "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.";

#[derive(Clone, Copy)]
pub struct Waiter {
    pub ticket: Ticket,
    pub offset: u64,
    pub goal: Goal,
    pub replicas: usize,
    pub deadline: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// WAIT.
    Applied,
    /// WAITAOF.
    Synced { here_too: bool },
}

impl Journal {
    pub fn wait(&self, waiter: Waiter) {
        if !self.is_master() {
            return waiter.ticket.answer(self.node, |reply| reply.error(ROLE_CHANGED));
        }
        if self.try_answer(&waiter) {
            return;
        }
        waiter.ticket.block(self.node);
        self.replicas.borrow_mut().waiters.push(waiter);
        if waiter.needs_local_sync() {
            self.request_sync(waiter.offset);
        }
        let is_asked = self.replicas.borrow().acks_requested_at >= Some(waiter.offset);
        if !is_asked && self.count_for(&waiter) < waiter.replicas && self.may_chatter() {
            self.request_acks();
        }
    }

    /// Ends a client's wait, if it has one, without an answer.
    pub fn cancel_wait(&self, client: Address) -> Option<Waiter> {
        let is_its = |waiter: &mut Waiter| waiter.ticket.address() == client;
        self.replicas.borrow_mut().waiters.extract_if(.., is_its).next()
    }

    /// Replicas report once a second anyway. This has them report as soon as they get this far.
    pub(in crate::journal) fn request_acks(&self) {
        if self.may_append() {
            self.replicas.borrow_mut().acks_requested_at = Some(self.node.journal.offset());
            self.node.journal.append(net::encoded(&["REPLCONF", "GETACK", "*"]));
        }
    }

    pub(in crate::journal) fn answer_waiters(&self) {
        let mut waiters = mem::take(&mut self.replicas.borrow_mut().waiters);
        waiters.retain(|waiter| !self.try_answer(waiter));
        self.replicas.borrow_mut().waiters = waiters;
    }

    /// Returns whether its wait is over.
    fn try_answer(&self, waiter: &Waiter) -> bool {
        if waiter.needs_local_sync() && !self.node.config().appendonly {
            waiter.ticket.answer(self.node, |reply| reply.error(NO_LOCAL_FILE));
            return true;
        }
        let is_content = self.count_for(waiter) >= waiter.replicas
            && (!waiter.needs_local_sync() || self.has_synced_for(waiter));
        let is_over = is_content || waiter.deadline.is_some_and(|it| Instant::now() >= it);
        if is_over {
            waiter.ticket.answer(self.node, |reply| self.write_tally(waiter, reply));
        }
        is_over
    }

    pub fn write_tally(&self, waiter: &Waiter, reply: &mut Reply<'_>) {
        if waiter.goal != Goal::Applied {
            reply.array(2);
            reply.integer(u8::from(self.has_synced_for(waiter)));
        }
        reply.integer(self.count_for(waiter));
    }

    fn has_synced_for(&self, waiter: &Waiter) -> bool {
        self.synced_offset() >= Some(waiter.offset)
    }

    fn count_for(&self, waiter: &Waiter) -> usize {
        self.replicas.borrow().count_having(waiter.offset, waiter.goal)
    }
}

impl Waiter {
    fn needs_local_sync(&self) -> bool {
        self.goal == Goal::Synced { here_too: true }
    }
}

impl Replicas {
    pub fn all_have(&self, offset: u64) -> bool {
        self.count_having(offset, Goal::Applied) == self.all.len()
    }

    /// The node is no master any more.
    pub fn release_waiters(&mut self, node: &Node) {
        self.waiters
            .drain(..)
            .for_each(|waiter| waiter.ticket.answer(node, |reply| reply.error(ROLE_CHANGED)));
    }

    fn count_having(&self, offset: u64, goal: Goal) -> usize {
        let reached = |replica: &Replica| match goal {
            Goal::Applied => replica.acked_offset,
            Goal::Synced { .. } => replica.synced_offset,
        };
        let is_confirmed = |it: &&Replica| it.phase == Phase::Online && reached(it) >= Some(offset);
        self.all.values().filter(is_confirmed).count()
    }
}
