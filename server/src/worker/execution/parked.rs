//! Jobs that could not start: their shard was taken, writes were paused, or a key was in flight.

use std::collections::HashSet;
use std::mem;

use slotwise_protocol::{Args, OwnedArgs};

use super::{Job, NotYet};
use crate::node::Address;
use crate::worker::Worker;

#[derive(Default)]
pub struct Parked {
    jobs: Vec<ParkedJob>,
    connections: HashSet<Address, ahash::RandomState>,
}

struct ParkedJob {
    job: Job,
    args: OwnedArgs,
    /// Its connection has been told that it waits for a pause to end.
    is_blocked: bool,
}

impl Parked {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// How many connections wait here without counting themselves as blocked.
    pub fn unannounced_clients(&self) -> usize {
        self.connections.len() - self.jobs.iter().filter(|parked| parked.is_blocked).count()
    }

    /// Whether an earlier job of the same connection is parked, which this one must not overtake.
    #[inline]
    pub(super) fn holds_back(&self, job: &Job) -> bool {
        !self.jobs.is_empty() && self.connections.contains(&job.ticket.address())
    }

    #[cold]
    pub(super) fn push(&mut self, job: Job, args: Args<'_>) {
        self.keep(ParkedJob { job, args: args.iter_from(0).collect(), is_blocked: false });
    }

    /// Drops the jobs of a connection that has closed, so that they do not run long after.
    pub fn forget(&mut self, sender: Address) {
        if self.connections.remove(&sender) {
            self.jobs.retain(|parked| parked.job.ticket.address() != sender);
        }
    }

    fn keep(&mut self, parked: ParkedJob) {
        self.connections.insert(parked.job.ticket.address());
        self.jobs.push(parked);
    }
}

impl Worker {
    pub(in crate::worker) fn retry_parked(&mut self) {
        let is_paused = self.executor.gate.is_paused();
        for mut parked in mem::take(&mut self.parked).jobs {
            let ParkedJob { job, args, is_blocked } = &mut parked;
            if !self.parked.holds_back(job) {
                if self.attempt_alone(job, args.view()).is_ok() {
                    continue;
                }
                if let Some(error) = self.executor.gate.busy_error(job.spec.flags, job.caller) {
                    self.refuse(job, error);
                    continue;
                }
                if is_paused && !mem::replace(is_blocked, true) {
                    job.ticket.block(self.node);
                }
            }
            self.parked.keep(parked);
        }
    }

    fn attempt_alone(&mut self, job: &Job, args: Args<'_>) -> Result<(), NotYet> {
        let shards = job.reach.shards(job.spec, args, self.node);
        self.with_locks(&shards, |worker| worker.timed(|worker| worker.attempt(job, args)))?
    }
}
