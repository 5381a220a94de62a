//! Runs data commands, in groups whose cache misses overlap.

mod eviction;
mod executor;
mod gate;
mod hold;
mod job;
mod parked;

use std::ops::Range;
use std::time::Instant;

use arrayvec::ArrayVec;
use slotwise_commands::{CommandError, Flags};
use slotwise_protocol::{Args, Reply, Span};
use slotwise_storage::Prefetch;
use smallvec::SmallVec;

pub use self::eviction::Room;
pub use self::executor::Executor;
pub use self::gate::{Intent, NOT_IMPORTED, OUT_OF_MEMORY, Obstacle};
pub use self::hold::Hold;
pub use self::job::{Caller, Job, Modes, Reach, Source};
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
        let run_all = |worker: &mut Self| {
            let lookups = || group.jobs.iter().map(|(job, ..)| job);
            worker.executor.prefetch(Prefetch::Table, lookups());
            worker.executor.prefetch(Prefetch::Bucket, lookups());
            worker.executor.prefetch(Prefetch::Entry, lookups());
            for (job, args) in jobs() {
                if worker.parked.holds_back(job) || worker.attempt(job, args).is_err() {
                    worker.parked.push(*job, args);
                }
            }
        };
        let ran = self.with_locks(&group.shards, |worker| worker.timed(run_all));
        if ran.is_err() {
            jobs().for_each(|(job, args)| self.parked.push(*job, args));
        }
        group.jobs.clear();
        group.spans.clear();
        group.shards = ShardSet::default();
    }

    /// Runs `work` with these shards locked, and hands on its effects before it lets go of them.
    ///
    /// Within another such call, as under EXEC, that is left to the outermost.
    #[inline]
    pub(super) fn with_locks<T>(
        &mut self,
        shards: &ShardSet,
        work: impl FnOnce(&mut Self) -> T,
    ) -> Result<T, NotYet> {
        self.executor.lock(shards)?;
        let result = work(self);
        if self.executor.is_outermost() {
            self.settle();
        }
        self.executor.unlock();
        Ok(result)
    }

    fn settle(&mut self) {
        self.executor.restore_room();
        self.spread_notices(None);
        if self.executor.has_ready_keys() {
            self.serve_ready_keys();
        }
        if !self.executor.broadcasts().is_empty() {
            self.send_broadcasts();
        }
    }

    /// Answers a job unless it has to wait. Its shards are locked.
    #[inline(always)]
    pub(super) fn attempt(&mut self, job: &Job, args: Args<'_>) -> Result<(), NotYet> {
        if self.outbox.is_full(job.ticket.worker) {
            return Err(NotYet);
        }
        let intent = Intent::of(job.spec, job.caller, job.reach);
        match self.executor.admit(intent, || job.spec.keys(args)) {
            Ok(()) => {}
            Err(Obstacle::NotYet) => return Err(NotYet),
            Err(Obstacle::Redirected(error) | Obstacle::Refused(error)) => {
                self.refuse(job, error);
                return Ok(());
            }
        }
        let started = self.executor.start_timing(job.spec, args);
        self.conclude(job, |executor, reply| {
            executor.run(job, args, reply);
            Verdict::Ran
        });
        self.follow_up(job, args, started);
        if self.executor.has_ready_keys() {
            self.serve_ready_keys();
        }
        Ok(())
    }

    /// Tells everybody else of a command that has just run.
    #[inline(always)]
    pub(super) fn follow_up(&mut self, job: &Job, args: Args<'_>, started: Option<Instant>) {
        match started {
            Some(started) => self.observe(job, args, started.elapsed()),
            None => self.stats.note_untimed(job.spec),
        }
        self.spread_notices(Some(job.ticket.address()));
        if job.caller.modes.contains(Modes::TRACKS_READS)
            && job.spec.flags.contains(Flags::READONLY)
        {
            self.remember_reads(job.ticket.address(), job.spec.keys(args));
        }
    }

    #[cold]
    pub(super) fn refuse(&mut self, job: &Job, error: CommandError) {
        self.conclude(job, |_, reply| {
            reply.error(error);
            Verdict::Rejected
        });
    }

    /// Answers a job that has run, with a reply that is written already.
    #[inline(never)]
    pub(super) fn conclude_aside(&mut self, job: &Job, out: &[u8]) {
        self.conclude(job, |_, reply| {
            reply.encoded(out);
            Verdict::Ran
        });
    }

    /// Has `write` produce a job's reply, in the buffer from which it goes to the client.
    #[inline(always)]
    pub(super) fn conclude(
        &mut self,
        job: &Job,
        write: impl FnOnce(&mut Executor, &mut Reply<'_>) -> Verdict,
    ) {
        let Self { id, node, connections, outbox, executor, stats, .. } = self;
        let (ticket, max_bytes) = (job.ticket, connections.max_reply_bytes());
        let write = |out: &mut Vec<u8>| {
            let start = out.len();
            let verdict = write(executor, &mut Reply::bounded(out, ticket.protocol, max_bytes));
            stats.note_outcome(job.spec, verdict, &out[start..]);
            if !job.is_heard(&out[start..]) {
                job.report_if_from_master(&out[start..], node);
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
