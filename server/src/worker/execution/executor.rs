//! The means to run a command: locks, a clock reading and a log.

use std::mem;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use slotwise_bus::Redirect;
use slotwise_commands::{Action, Call, CommandError, Flags, Spec, Wait};
use slotwise_protocol::{Args, Reply, Slot, UnixMillis};
use slotwise_storage::{DbIndex, Effects, Interest, Keyspace, Prefetch, Shard, Shards, Sweep};

use super::eviction::{Evictor, Room};
use super::gate::{Gate, Intent, OUT_OF_MEMORY, Obstacle};
use super::{Caller, GROUP_JOBS, Hold, Job, Modes, NotYet, Source};
use crate::clock;
use crate::node::{Node, Partition, ReadyKey, ShardSet, WorkerId, random_bytes};
use crate::worker::invalidation::Broadcasts;
use crate::worker::observation;

/// Far longer than a group of commands takes, so only a slow command elsewhere exhausts it.
const LOCK_PATIENCE: Duration = Duration::from_micros(500);
/// A fast command with a request of up to this size takes well under a millisecond.
const BRIEF_REQUEST_BYTES: usize = 16 << 10;

pub struct Executor {
    pub(super) node: &'static Node,
    pub gate: Gate,
    pub(super) hold: Hold,
    /// How many callers share the hold. It ends when the outermost lets go.
    holders: usize,
    pub(super) patience: Duration,
    pub(super) evictor: Evictor,
    /// Commands with any of these flags are not timed one by one.
    untimed: Flags,
    wait: Option<Wait>,
    rng: fastrand::Rng,
}

impl Executor {
    pub fn new(node: &'static Node) -> Self {
        Self {
            node,
            gate: Gate::new(node),
            hold: Hold::new(node),
            holders: 0,
            patience: LOCK_PATIENCE,
            evictor: Evictor::default(),
            untimed: Flags::empty(),
            wait: None,
            rng: fastrand::Rng::with_seed(u64::from_ne_bytes(random_bytes())),
        }
    }

    /// A worker waits out its patience once in a turn, and then gets on with its sockets. It has
    /// none while the lock in its way may be that of its own suspended script.
    pub fn begin_turn(&mut self, has_suspended_script: bool) {
        self.patience = if has_suspended_script { Duration::ZERO } else { LOCK_PATIENCE };
    }

    /// Begins a hold, or adds to the one that has begun. No wait is long, so none can deadlock.
    pub(super) fn lock(&mut self, shards: &ShardSet) -> Result<(), NotYet> {
        let locked = if self.holders > 0 {
            self.widen(shards, self.patience)
        } else if self.hold.locks.acquire(shards, self.patience) {
            (self.hold.now, self.hold.had_room) = (clock::now(), None);
            self.refresh();
            self.hold.expired_keys = self.gate.expired_keys();
            Ok(())
        } else {
            Err(NotYet)
        };
        match locked {
            Ok(()) => self.holders += 1,
            Err(NotYet) => self.patience = Duration::ZERO,
        }
        locked
    }

    pub(super) fn widen(&mut self, shards: &ShardSet, patience: Duration) -> Result<(), NotYet> {
        let earlier = self.hold.locks.len();
        if !self.hold.locks.acquire(shards, patience) {
            return Err(NotYet);
        }
        if earlier == 0 && self.hold.locks.len() > 0 {
            self.refresh();
        } else if earlier < self.hold.locks.len() {
            self.prepare_shards();
        }
        Ok(())
    }

    /// Whether the next [`unlock`](Self::unlock) ends the hold.
    #[inline]
    pub(super) fn is_outermost(&self) -> bool {
        self.holders == 1
    }

    pub(super) fn unlock(&mut self) {
        self.holders -= 1;
        if self.holders == 0 {
            self.let_go();
        }
    }

    pub fn let_go(&mut self) {
        self.hold.hand_on_log(self.node);
        self.hold.locks.release_where(|_| true);
    }

    /// Makes what a script logs one unit. Unless that is a part of a transaction, the log starts
    /// empty, so that the script can [keep only](Self::keep_only) the shards that it uses.
    pub fn begin_script(&mut self) {
        if !self.hold.effects.log.is_in_transaction() {
            self.hold.hand_on_log(self.node);
        }
        self.hold.effects.log.begin_transaction();
    }

