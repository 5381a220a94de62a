//! WAIT: clients that wait for replicas to acknowledge an offset.

use std::time::Instant;

use super::{Phase, Replica, Replicas};
use crate::journal::Journal;
use crate::node::{Address, Node, ROLE_CHANGED, Ticket};
use crate::runtime::net;

pub struct Waiter {
    pub ticket: Ticket,
    pub offset: u64,
    pub replicas: usize,
    pub deadline: Option<Instant>,
}

impl Journal {
    pub fn wait(&self, waiter: Waiter) {
        let mut replicas = self.replicas.borrow_mut();
        let needs_acks = replicas.acks_requested_at < Some(waiter.offset)
            && replicas.count_having(waiter.offset) < waiter.replicas;
        let ticket = waiter.ticket;
        replicas.waiters.push(waiter);
        if !self.is_master() {
            return replicas.release_waiters(self.node);
        }
        replicas.answer_waiters(self.node, Instant::now());
        if replicas.waiters.last().is_some_and(|waiter| waiter.ticket == ticket) {
            ticket.block(self.node);
        }
        drop(replicas);
        if needs_acks && self.may_chatter() {
            self.request_acks();
        }
    }

    /// Ends a client's wait, if it has one. Returns its ticket, and how many replicas have answered.
    pub fn cancel_wait(&self, client: Address) -> Option<(Ticket, usize)> {
        let mut replicas = self.replicas.borrow_mut();
        let waiter = replicas.waiters.extract_if(.., |it| it.ticket.address() == client).next()?;
        Some((waiter.ticket, replicas.count_having(waiter.offset)))
    }

    /// Replicas report once a second anyway. This has them report as soon as they get this far.
    pub(in crate::journal) fn request_acks(&self) {
        if self.may_append() {
            self.replicas.borrow_mut().acks_requested_at = Some(self.node.journal.offset());
            self.node.journal.append(net::encoded(&["REPLCONF", "GETACK", "*"]));
        }
    }
}

impl Replicas {
    pub fn all_have(&self, offset: u64) -> bool {
        self.count_having(offset) == self.all.len()
    }

    /// The node is no master any more.
    pub fn release_waiters(&mut self, node: &Node) {
        self.waiters
            .drain(..)
            .for_each(|waiter| waiter.ticket.answer(node, |reply| reply.error(ROLE_CHANGED)));
    }

    pub(super) fn answer_waiters(&mut self, node: &Node, now: Instant) {
        for waiter in std::mem::take(&mut self.waiters) {
            let having = self.count_having(waiter.offset);
            if having >= waiter.replicas || waiter.deadline.is_some_and(|deadline| now >= deadline)
            {
                waiter.ticket.answer(node, |reply| reply.integer(having));
            } else {
                self.waiters.push(waiter);
            }
        }
    }

    fn count_having(&self, offset: u64) -> usize {
        let is_confirmed =
            |it: &&Replica| it.phase == Phase::Online && it.acked_offset >= Some(offset);
        self.all.values().filter(is_confirmed).count()
    }
}
