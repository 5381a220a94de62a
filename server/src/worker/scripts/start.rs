//! Decides whether a script may run, and under which locks.

use std::time::Instant;

use slotwise_commands::{Action, CommandError, Flags, Naming, ScriptCall, Spec};
use slotwise_protocol::Args;
use slotwise_scripting::{self as scripting, Conduct, Invocation, Verb};

use super::{Script, Stop};
use crate::node::{ConnectionKey, ShardSet};
use crate::worker::Worker;
use crate::worker::execution::{Intent, Job, Modes, NotYet, Obstacle, Reach, Source};
use crate::worker::stats::Verdict;

/// Each takes a Lua state and a stack, so further scripts wait for one of them to end.
const MAX_SUSPENDED: usize = 4;

type Found = Result<Invocation, scripting::Error>;

impl Worker {
    /// Runs a script that is no part of a transaction.
    pub(in crate::worker) fn start_script(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
        reach: Reach,
    ) -> Result<(), NotYet> {
        if self.scripts.suspended.len() >= MAX_SUSPENDED {
            return Err(NotYet);
        }
        let (found, caller) = (self.look_up(spec, args), self.connections[key].session.caller());
        let intent = Intent { flags: flags_of(spec, &found), ..Intent::of(spec, caller, reach) };
        let conduct = found.as_ref().map_or(Conduct::KeepsToItsKeys, |it| it.program.conduct());
        let attempt = |worker: &mut Self| match worker.executor.admit(intent, || spec.keys(args)) {
            Err(Obstacle::NotYet) => Err(NotYet),
            Err(Obstacle::Redirected(error) | Obstacle::Refused(error)) => {
                worker.reject(key, Some(spec), error);
                Ok(())
            }
            Ok(()) if conduct == Conduct::Strays && !worker.node.half_written.is_empty() => {
                Err(NotYet)
            }
            Ok(()) => {
                let job = worker.job_for(key, spec, reach);
                let ran = worker.run_found(job, args, &found);
                ran.inspect_err(|NotYet| worker.connections[key].replies.give_up_place())
            }
        };
        // A script that is new may stray too, and had better find that out with every lock in hand.
        if conduct != Conduct::KeepsToItsKeys {
            let ran = self.with_locks(&self.node.workers().collect(), attempt);
            if ran.is_ok() || conduct == Conduct::Strays {
                return ran?;
            }
        }
        self.with_locks(&reach.shards(spec, args, self.node), attempt)?
    }

    /// Runs a script under EXEC, which holds every lock.
    pub(in crate::worker) fn run_queued_script(&mut self, job: Job, args: Args<'_>) {
        let found = self.look_up(job.spec, args);
        self.run_found(job, args, &found).expect("no lock is lacking");
    }

    /// A command's flags, as far as its request tells more of them than its spec.
    pub(in crate::worker) fn flags_of(&mut self, spec: &Spec, args: Args<'_>) -> Flags {
        match spec.action {
            Action::Script(_) => flags_of(spec, &self.look_up(spec, args)),
            _ => spec.flags,
        }
    }

    fn look_up(&mut self, spec: &Spec, args: Args<'_>) -> Found {
        let verb = match call_of(spec).naming {
            Naming::Source => Verb::Eval,
            Naming::Digest => Verb::EvalSha,
            Naming::Function => Verb::Fcall,
        };
        self.scripts.engine.look_up(verb, args)
    }

