//! Blocking commands: BLPOP, XREAD BLOCK and their like.
//!
//! One runs first on its connection's worker, which keeps its deadline. It is run again by the
//! worker that changes one of its keys, before any other command can see that change.

use std::collections::{BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use parking_lot::Mutex;
use slotwise_commands::acl::Context;
use slotwise_commands::{CommandError, Until, Wait};
use slotwise_protocol::{Args, Reply};
use slotwise_storage::Kind;

use super::Worker;
use super::connection::{Awaiting, Replies};
use super::execution::{Caller, Intent, Job, Modes, NotYet, Obstacle, Source};
use super::stats::Verdict;
use crate::node::{ConnectionKey, ReadyKey, ShardSet, Waiter};
use crate::{clock, ring};

#[derive(Default)]
pub struct Blocking {
    /// The latest waiter of each of our connections. Another worker may have served it since.
    waiters: HashMap<ConnectionKey, (Arc<Waiter>, Option<Instant>)>,
    deadlines: BTreeSet<(Instant, ConnectionKey)>,
    /// Waiters that have given up, and still stand in queues whose locks we could not get.
    departed: Vec<Arc<Waiter>>,
    /// Keys whose next waiter needs these shards, which we could not get.
    overdue: Vec<(ReadyKey, ShardSet)>,
}

/// Why a client stops waiting although nothing has come.
#[derive(Clone)]
pub enum Interruption {
    Timeout,
    Error(CommandError),
}

/// How the latest command of a connection that is to close has fared, if it blocked.
#[derive(PartialEq, Eq)]
pub enum Parting {
    Unserved,
    /// Its reply may not have been sent yet.
    Served,
}

#[derive(PartialEq, Eq)]
enum Resumption {
    Ended,
    StillWaiting,
}

impl Blocking {
    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    #[inline]
    pub fn has_leftovers(&self) -> bool {
        !(self.departed.is_empty() && self.overdue.is_empty())
    }

    /// How many clients wait with a timeout.
    pub fn timed_clients(&self) -> usize {
        let waiters = self.deadlines.iter().map(|(_, key)| &self.waiters[key].0);
        waiters.filter(|waiter| waiter.claim.lock().is_some()).count()
    }

    /// Whether the reply to a connection's blocked command has been written, and is on its way.
    pub fn has_served(&self, key: ConnectionKey, replies: &Replies) -> bool {
        self.waiters.get(&key).is_some_and(|(waiter, _)| {
            replies.is_next(waiter.job.ticket.place) && waiter.claim.lock().is_none()
        })
    }

    fn forget(&mut self, key: ConnectionKey) -> Option<Arc<Waiter>> {
        let (waiter, deadline) = self.waiters.remove(&key)?;
        deadline.map(|deadline| self.deadlines.remove(&(deadline, key)));
        Some(waiter)
    }
}

impl Worker {
    /// Answers a blocking command, or has it wait. Its shards are locked.
    pub(super) fn run_or_block(&mut self, job: Job, args: Args<'_>, shards: &ShardSet) {
        let (key, mut out) = (job.ticket.connection, Vec::new());
        let started = Instant::now();
        let wait = self.executor.run_aside(&job, args, &mut out);
        let socket = self.connections[key].endpoints().map(|endpoints| endpoints.fd);
        let Some(wait) = wait.filter(|_| job.caller.source == Source::Client) else {
            self.conclude_aside(&job, &out);
            return self.follow_up(&job, args, Some(started));
        };
        self.show_to_monitors(&job, args);
        self.spread_notices(Some(job.ticket.address()));

        let Wait { keys, until, deadline, resumed_as } = wait;
        let waiter = Arc::new(Waiter {
            job: Job { caller: job.caller.with(Modes::RESUMED), ..job },
            args: resumed_as.unwrap_or_else(|| args.iter_from(0).collect()),
            keys: keys.map(|index| Bytes::copy_from_slice(args.at(index))).collect(),
            until,
            shards: shards.clone(),
            claim: Mutex::new(socket),
        });
        waiter
            .keys
            .iter()
            .for_each(|key| self.executor.partition_of(key).blocked.join(key, &waiter));
        self.executor.renew_interest();

        // The wall clock is in whole milliseconds, and a timeout must not end early.
        let left = deadline.map(|deadline| deadline.since(clock::now()) + clock::RESOLUTION);
        let deadline = left.and_then(|left| Instant::now().checked_add(left));
        self.blocking.forget(key);
        self.blocking.waiters.insert(key, (waiter, deadline));
        self.blocking.deadlines.extend(deadline.map(|deadline| (deadline, key)));
        self.connections[key].awaiting = Awaiting::Event;
    }

    /// Ends the wait of one of our connections. Returns whether it was waiting.
    pub(super) fn unblock(&mut self, key: ConnectionKey, interruption: Interruption) -> bool {
        let Some(waiter) = self.withdraw(key) else { return false };
        self.conclude(&waiter.job, |_, reply| {
            match interruption {
                Interruption::Timeout => reply.null_array(),
                Interruption::Error(error) => reply.error(error),
            }
            Verdict::Ran
        });
        self.stats.note_timed(waiter.job.spec, Default::default());
        true
    }

    /// Makes sure that nobody serves a connection's waiter, and returns it if nobody has.
    pub(super) fn withdraw(&mut self, key: ConnectionKey) -> Option<Arc<Waiter>> {
        let waiter = self.blocking.forget(key)?;
        waiter.claim.lock().take()?;
        self.leave_queues_or_defer(waiter.clone());
        Some(waiter)
    }

    /// Withdraws the waiter of a connection that is to close.
    pub(super) fn stop_waiting(&mut self, key: ConnectionKey) -> Option<Parting> {
        let place = self.blocking.waiters.get(&key)?.0.job.ticket.place;
        if self.withdraw(key).is_some() {
            return Some(Parting::Unserved);
        }
        // A client that does not read must not put off its end.
        let connection = &self.connections[key];
        let is_reading = connection.socket.as_ref().is_some_and(|it| it.sending_bytes == 0);
        (is_reading && connection.replies.is_latest(place)).then_some(Parting::Served)
    }

    /// Refuses a connection's blocked command if its user's new rules do not allow it. The worker
    /// that would resume it does not know the user.
    pub(super) fn review_waiter(&mut self, key: ConnectionKey) {
        let Some((waiter, _)) = self.blocking.waiters.get(&key) else { return };
        if !self.is_allowed(
            &self.connections[key].session.login,
            waiter.job.spec,
            waiter.args.view(),
        ) && let Some(waiter) = self.withdraw(key)
            && let Err(error) =
                self.authorize(key, waiter.job.spec, waiter.args.view(), Context::TopLevel)
        {
            self.refuse(&waiter.job, error);
        }
    }

    /// Interrupts each of our waiters for which `objection` has an error.
    pub(super) fn unblock_where(
        &mut self,
        objection: impl Fn(&Self, &Job) -> Option<CommandError>,
    ) {
        let waiters = self.blocking.waiters.iter();
        let doomed: Vec<_> =
            waiters.filter_map(|(key, (it, _))| Some((*key, objection(self, &it.job)?))).collect();
        for (key, error) in doomed {
            self.unblock(key, Interruption::Error(error));
        }
    }

    pub(super) fn time_out_waiters(&mut self) {
        while let Some(&(_, key)) = self.blocking.deadlines.first().filter(|it| it.0 <= self.now) {
            self.unblock(key, Interruption::Timeout);
        }
    }

    pub(super) fn retry_blocking_leftovers(&mut self) {
        for waiter in mem::take(&mut self.blocking.departed) {
            self.leave_queues_or_defer(waiter);
        }
        for (ready, shards) in mem::take(&mut self.blocking.overdue) {
            let served =
                self.with_locks(&shards, |worker| worker.executor.note_ready(ready.db, &ready.key));
            if served.is_err() {
                self.blocking.overdue.push((ready, shards));
            }
        }
    }

    /// Serves the queues of the keys that have changed. That may change more keys.
    #[cold]
    pub(super) fn serve_ready_keys(&mut self) {
        while let Some(ready) = self.executor.next_ready_key() {
            let lacking = self.serve_queue(&ready);
            self.blocking.overdue.extend(lacking.map(|shards| (ready, shards)));
        }
    }

    /// Returns the shards of a waiter that could not be run. Those behind it have not been served.
    fn serve_queue(&mut self, ready: &ReadyKey) -> Option<ShardSet> {
        let (mut place, mut lacking) = (0, None);
        let mut kind = self.kind_of(ready);
        while let Some(waiter) =
            self.executor.partition_of(&ready.key).blocked.waiter_at(place, ready)
        {
            if waiter.until != Until::Changes && kind.map(Until::Holds) != Some(waiter.until) {
                place += 1;
                continue;
            }
            match self.with_locks(&waiter.shards, |worker| worker.resume(&waiter)).flatten() {
                Ok(resumption) => place += usize::from(resumption == Resumption::StillWaiting),
                Err(NotYet) => {
                    lacking = Some(waiter.shards.clone());
                    break;
                }
            }
            let earlier = mem::replace(&mut kind, self.kind_of(ready));
            if earlier.is_some() && kind.is_none() {
                break;
            }
        }
        self.executor.partition_of(&ready.key).blocked.mark_served(ready);
        lacking
    }

    fn kind_of(&mut self, ready: &ReadyKey) -> Option<Kind> {
        let mut keyspace = self.executor.keyspace(Caller::the_node_in(ready.db));
        keyspace.peek(keyspace.key(&ready.key)).map(|entry| entry.value.kind())
    }

    fn resume(&mut self, waiter: &Arc<Waiter>) -> Result<Resumption, NotYet> {
        let (job, args, mut claim) = (&waiter.job, waiter.args.view(), waiter.claim.lock());
        // Its own worker may not have heard yet that the client has gone, and would drop what it took.
        if claim.is_some_and(|socket| !ring::has_hung_up(socket)) {
            let (mut out, started) = (Vec::new(), Instant::now());
            match self
                .executor
                .admit(Intent::of(job.spec, job.caller, job.reach), || job.spec.keys(args))
            {
                Err(Obstacle::NotYet) => return Err(NotYet),
                Err(Obstacle::Redirected(error) | Obstacle::Refused(error)) => {
                    Reply::new(&mut out, job.ticket.protocol).error(error);
                }
                Ok(()) if self.executor.run_aside(job, args, &mut out).is_some() => {
                    return Ok(Resumption::StillWaiting);
                }
                Ok(()) => {}
            }
            *claim = None;
            self.follow_up(job, args, Some(started));
            self.conclude_aside(job, &out);
        }
        self.leave_queues(waiter);
        Ok(Resumption::Ended)
    }

    fn leave_queues_or_defer(&mut self, waiter: Arc<Waiter>) {
        if self.with_locks(&waiter.shards, |worker| worker.leave_queues(&waiter)).is_err() {
            self.blocking.departed.push(waiter);
        }
    }

    fn leave_queues(&mut self, waiter: &Arc<Waiter>) {
        waiter
            .keys
            .iter()
            .for_each(|key| self.executor.partition_of(key).blocked.leave(key, waiter));
    }
}