    /// Also keeps the shards whose blocked clients are yet to be served under this hold.
    pub fn keep_only(&mut self, shards: &ShardSet) {
        let mut kept = self.node.shards.holding(self.hold.ready_keys.iter().map(|it| &it.key));
        kept.extend(shards.iter());
        self.hold.locks.release_where(|shard| !kept.contains(shard));
    }

    /// Takes the hold away, for a script that goes on in a later turn.
    pub fn set_aside(&mut self) -> Hold {
        mem::replace(&mut self.hold, Hold::new(self.node))
    }

    pub fn exchange_hold(&mut self, other: &mut Hold) {
        mem::swap(&mut self.hold, other);
        self.renew_interest();
    }

    /// Reads what changes without notice.
    fn refresh(&mut self) {
        self.hold.effects.log.set_recording(self.node.journal.is_recording());
        self.gate.refresh();
        self.prepare_shards();
        let is_unwatched = !observation::is_close(self.node, &self.gate.conditions().config);
        self.untimed = if is_unwatched { Flags::FAST | Flags::BRIEF } else { Flags::empty() };
    }

    fn prepare_shards(&mut self) {
        let settings = self.gate.eviction();
        for Partition { shard, .. } in self.hold.locks.held() {
            shard.set_eviction(settings);
            shard.set_guests(self.gate.guests());
        }
        self.renew_interest();
    }

    /// Works out which notices the commands under this hold must leave.
    pub fn renew_interest(&mut self) {
        let is_watched = |it: &mut Partition| !(it.blocked.is_empty() && it.cached.is_empty());
        self.hold.effects.notices.interest = Interest {
            changes: !self.node.trackers.is_empty() || self.hold.locks.held().any(is_watched),
            events: self.gate.conditions().config.notify_keyspace_events.published(),
        };
    }

    /// Reading the clock around a GET would double its cost, so a command that cannot be slow is
    /// timed only with its group, unless somebody is looking closely.
    #[inline(always)]
    pub(super) fn start_timing(&self, spec: &Spec, args: Args<'_>) -> Option<Instant> {
        let is_brief =
            spec.flags.intersects(self.untimed) && args.parts().0.len() <= BRIEF_REQUEST_BYTES;
        (!is_brief).then(Instant::now)
    }

    pub fn now(&self) -> UnixMillis {
        self.hold.now
    }

    #[inline]
    pub fn effects(&mut self) -> &mut Effects {
        &mut self.hold.effects
    }

    pub fn broadcasts(&mut self) -> &mut Broadcasts {
        &mut self.hold.broadcasts
    }

    pub fn partition(&mut self, id: WorkerId) -> &mut Partition {
        self.hold.locks.partition(id)
    }

    pub fn partition_of(&mut self, key: &[u8]) -> &mut Partition {
        self.partition(self.node.shards.owner_of(Slot::of_key(key)))
    }

    pub fn partitions(&mut self) -> impl Iterator<Item = &mut Partition> {
        self.hold.locks.held()
    }

    pub fn shard(&mut self, id: WorkerId) -> &mut Shard {
        &mut self.partition(id).shard
    }

    pub fn locked_shards(&mut self) -> impl Iterator<Item = &mut Shard> {
        self.partitions().map(|partition| &mut partition.shard)
    }

    /// A key has changed, so any clients that are blocked on it are to be served.
    pub fn note_ready(&mut self, db: DbIndex, key: &[u8]) {
        let ready = self.partition_of(key).blocked.mark_ready(db, key);
        self.hold.ready_keys.extend(ready);
    }

    /// Likewise for every key of one database, or of all.
    pub fn note_all_ready(&mut self, db: Option<DbIndex>) {
        let Hold { locks, ready_keys, .. } = &mut self.hold;
        locks.held().for_each(|partition| partition.blocked.mark_all_ready(db, ready_keys));
    }

    #[inline]
    pub(super) fn has_ready_keys(&self) -> bool {
        !self.hold.ready_keys.is_empty()
    }

    pub fn next_ready_key(&mut self) -> Option<ReadyKey> {
        self.hold.ready_keys.pop_front()
    }

