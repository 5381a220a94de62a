//! The subcommands of SCRIPT and FUNCTION.

use slotwise_commands::{CommandError, ProgramKind, ScriptingCommand};
use slotwise_protocol::Reply;
use slotwise_scripting::subcommands::{self, Running};
use slotwise_scripting::{Error, TimeLimit};
use slotwise_storage::rdb;

use super::{Answer, Halt, Invocation, Served, fail, ok};
use crate::node::{LongScript, ScriptState};
use crate::worker::execution::Source;

pub fn serve(
    command: ScriptingCommand,
    call: &mut Invocation<'_>,
    reply: &mut Reply<'_>,
) -> Served {
    use ScriptingCommand::*;
    let (programs, args) = (&call.node.programs, call.args);
    let time_limit = match call.session().source {
        Source::Client | Source::Import => TimeLimit::Standard,
        Source::Master => TimeLimit::Unlimited,
    };
    match command {
        Kill(kind) => return kill(kind, call, reply),
        ScriptDebug if call.keyword(2) == "no" => reply.ok(),
        ScriptDebug => return fail("SCRIPT DEBUG takes only NO, since there is no debugger"),
        ScriptExists => subcommands::script_exists(programs, args, reply),
        ScriptFlush => subcommands::script_flush(programs, args, reply)?,
        ScriptLoad => subcommands::script_load(&mut call.worker.scripts.engine, args, reply)?,
        FunctionList => subcommands::function_list(programs, args, reply)?,
        FunctionStats => describe_running(call, reply)?,
        FunctionDump => {
            let compression = call.worker.config().compression();
            reply.bulk(rdb::dump_libraries(programs.libraries().sources(), compression));
        }
        FunctionDelete => {
            change_libraries(call, || subcommands::function_delete(programs, args, reply))?
        }
        FunctionFlush => {
            change_libraries(call, || subcommands::function_flush(programs, args, reply))?
        }
        FunctionLoad => {
            change_libraries(call, || {
                subcommands::function_load(programs, args, time_limit, reply)
            })?;
        }
        FunctionRestore => {
            let policy = subcommands::restore_policy(args)?;
            let sources = rdb::restore_libraries(args.at(2)).or_else(|it| fail(it.to_string()))?;
            change_libraries(call, || programs.install(sources, policy, time_limit))?;
            reply.ok();
        }
    }
    Ok(Answer::Written)
}

/// Libraries are data: every lock puts the change on one side of any snapshot's cut.
fn change_libraries(
    call: &mut Invocation<'_>,
    change: impl FnOnce() -> Result<(), Error>,
) -> Result<(), Halt> {
    let (node, args, db) = (call.node, call.args, call.session().db);
    call.with_every_shard(|executor| {
        change()?;
        executor.effects().log.record_verbatim(db, args);
        node.shards.note_change();
        Ok(())
    })?
}

/// As in Redis, it gets its turn only once the script counts as busy, or has ended.
fn kill(kind: ProgramKind, call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (scripts, may_wait) = (&call.node.long_scripts, !call.session().is_inside_unit());
    let is_busy = scripts.is_busy();
    let Some(oldest) = scripts.oldest().filter(|_| is_busy || may_wait) else {
        return Err(CommandError::coded("NOTBUSY No scripts in execution right now.").into());
    };
    if !is_busy {
        return Err(Halt::NotYet);
    }
    let threshold = call.worker.config().busy_reply_threshold.unwrap_or_default();
    let busy = scripts.all().into_iter().filter(|it| it.started.elapsed() >= threshold);
    let killed = busy.filter(|script| try_kill(script, kind).is_ok()).count();
    if killed == 0 {
        try_kill(&oldest, kind).map_err(CommandError::coded)?;
    }
    ok(reply)
}

fn try_kill(script: &LongScript, kind: ProgramKind) -> Result<(), &'static str> {
    let mut state = script.state.lock();
    match *state {
        ScriptState::FromMaster => Err(
            "UNKILLABLE The busy script was sent by a master instance in the context of replication \
             and cannot be killed.",
        ),
        ScriptState::HasWritten => Err(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You \
             can either wait the script termination or kill the server in a hard way using the \
             SHUTDOWN NOSAVE command.",
        ),
        _ if script.kind != kind => Err(script.busy_error()),
        ScriptState::Killable | ScriptState::Killed => {
            *state = ScriptState::Killed;
            Ok(())
        }
    }
}

fn describe_running(call: &Invocation<'_>, reply: &mut Reply<'_>) -> Result<(), CommandError> {
    let scripts = &call.node.long_scripts;
    let oldest = scripts.oldest();
    let (function, script) = match oldest.as_deref() {
        Some(it) if it.kind == ProgramKind::Function => (Some(it), None),
        other => (None, other),
    };
    if let Some(script) = script.filter(|_| scripts.is_busy()) {
        return Err(CommandError::coded(script.busy_error()));
    }
    let running = function.map(|it| Running {
        name: &it.name,
        command: it.request.view(),
        duration: it.started.elapsed(),
    });
    subcommands::function_stats(&call.node.programs, running, reply);
    Ok(())
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        CommandError::coded(error.to_string()).into()
    }
}
