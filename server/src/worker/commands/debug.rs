//! DEBUG: the hooks that tests use.

use std::thread;
use std::time::{Duration, Instant};

use slotwise_commands::CommandError;
use slotwise_protocol::Reply;
use slotwise_storage::{Expiry, digest};

use super::{Answer, Invocation, Served, fail, ok};
use crate::journal::Reload;
use crate::node::Role;
use crate::worker::execution::Caller;

pub const NOT_ALLOWED: &str = "DEBUG command not allowed. If the enable-debug-command option is \
    set to \"local\", you can run it from a local connection, otherwise you need to set this \
    option in the configuration file, and then restart the server.";

const HELP: [&str; 10] = [
    "DEBUG <subcommand> [<arg> ...]. Subcommands are:",
    "CLUSTERLINK KILL <TO|FROM|ALL> <node-id|ALL>: close bus links.",
    "DIGEST: hash all keys, as Redis does.",
    "DROP-CLUSTER-PACKET-FILTER <type>: ignore bus packets of one type, or of none with -1.",
    "LOADAOF: sync the append-only file, and load it in place of the data.",
    "POPULATE <count> [<prefix>] [<size>]: add keys, without replicating them.",
    "RELOAD [NOSAVE]: save, unless told not to, and load the RDB file in place of the data.",
    "SET-ACTIVE-EXPIRE <0|1>: stop or start looking for expired keys.",
    "SLEEP <seconds>: freeze every thread.",
    "HELP: print this.",
];

pub fn serve(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let bus = node.bus.as_ref().ok_or(CommandError::ClusterDisabled);
    match (&*call.keyword(1), call.args.len() - 2) {
        ("sleep", 1) => return sleep(call, reply),
        ("populate", 1..=3) => return populate(call, reply),
        ("loadaof", 0) => return reload(call, Reload::AppendOnlyFile),
        ("reload", 0) => return reload(call, Reload::NewSnapshot),
        ("reload", 1) if call.keyword(2) == "nosave" => return reload(call, Reload::RdbFile),
        ("digest", 0) => {
            let digest =
                call.with_every_shard(|executor| digest(executor.locked_shards().map(|it| &*it)))?;
            reply.status(digest);
            return Ok(Answer::Written);
        }
        ("help", 0) => {
            reply.array(HELP.len());
            HELP.iter().for_each(|line| reply.status(line));
            return Ok(Answer::Written);
        }
        ("set-active-expire", 1) => {
            let is_on = call.integer(2)? != 0;
            let confirm = move |_| ticket.answer(node, |reply| reply.ok());
            node.visit_all(move |worker| worker.upkeep.expires_actively = is_on, confirm);
        }
        ("drop-cluster-packet-filter", 1) => {
            bus?.drop_packets(ticket, call.integer(2)?.try_into().ok())
        }
        ("clusterlink", 3) if call.keyword(2) == "kill" => {
            bus?.kill_links(ticket, call.args.at(3).into(), call.args.at(4).into());
        }
        _ => return Err(call.unknown_form().into()),
    }
    Ok(Answer::Pending)
}

fn reload(call: &mut Invocation<'_>, reload: Reload) -> Served {
    call.ask_journal(move |journal, ticket| journal.reload(reload, ticket))
}

fn sleep(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let span =
        call.text(2).parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let Some(until) = span.and_then(|span| Instant::now().checked_add(span)) else {
        return fail("value is not a valid float");
    };
    let freeze = move || thread::sleep(until.saturating_duration_since(Instant::now()));
    call.node.journal.run(move |_| freeze());
    call.node.bus.iter().for_each(|bus| bus.freeze(freeze));
    call.node.visit_all(move |_| freeze(), drop);
    freeze();
    ok(reply)
}

fn populate(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let size_at = |index| {
        let size = call.integer(index).ok().and_then(|size| usize::try_from(size).ok());
        size.ok_or(CommandError::other("value is out of range, must be positive"))
    };
    let (count, prefix) = (size_at(2)?, call.args.get(3).unwrap_or(b"key"));
    let size = call.args.get(4).map(|_| size_at(4)).transpose()?.filter(|&size| size > 0);
    if size > Some(call.worker.config().proto_max_bulk_len) {
        return fail("string exceeds maximum allowed size (proto-max-bulk-len)");
    }
    if call.worker.executor.gate.conditions().standing.role != Role::Master {
        return Err(
            CommandError::coded("READONLY You can't write against a read only replica.").into()
        );
    }
    let caller: Caller = call.session().caller();
    call.with_every_shard(|executor| {
        let mut keyspace = executor.keyspace(caller);
        for number in 0..count {
            let name = [prefix, format!(":{number}").as_bytes()].concat();
            let mut value = format!("value:{number}").into_bytes();
            value.resize(size.unwrap_or(value.len()), 0);
            let key = keyspace.key(&name);
            if keyspace.peek(key).is_none() {
                keyspace.set(key, &value, Expiry::Never);
            }
        }
    })?;
    ok(reply)
}
