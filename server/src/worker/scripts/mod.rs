//! Runs Lua scripts and functions, on the worker of the connection that sends them.
//!
//! A script holds the locks of its declared keys from start to end. One that outlasts its slice is
//! set aside with those locks, and gets another slice in each turn. So the worker goes on serving
//! the other shards, and can answer BUSY and SCRIPT KILL even if it is the only one.
//!
//! - [`start`] decides whether a script may run, and under which locks.
//! - [`calls`] runs the commands that it calls.
//! - [`suspension`] keeps it between slices, and ends a deadlock between two that stray.

mod calls;
mod start;
mod suspension;

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_commands::acl::User;
use slotwise_protocol::{Args, Slot};
use slotwise_scripting::{Conduct, Engine, Flags, Outcome, Resume, Run, Step};

use self::calls::Proxy;
use self::suspension::Suspended;
use super::Worker;
use super::execution::{Caller, Job};
use crate::node::{ConnectionKey, LongScript, Node, ScriptState, ShardSet};

/// How long a script runs before the worker turns to its other clients.
const SLICE: Duration = Duration::from_millis(1);

pub struct Scripts {
    pub engine: Engine,
    suspended: Vec<Suspended>,
    /// The connection of a [`Proxy`] between two scripts.
    spare_proxy: Option<ConnectionKey>,
}

/// All of a running script but its Lua state.
struct Script {
    job: Job,
    started: Instant,
    /// As its commands see it: SELECT may have changed the database.
    caller: Caller,
    /// As it was when the script began, unless it may do everything.
    user: Option<Arc<User>>,
    /// What it may do, whether it has declared that or goes by the rules that predate flags.
    permissions: Flags,
    is_out_of_memory: bool,
    /// In cluster mode, the slot that it has used.
    slot: Option<Slot>,
    /// The shards of the keys that it has declared or used.
    shards: ShardSet,
    has_written: bool,
    has_published: bool,
    proxy: Option<Proxy>,
    /// Present once it has been suspended.
    record: Option<Arc<LongScript>>,
}

/// Why a script has stopped before its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stop {
    SliceUsed,
    /// Its next command needs a shard that somebody else has.
    LacksLock,
    /// Another thread answers its latest command.
    AwaitsReply,
}

impl Scripts {
    pub fn new(node: &Node) -> Self {
        Self {
            engine: Engine::new(node.programs.clone()),
            suspended: Vec::new(),
            spare_proxy: None,
        }
    }
}

impl Script {
    fn is_killed(&self) -> bool {
        self.record.as_ref().is_some_and(|record| *record.state.lock() == ScriptState::Killed)
    }

    /// Comes before its first change. Returns false if it has been killed instead.
    fn commit_to_writing(&mut self) -> bool {
        if let Some(mut state) = self.record.as_ref().map(|record| record.state.lock()) {
            match *state {
                ScriptState::Killed => return false,
                ScriptState::Killable => *state = ScriptState::HasWritten,
                ScriptState::HasWritten | ScriptState::FromMaster => {}
            }
        }
        self.has_written = true;
        true
    }
}

impl Worker {
    /// Runs a script for one slice, and answers it if that is enough.
    fn drive(
        &mut self,
        run: &mut Run,
        script: &mut Script,
        request: Args<'_>,
        since: Instant,
    ) -> Result<(), Stop> {
        let mut reply = std::mem::take(&mut self.scratch);
        let mut is_fresh = true;
        let ended = loop {
            let input = match run.step() {
                Step::Done(outcome) => {
                    self.finish_script(script, request, outcome);
                    run.program().observe(Conduct::KeepsToItsKeys);
                    break Ok(());
                }
                _ if script.is_killed() => Resume::Kill,
                Step::Paused if !is_fresh && since.elapsed() >= SLICE => {
                    break Err(Stop::SliceUsed);
                }
                Step::Paused => Resume::Continue,
                Step::CheckAcl(args) => {
                    let spec = self.node.access.vocabulary.identify(args).ok();
                    let allows = |spec| script.user.iter().all(|it| it.check(spec, args).is_ok());
                    Resume::Permitted(spec.map(allows))
                }
                // A few commands can take as long as any number of instructions.
                Step::Call(_) if !is_fresh && since.elapsed() >= SLICE => {
                    break Err(Stop::SliceUsed);
                }
                Step::Call(call) => {
                    reply.clear();
                    match self.call_for(script, run.program(), request, call, &mut reply) {
                        Ok(()) if script.is_killed() => Resume::Kill,
                        Ok(()) => Resume::Reply(&reply),
                        Err(stop) => break Err(stop),
                    }
                }
            };
            run.resume(input);
            is_fresh = false;
        };
        self.keep_scratch(reply);
        ended
    }

    fn finish_script(&mut self, script: &mut Script, request: Args<'_>, outcome: Outcome<'_>) {
        self.executor.effects().log.end_transaction();
        script.proxy.take().inspect(|proxy| self.retire_proxy(proxy));
        let job = &script.job;
        self.observe(job, request, script.started.elapsed());
        // The errors of its commands have been counted as theirs.
        outcome.own_errors().for_each(|error| self.stats.note_error(error));
        if outcome.is_error() {
            self.stats.note_failure(job.spec);
            job.report_if_from_master(outcome.reply(), self.node);
        }
        self.deliver(job.ticket, outcome.reply());
    }
}
