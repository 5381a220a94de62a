//! Jobs that could not start: their shard was taken, writes were paused, or a key was in flight.

use std::collections::HashSet;
use std::mem;

use slotwise_protocol::{Args, OwnedArgs};

use super::{Job, NotYet};
use crate::node::{ConnectionKey, WorkerId};
use crate::worker::Worker;

#[derive(Default)]
pub struct Parked {
    jobs: Vec<(Job, OwnedArgs)>,
    connections: HashSet<(WorkerId, ConnectionKey), ahash::RandomState>,
}

impl Parked {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub fn clients(&self) -> usize {
        self.connections.len()
    }

    /// Whether an earlier job of the same connection is parked, which this one must not overtake.
    #[inline]
    pub(super) fn holds_back(&self, job: &Job) -> bool {
        !self.jobs.is_empty() && self.connections.contains(&sender_of(job))
    }

    #[cold]
    pub(super) fn push(&mut self, job: Job, args: Args<'_>) {
        self.push_owned(job, args.iter_from(0).collect());
    }

    fn push_owned(&mut self, job: Job, args: OwnedArgs) {
        self.connections.insert(sender_of(&job));
        self.jobs.push((job, args));
    }
}

fn sender_of(job: &Job) -> (WorkerId, ConnectionKey) {
    (job.ticket.worker, job.ticket.connection)
}

impl Worker {
    pub(in crate::worker) fn retry_parked(&mut self) {
        for (job, args) in mem::take(&mut self.parked).jobs {
            if self.parked.holds_back(&job) || self.attempt_alone(&job, args.view()).is_err() {
                self.parked.push_owned(job, args);
            }
        }
    }

    fn attempt_alone(&mut self, job: &Job, args: Args<'_>) -> Result<(), NotYet> {
        let shards = job.reach.shards(job.spec, args, self.node);
        self.with_locks(&shards, |worker| worker.timed(|worker| worker.attempt(job, args)))?
    }
}
