//! Deals one sequence of operations out to the masters, in whole batches.
//!
//! Each operation waits in its owner's backlog until a batch is full. Dealing pauses while any
//! backlog is at its limit, so a slow master holds the others back and the keys stay uniform.

use std::collections::VecDeque;
use std::collections::vec_deque::Drain;

use slotwise_protocol::frame::Frame;

use crate::Address;
use crate::node::{Moved, Topology};
use crate::workload::{Codec, Operation, Source};

/// How far a backlog may exceed one batch. Chance alone seldom puts a master this far behind.
const BACKLOG_SLACK: usize = 4096;
/// Nodes that disagree about a slot pass its requests back and forth. This ends it, as an error.
const MAX_REDIRECTS: u8 = 16;

pub struct Router {
    source: Source,
    topology: Topology,
    pipeline: usize,
    /// One for each of the topology's masters.
    backlogs: Vec<VecDeque<Operation>>,
    /// The master whose backlog last reached the limit.
    laggard: usize,
}

impl Router {
    pub fn new(source: Source, topology: Topology, pipeline: usize) -> Self {
        let backlogs = vec![VecDeque::new(); topology.masters().len()];
        Self { source, topology, pipeline, backlogs, laggard: 0 }
    }

    pub fn masters(&self) -> &[Address] {
        self.topology.masters()
    }

    /// The next batch for a master, if one is ready. It is short only once the source has run dry.
    pub fn batch(&mut self, master: usize, codec: &mut Codec) -> Option<Drain<'_, Operation>> {
        while self.backlogs[master].len() < self.pipeline {
            if self.is_full(self.laggard) {
                return None;
            }
            let Some(operation) = self.source.next() else { break };
            let owner = self.topology.owner(|| codec.slot(operation.key));
            self.backlogs[owner].push_back(operation);
            if self.is_full(owner) {
                self.laggard = owner;
            }
        }
        let backlog = &mut self.backlogs[master];
        let len = backlog.len().min(self.pipeline);
        (len > 0).then(|| backlog.drain(..len))
    }

    /// If the reply from `master` is a MOVED, notes the slot's owner, which may be a new master,
    /// and queues the operation for it. Returns whether it did.
    pub fn follow(&mut self, operation: Operation, reply: &Frame<'_>, master: usize) -> bool {
        let (Frame::Error(error), ..MAX_REDIRECTS) = (reply, operation.redirects) else {
            return false;
        };
        let Some(moved) = Moved::parse(error, &self.masters()[master]) else { return false };
        let owner = self.topology.assign([moved.slot], moved.owner);
        self.backlogs.resize_with(self.topology.masters().len(), VecDeque::new);
        let redirects = operation.redirects + 1;
        self.backlogs[owner].push_front(Operation { redirects, ..operation });
        true
    }

    fn is_full(&self, master: usize) -> bool {
        self.backlogs[master].len() >= self.pipeline + BACKLOG_SLACK
    }
}