    fn run_found(&mut self, job: Job, args: Args<'_>, found: &Found) -> Result<(), NotYet> {
        let started = Instant::now();
        self.show_to_monitors(&job, args);
        let permitted = found.as_ref().map_err(|error| CommandError::coded(error.to_string()));
        let permitted =
            permitted.and_then(|it| Ok((it, self.permissions(&job, it.program.flags())?)));
        let (invocation, permissions) = match permitted {
            Ok(permitted) => permitted,
            Err(error) => {
                self.conclude(&job, |_, reply| {
                    reply.error(error);
                    Verdict::Ran
                });
                self.observe(&job, args, started.elapsed());
                return Ok(());
            }
        };
        let mut script = Script {
            job,
            started,
            caller: job.caller.with(Modes::IN_SCRIPT),
            user: self.connections[job.ticket.connection].session.login.restriction().cloned(),
            permissions,
            is_out_of_memory: self.executor.is_out_of_memory()
                && job.caller.source == Source::Client,
            slot: job.reach.locator().map(|locator| locator.slot()),
            shards: ShardSet::default(),
            has_written: false,
            has_published: false,
            proxy: None,
            record: None,
        };
        job.reach.add_shards(job.spec, args, self.node, &mut script.shards);
        let mut run = self.scripts.engine.start(invocation, args, job.ticket.protocol);
        self.spread_notices(None);
        self.executor.begin_script();
        match self.drive(&mut run, &mut script, args, started) {
            Ok(()) => {}
            // It has left no trace, and its next attempt takes every lock first.
            Err(Stop::LacksLock) if !script.has_written && !script.has_published => {
                self.executor.effects().log.end_transaction();
                script.proxy.take().inspect(|proxy| self.retire_proxy(proxy));
                return Err(NotYet);
            }
            Err(stop) => self.suspend(run, script, args, stop),
        }
        Ok(())
    }

    /// Checks a script's flags against the node's state. Most of that has been done on admission,
    /// but not for a script that was loaded or changed after its transaction was queued.
    fn permissions(
        &self,
        job: &Job,
        declared: Option<scripting::Flags>,
    ) -> Result<scripting::Flags, CommandError> {
        use scripting::Flags as Declared;
        let is_read_only = call_of(job.spec).is_read_only;
        let refusal = |flags| {
            let refusal = self.executor.gate.refusal(flags | Flags::LOADING);
            refusal
                .filter(|_| job.caller.source == Source::Client)
                .map_or(Ok(()), |it| Err(CommandError::coded(it)))
        };
        let Some(declared) = declared else {
            refusal(Flags::empty())?;
            let writing = if is_read_only { Declared::NO_WRITES } else { Declared::empty() };
            return Ok(writing | Declared::ALLOW_CROSS_SLOT_KEYS);
        };
        if declared.contains(Declared::NO_CLUSTER) && self.node.bus.is_some() {
            return Err(CommandError::other(
                "Can not run script on cluster, 'no-cluster' flag is set.",
            ));
        }
        let flags = as_command_flags(declared);
        refusal(flags)?;
        if is_read_only && flags.contains(Flags::WRITE) {
            let error = "Can not execute a script with write flag using *_ro command.";
            return Err(CommandError::other(error));
        }
        if flags.contains(Flags::DENYOOM) && self.executor.is_out_of_memory() {
            return Err(CommandError::coded(
                "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'",
            ));
        }
        Ok(declared)
    }
}

fn call_of(spec: &Spec) -> ScriptCall {
    let Action::Script(call) = spec.action else { unreachable!("{} runs no script", spec.name) };
    call
}

/// What a script declares takes the place of what its command must assume.
fn flags_of(spec: &Spec, found: &Found) -> Flags {
    let Some(declared) = found.as_ref().ok().and_then(|it| it.program.flags()) else {
        return spec.flags;
    };
    (spec.flags - Flags::STALE - Flags::MAY_REPLICATE) | as_command_flags(declared)
}

fn as_command_flags(declared: scripting::Flags) -> Flags {
    let (has, mut flags) = (|flag| declared.contains(flag), Flags::empty());
    let may_write = !has(scripting::Flags::NO_WRITES);
    flags.set(Flags::WRITE, may_write);
    flags.set(Flags::DENYOOM, may_write && !has(scripting::Flags::ALLOW_OOM));
    flags.set(Flags::STALE, has(scripting::Flags::ALLOW_STALE));
    flags
}
