//! The means to run a command: locks, a clock reading and a log.

use std::time::Duration;

use arrayvec::ArrayVec;
use slotwise_commands::{Action, Call, Wait};
use slotwise_protocol::{Args, Reply, UnixMillis};
use slotwise_storage::{Effects, Keyspace, Prefetch, Scope, Shard, Shards, Sweep, WriteLog};

use super::gate::{Gate, Intent, Obstacle};
use super::{Caller, GROUP_JOBS, Job, NotYet};
use crate::clock;
use crate::node::{Locks, Node, ShardSet, WorkerId, random_bytes};

/// Far longer than a group of commands takes, so only a slow command elsewhere exhausts it.
const LOCK_PATIENCE: Duration = Duration::from_micros(500);

pub struct Executor {
    node: &'static Node,
    pub gate: Gate,
    pub effects: Effects,
    wait: Option<Wait>,
    locks: Locks,
    /// How many callers hold `locks`. Only the outermost that needs any takes them.
    holders: usize,
    patience: Duration,
    /// When the locks were taken.
    now: UnixMillis,
    rng: fastrand::Rng,
}

impl Executor {
    pub fn new(node: &'static Node) -> Self {
        Self {
            node,
            gate: Gate::new(node),
            effects: Effects {
                log: if node.bus.is_some() {
                    WriteLog::for_first_database()
                } else {
                    WriteLog::default()
                },
                ..Effects::default()
            },
            wait: None,
            locks: Locks::new(&node.shards),
            holders: 0,
            patience: LOCK_PATIENCE,
            now: clock::now(),
            rng: fastrand::Rng::with_seed(u64::from_ne_bytes(random_bytes())),
        }
    }

    /// A worker waits out its patience once in a turn, and then gets on with its sockets.
    pub fn begin_turn(&mut self) {
        self.patience = LOCK_PATIENCE;
    }

    pub(super) fn lock(&mut self, shards: &ShardSet) -> Result<(), NotYet> {
        if self.locks.is_empty() {
            if !self.locks.acquire(shards, self.patience) {
                self.patience = Duration::ZERO;
                return Err(NotYet);
            }
            self.now = clock::now();
            self.effects.log.set_recording(self.node.journal.is_recording());
            self.gate.refresh();
        } else {
            assert!(self.locks.covers(shards), "whoever took the locks took too few");
        }
        self.holders += 1;
        Ok(())
    }

    pub(super) fn unlock(&mut self) {
        self.holders -= 1;
        if self.holders == 0 {
            // Before the locks go, so that the log has each key's changes in the order made.
            if !self.effects.log.is_empty() {
                self.node.journal.append(self.effects.log.take_chunk());
            }
            self.locks.release();
        }
    }

    pub fn now(&self) -> UnixMillis {
        self.now
    }

    pub fn shard(&mut self, id: WorkerId) -> &mut Shard {
        self.locks.shard(id)
    }

    pub fn locked_shards(&mut self) -> impl Iterator<Item = &mut Shard> {
        self.locks.held()
    }

    pub fn sweep(&mut self, id: WorkerId) -> Option<Sweep> {
        self.locks.shard(id).sweep(self.now, &mut self.effects)
    }

    #[inline]
    pub fn keyspace(&mut self, caller: Caller) -> Keyspace<'_> {
        let scope = self.scope(caller);
        Keyspace::new(&mut self.locks, &self.node.hasher, &mut self.effects, scope)
    }

    #[inline(always)]
    pub(super) fn prefetch<'a>(&mut self, stage: Prefetch, jobs: impl Iterator<Item = &'a Job>) {
        let mut targets = ArrayVec::<_, GROUP_JOBS>::new();
        for job in jobs {
            if let Some(locator) = job.reach.locator()
                && let Some(target) =
                    self.locks.owning(locator.slot()).target(stage, job.caller.db, locator)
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
        if self.gate.is_wide_open(intent) {
            return Ok(());
        }
        let scope = self.scope(intent.caller);
        let mut keyspace =
            Keyspace::new(&mut self.locks, &self.node.hasher, &mut self.effects, scope);
        self.gate.examine(intent, keys, &mut keyspace)
    }

    #[inline(always)]
    pub fn run(&mut self, job: &Job, args: Args<'_>, reply: &mut Reply<'_>) {
        let (Action::OnKeys(handler) | Action::OnKeyspace(handler)) = job.spec.action else {
            unreachable!("{} is no data command", job.spec.name);
        };
        let scope = self.scope(job.caller);
        let mut call = Call {
            spec: job.spec,
            args,
            keyspace: Keyspace::new(&mut self.locks, &self.node.hasher, &mut self.effects, scope),
            first_key: job.reach.locator(),
            environment: self.gate.environment(job.caller.source),
            rng: &mut self.rng,
            wait: &mut self.wait,
        };
        call.run(handler, reply);
    }

    #[inline]
    fn scope(&self, caller: Caller) -> Scope {
        Scope { db: caller.db, now: self.now, expired_keys: self.gate.expired_keys(caller.source) }
    }
}
