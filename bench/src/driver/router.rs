//! Deals one sequence of operations out to the masters, in whole batches.
//!
//! Each operation waits in its owner's backlog until a batch is full. Dealing pauses while any
//! backlog is at its limit, so a slow master holds the others back and the keys stay uniform.
//! At a fixed rate, only what is due is dealt, and nothing waits for a batch to fill.

use std::collections::VecDeque;
use std::collections::vec_deque::Drain;
use std::iter::{self, Peekable};
use std::time::Duration;

use slotwise_protocol::frame::Frame;

use crate::Address;
use crate::node::{Redirection, Topology};
use crate::workload::{Codec, Operation, Source};

/// How far a backlog may exceed one batch. Chance alone seldom puts a master this far behind.
const BACKLOG_SLACK: usize = 4096;
/// Nodes that disagree about a slot pass its requests back and forth. This ends it, as an error.
const MAX_REDIRECTS: u8 = 16;

pub struct Router {
    source: Peekable<Source>,
    topology: Topology,
    pipeline: usize,
    /// One for each of the topology's masters.
    backlogs: Vec<VecDeque<Operation>>,
    /// The master whose backlog last reached the limit.
    laggard: usize,
}

impl Router {
    pub fn new(topology: Topology, pipeline: usize) -> Self {
        let backlogs = vec![VecDeque::new(); topology.masters().len()];
        let source: Source = Box::new(iter::empty());
        Self { source: source.peekable(), topology, pipeline, backlogs, laggard: 0 }
    }

    pub fn deal_from(&mut self, source: Source) {
        self.source = source.peekable();
    }

    /// How long after the start of the run the next operation is due, if there is one.
    pub fn next_due(&mut self) -> Option<Duration> {
        self.source.peek().map(|operation| Duration::from_nanos(operation.due_nanos))
    }

    pub fn masters(&self) -> &[Address] {
        self.topology.masters()
    }

    /// The next batch for a master, if one is ready. It is short only if nothing else is due.
    pub fn batch(
        &mut self,
        master: usize,
        codec: &mut Codec,
        elapsed: Duration,
    ) -> Option<Drain<'_, Operation>> {
        let elapsed_nanos = elapsed.as_nanos() as u64;
        while self.backlogs[master].len() < self.pipeline {
            if self.is_full(self.laggard) {
                return None;
            }
            let Some(operation) = self.source.next_if(|next| next.due_nanos <= elapsed_nanos)
            else {
                break;
            };
            let owner = self.topology.owner(|| codec.slot(operation));
            self.backlogs[owner].push_back(operation);
            if self.is_full(owner) {
                self.laggard = owner;
            }
        }
        let backlog = &mut self.backlogs[master];
        let len = backlog.len().min(self.pipeline);
        (len > 0).then(|| backlog.drain(..len))
    }

    /// If the reply from `master` is a MOVED or an ASK, queues the operation for the node that it
    /// names, which may be a new master. Returns whether it did.
    pub fn follow(&mut self, operation: Operation, reply: &Frame<'_>, master: usize) -> bool {
        let (Frame::Error(error), ..MAX_REDIRECTS) = (reply, operation.redirects) else {
            return false;
        };
        let Some(Redirection { moved, to }) = Redirection::parse(error, &self.masters()[master])
        else {
            return false;
        };
        let owner = self.topology.assign(moved, to);
        self.backlogs.resize_with(self.topology.masters().len(), VecDeque::new);
        let redirects = operation.redirects + 1;
        self.backlogs[owner].push_front(Operation {
            redirects,
            asking: moved.is_none(),
            ..operation
        });
        true
    }

    fn is_full(&self, master: usize) -> bool {
        self.backlogs[master].len() >= self.pipeline + BACKLOG_SLACK
    }
}