    pub fn sweep(&mut self, id: WorkerId) -> Option<Sweep> {
        let Hold { locks, now, effects, .. } = &mut self.hold;
        locks.partition(id).shard.sweep(*now, effects)
    }

    #[inline]
    pub fn keyspace(&mut self, caller: Caller) -> Keyspace<'_> {
        self.hold.keyspace(self.node, caller)
    }

    #[inline(always)]
    pub(super) fn prefetch<'a>(&mut self, stage: Prefetch, jobs: impl Iterator<Item = &'a Job>) {
        let mut targets = ArrayVec::<_, GROUP_JOBS>::new();
        for job in jobs {
            if let Some(locator) = job.reach.locator()
                && let Some(target) =
                    self.hold.locks.owning(locator.slot()).target(stage, job.caller.db, locator)
            {
                targets.push(target);
            }
        }
        targets.iter().for_each(|target| target.fetch());
    }

    /// Decides, at the moment and under the locks of its execution, whether a command may run.
    #[inline]
    pub fn admit<'a, Keys>(
        &mut self,
        intent: Intent,
        keys: impl Fn() -> Keys,
    ) -> Result<(), Obstacle>
    where
        Keys: Iterator<Item = &'a [u8]>,
    {
        if !self.gate.is_wide_open(intent) {
            let caller = intent.caller.with(Modes::NO_TOUCH);
            self.gate.examine(intent, keys, &mut self.hold.keyspace(self.node, caller))?;
        }
        if self.gate.memory_limit().is_some()
            && intent.flags.intersects(Flags::DENYOOM | Flags::MAY_REPLICATE)
        {
            return self.admit_growth(intent);
        }
        Ok(())
    }

    fn admit_growth(&mut self, intent: Intent) -> Result<(), Obstacle> {
        // Only a command that is sure to add data waits for room.
        let is_needed =
            intent.flags.contains(Flags::DENYOOM) && intent.caller.source != Source::Master;
        let room = self.make_room().or(if is_needed {
            Err(Obstacle::NotYet)
        } else {
            Ok(Room::BeingMade)
        })?;
        self.hold.had_room = Some(room != Room::Lacking);
        if is_needed && room == Room::Lacking {
            return Err(Obstacle::Refused(CommandError::coded(OUT_OF_MEMORY)));
        }
        Ok(())
    }

    /// As of the admission of the running command, transaction or script.
    pub fn is_out_of_memory(&self) -> bool {
        self.hold.had_room == Some(false)
    }

    /// Evicts what the commands under this hold have put the node over its limit by.
    #[inline]
    pub(super) fn restore_room(&mut self) {
        if self.hold.had_room == Some(true) {
            self.make_room().ok();
        }
    }

    /// Whether a command's keys are served here.
    pub fn route<'a, Keys>(
        &mut self,
        intent: Intent,
        keys: impl Fn() -> Keys,
    ) -> Result<(), Redirect>
    where
        Keys: Iterator<Item = &'a [u8]>,
    {
        let caller = intent.caller.with(Modes::NO_TOUCH);
        self.gate.route(intent, keys, &mut self.hold.keyspace(self.node, caller))
    }

    #[inline(always)]
    pub fn run(&mut self, job: &Job, args: Args<'_>, reply: &mut Reply<'_>) {
        let (Action::OnKeys(handler) | Action::OnKeyspace(handler)) = job.spec.action else {
            unreachable!("{} is no data command", job.spec.name);
        };
        let mut call = Call {
            spec: job.spec,
            args,
            keyspace: self.hold.keyspace(self.node, job.caller),
            first_key: job.reach.locator(),
            environment: self.gate.environment(job.caller.source),
            rng: &mut self.rng,
            wait: &mut self.wait,
        };
        call.run(handler, reply);
    }

    /// Runs a command whose reply does not go straight to its client. Returns what it would wait for.
    #[inline(never)]
    pub fn run_aside(&mut self, job: &Job, args: Args<'_>, out: &mut Vec<u8>) -> Option<Wait> {
        self.run(job, args, &mut Reply::new(out, job.ticket.protocol));
        self.wait.take()
    }
}
