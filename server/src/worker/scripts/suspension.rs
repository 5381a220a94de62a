//! Keeps a script between its slices.
//!
//! Two scripts can each have written, and each need a shard of the other's. That takes two which
//! have kept to their keys so far, and stray for the first time at the same moment. Neither can be
//! undone, so one gives way: it lets go of its locks and goes on once it has them all. Its declared
//! keys are barred meanwhile, so only a script that is running already can see them half written.

use std::any::Any;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slotwise_commands::ProgramKind;
use slotwise_protocol::Args;
use slotwise_scripting::{Conduct, Run};

use super::{Script, Scripts, Stop};
use crate::node::{LongScript, ScriptState, ShardSet};
use crate::worker::Worker;
use crate::worker::execution::{Hold, Source};

/// A script gives way after one to two times this, by chance, so that seldom both do.
const LOCK_PATIENCE: Duration = Duration::from_millis(50);

pub(super) struct Suspended {
    run: Run,
    script: Script,
    record: Arc<LongScript>,
    hold: Hold,
    progress: Progress,
    is_busy: bool,
    /// Dropped when the script ends, which lets a change of conditions be confirmed.
    fences: Vec<Arc<dyn Any>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Runnable,
    AwaitsReply,
    LacksLock { gives_way_at: Instant },
    GaveWay,
}

impl Progress {
    fn after(self, stop: Stop) -> Self {
        match (stop, self) {
            (Stop::SliceUsed, _) => Self::Runnable,
            (Stop::AwaitsReply, _) => Self::AwaitsReply,
            (Stop::LacksLock, Self::LacksLock { .. }) => self,
            (Stop::LacksLock, _) => Self::LacksLock {
                gives_way_at: Instant::now() + LOCK_PATIENCE.mul_f64(1.0 + fastrand::f64()),
            },
        }
    }
}

impl Scripts {
    #[inline]
    pub fn has_suspended(&self) -> bool {
        !self.suspended.is_empty()
    }

    pub fn has_runnable(&self) -> bool {
        self.suspended.iter().any(|it| it.progress == Progress::Runnable)
    }

    /// Keeps `fence` until the scripts that have begun have ended.
    pub fn delay(&mut self, fence: Arc<dyn Any>) {
        self.suspended.iter_mut().for_each(|it| it.fences.push(fence.clone()));
    }
}

impl Worker {
    /// Sets a script aside after its first slice, with the locks that it holds.
    pub(super) fn suspend(&mut self, run: Run, mut script: Script, request: Args<'_>, stop: Stop) {
        let state = match (script.caller.source, script.has_written) {
            (Source::Master, _) => ScriptState::FromMaster,
            (_, true) => ScriptState::HasWritten,
            (_, false) => ScriptState::Killable,
        };
        let program = run.program();
        let record = Arc::new(LongScript {
            kind: if program.is_function() { ProgramKind::Function } else { ProgramKind::Script },
            name: program.name().into(),
            request: request.iter_from(0).collect(),
            started: script.started,
            state: Mutex::new(state),
        });
        script.record = Some(record.clone());
        self.node.long_scripts.add(record.clone());

        let session = &mut self.connections[script.job.ticket.connection].session;
        session.runs_script = true;
        if program.conduct() != Conduct::Strays && !session.is_inside_exec() {
            self.executor.keep_only(&script.shards);
        }
        let (hold, progress) = (self.executor.set_aside(), Progress::Runnable.after(stop));
        let suspended =
            Suspended { run, script, record, hold, progress, is_busy: false, fences: Vec::new() };
        self.scripts.suspended.push(suspended);
    }

    /// Gives each suspended script a slice.
    #[cold]
    pub(in crate::worker) fn resume_scripts(&mut self) {
        for _ in 0..self.scripts.suspended.len() {
            let mut suspended = self.scripts.suspended.remove(0);
            let threshold = self.config().busy_reply_threshold;
            let elapsed = suspended.record.started.elapsed();
            if threshold.is_some_and(|it| elapsed >= it)
                && !mem::replace(&mut suspended.is_busy, true)
            {
                tracing::warn!(
                    "Script {} is still running after {elapsed:?}",
                    suspended.record.name
                );
                self.node.long_scripts.note_busy();
            }
            let resumed =
                self.with_locks(&ShardSet::default(), |worker| worker.resume_script(suspended));
            resumed.expect("it takes no lock");
            self.deliver_own_publications();
        }
    }

    fn resume_script(&mut self, mut suspended: Suspended) {
        self.executor.exchange_hold(&mut suspended.hold);
        if self.give_slice(&mut suspended).is_err() {
            self.executor.exchange_hold(&mut suspended.hold);
            return self.scripts.suspended.push(suspended);
        }
        self.node.long_scripts.remove(&suspended.record, suspended.is_busy);
        self.upkeep.retry_at(self.now);
        let key = suspended.script.job.ticket.connection;
        let session = &mut self.connections.touch(key).expect("it is kept open").session;
        session.runs_script = false;
        if session.is_inside_exec() {
            self.continue_transaction(key);
        }
        // A later script of the transaction may have been suspended in its turn.
        suspended.fences.into_iter().for_each(|fence| self.scripts.delay(fence));
    }

    fn give_slice(&mut self, suspended: &mut Suspended) -> Result<(), Stop> {
        let Suspended { run, script, record, progress, .. } = suspended;
        let request = record.request.view();
        let declared_keys = script.job.spec.keys(request);
        if *progress == Progress::GaveWay {
            // Busy workers are seldom all free at one instant.
            self.executor.begin_turn(self.scripts.has_suspended());
            self.with_locks(&self.node.workers().collect(), |_| ()).or(Err(Stop::LacksLock))?;
            self.node.half_written.remove(declared_keys.clone());
        }
        let earlier_shards = script.shards.clone();
        let Err(stop) = self.drive(run, script, request, Instant::now()) else { return Ok(()) };
        let has_advanced = !earlier_shards.covers(&script.shards);
        *progress = if has_advanced { Progress::Runnable } else { *progress }.after(stop);
        if matches!(*progress, Progress::LacksLock { gives_way_at } if gives_way_at <= self.now) {
            tracing::warn!(
                "Script {} gives way: it needs keys that it has not declared",
                record.name
            );
            self.node.half_written.add(declared_keys);
            self.executor.let_go();
            *progress = Progress::GaveWay;
        }
        Err(stop)
    }
}
