//! Runs data commands, in groups whose cache misses overlap.

mod executor;
mod gate;
mod job;
mod parked;

use std::ops::Range;
use std::time::Instant;

use arrayvec::ArrayVec;
use slotwise_protocol::{Args, Reply, Span};
use slotwise_storage::Prefetch;
use smallvec::SmallVec;

pub use self::executor::Executor;
pub use self::gate::{Intent, Obstacle};
pub use self::job::{Caller, Job, Reach, Source};
pub use self::parked::Parked;
use super::Worker;
use super::stats::Verdict;
use crate::node::ShardSet;

/// Enough lookups to keep the memory system busy, and few enough that the first is still cached
/// when its turn comes.
const GROUP_JOBS: usize = 64;

/// A command cannot start yet. Nothing has happened, and it is to be tried again shortly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotYet;

/// Jobs, from any number of connections, that run under one taking of their shards' locks.
#[derive(Default)]
pub struct Group<'a> {
    /// Each with its request and its range of `spans`.
    jobs: ArrayVec<(Job, &'a [u8], Range<usize>), GROUP_JOBS>,
    spans: SmallVec<[Span; GROUP_JOBS * 3]>,
    shards: ShardSet,
}

impl Worker {
    /// Adds a job to the group, and runs the group if that fills it.
    #[inline(always)]
    pub(super) fn enqueue<'a>(
        &mut self,
        group: &mut Group<'a>,
        job: Job,
        bytes: &'a [u8],
        spans: &[Span],
    ) {
        job.reach.add_shards(job.spec, Args::new(bytes, spans), self.node, &mut group.shards);
        let start = group.spans.len();
        spans.iter().for_each(|span| group.spans.push(span.clone()));
        group.jobs.push((job, bytes, start..group.spans.len()));
        if group.jobs.is_full() {
            self.execute(group);
        }
    }

    /// Empties the group. Each job is either answered or parked.
    pub(super) fn execute(&mut self, group: &mut Group<'_>) {
        if group.jobs.is_empty() {
            return;
        }
        let jobs = || {
            let jobs = group.jobs.iter();
            jobs.map(|(job, bytes, spans)| (job, Args::new(bytes, &group.spans[spans.clone()])))
        };
        let ran = self.with_locks(&group.shards, |worker| {
            let started = Instant::now();
            let lookups = || group.jobs.iter().map(|(job, ..)| job);
            worker.executor.prefetch(Prefetch::Bucket, lookups());
            worker.executor.prefetch(Prefetch::Entry, lookups());
            for (job, args) in jobs() {
                if worker.parked.holds_back(job) || worker.attempt(job, args).is_err() {
                    worker.parked.push(*job, args);
                }
            }
            worker.stats.share_out(started.elapsed());
        });
        if ran.is_err() {
            jobs().for_each(|(job, args)| self.parked.push(*job, args));
        }
        group.jobs.clear();
        group.spans.clear();
        group.shards = ShardSet::default();
    }

    /// Runs `work` with these shards locked, and logs its changes before it lets go of them.
    ///
    /// If locks are held already, as within EXEC, they must include these.
    #[inline]
    pub(super) fn with_locks<T>(
        &mut self,
        shards: &ShardSet,
        work: impl FnOnce(&mut Self) -> T,
    ) -> Result<T, NotYet> {
        self.executor.lock(shards)?;
        let result = work(self);
        self.executor.unlock();
        Ok(result)
    }

    /// Answers a job unless it has to wait. Its shards are locked.
    #[inline(always)]
    pub(super) fn attempt(&mut self, job: &Job, args: Args<'_>) -> Result<(), NotYet> {
        if self.outbox.is_full(job.ticket.worker) {
            return Err(NotYet);
        }
        let intent = Intent::of(job.spec, job.caller, job.reach);
        let refusal = match self.executor.admit(intent, || job.spec.keys(args)) {
            Ok(()) => None,
            Err(Obstacle::NotYet) => return Err(NotYet),
            Err(Obstacle::Redirected(error) | Obstacle::Refused(error)) => Some(error),
        };
        self.conclude(job, |executor, reply| match refusal {
            None => {
                executor.run(job, args, reply);
                Verdict::Ran
            }
            Some(error) => {
                reply.error(error);
                Verdict::Rejected
            }
        });
        Ok(())
    }

    /// Has `write` produce a job's reply, in the buffer from which it goes to the client.
    #[inline(always)]
    pub(super) fn conclude(
        &mut self,
        job: &Job,
        write: impl FnOnce(&mut Executor, &mut Reply<'_>) -> Verdict,
    ) {
        let Self { id, node, connections, outbox, executor, stats, .. } = self;
        let ticket = job.ticket;
        let write = |out: &mut Vec<u8>| {
            let start = out.len();
            let verdict = write(executor, &mut Reply::new(out, ticket.protocol));
            stats.note_call(job.spec, verdict, &out[start..]);
            if ticket.muted {
                if let (Source::Master, [b'-', error @ ..]) = (job.caller.source, &out[start..]) {
                    let failure =
                        format!("{} ({})", job.spec.name, error.trim_ascii().escape_ascii());
                    node.journal.run(|journal| journal.note_failed_command(failure));
                }
                out.truncate(start);
            }
        };
        if ticket.worker == *id {
            connections.answer(ticket, write);
        } else {
            outbox.to(ticket.worker).push_reply(ticket, write);
        }
    }
}
