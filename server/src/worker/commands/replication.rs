//! The replication commands, as far as a connection is concerned. The journal thread does the rest.

use std::time::{Duration, Instant};

use slotwise_commands::{CommandError, ReplicationCommand};
use slotwise_protocol::Reply;

use super::{Answer, Halt, Invocation, Served, fail, ok};
use crate::config::MasterAddress;
use crate::journal::{Goal, Handover, SyncRequest, Waiter};
use crate::node::Role;
use crate::worker::connection::Fate;

pub fn serve(
    command: ReplicationCommand,
    call: &mut Invocation<'_>,
    reply: &mut Reply<'_>,
) -> Served {
    match command {
        ReplicationCommand::ReplConf => configure(call, reply),
        ReplicationCommand::Sync => become_replica(call, SyncRequest::Legacy),
        ReplicationCommand::Psync => psync(call),
        ReplicationCommand::Failover => fail_over(call),
        ReplicationCommand::ReplicaOf => replica_of(call),
        ReplicationCommand::Role => call.ask_journal(|journal, ticket| journal.answer_role(ticket)),
        ReplicationCommand::Wait => wait(call),
        ReplicationCommand::WaitAof => wait_for_sync(call),
    }
}

fn configure(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    if call.args.len().is_multiple_of(2) {
        return Err(CommandError::Syntax.into());
    }
    let mut greeting = call.session().replica_greeting.clone().unwrap_or_default();
    for at in (1..call.args.len()).step_by(2) {
        match (&*call.keyword(at), &*call.keyword(at + 1)) {
            ("listening-port", _) => greeting.port = port_at(call, at + 1)?,
            ("ip-address", _) => greeting.host = Some(host_at(call, at + 1)?),
            ("capa", "eof") => greeting.takes_eof_mark = true,
            ("capa", "psync2") => greeting.takes_new_id = true,
            ("capa", _) => {}
            ("rdb-only", "0" | "1") => greeting.wants_only_snapshot = call.args.at(at + 1) == b"1",
            // These belong on a replication link. Anywhere else Redis ignores them too.
            ("ack" | "getack", _) => return Ok(Answer::Written),
            _ => return fail(format!("Unrecognized REPLCONF option: {}", call.text(at))),
        }
    }
    call.session().replica_greeting = Some(greeting);
    ok(reply)
}

fn port_at(call: &Invocation<'_>, index: usize) -> Result<u16, CommandError> {
    call.integer(index)?.try_into().or(Err(CommandError::NotAnInteger))
}

/// It goes into INFO, where a comma or a line break would forge a field.
fn host_at(call: &Invocation<'_>, index: usize) -> Result<String, Halt> {
    let host = call.args.at(index);
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
    if !(1..256).contains(&host.len()) || !host.iter().all(is_plain) {
        return fail("Invalid host name or address");
    }
    Ok(String::from_utf8_lossy(host).into())
}

fn psync(call: &mut Invocation<'_>) -> Served {
    let request = SyncRequest::Psync { id: call.text(1).into(), next_offset: call.integer(2)? };
    if call.args.len() == 3 || call.keyword(3) != "failover" {
        return become_replica(call, request);
    }
    if call.node.bus.is_some() {
        return fail("PSYNC FAILOVER not allowed in cluster mode.");
    }
    call.session().replica_greeting.get_or_insert_default().request = request;
    let (node, id) = (call.node, call.text(1).into_owned());
    call.ask_journal(move |journal, ticket| {
        journal.take_over(id, move |promoted| match promoted {
            Err(error) => ticket.answer(node, |reply| reply.error(error)),
            Ok(()) => node.visit(ticket.worker, move |worker| {
                worker.kill(ticket.connection, Fate::BecomeReplica);
                worker.answer(ticket, b"");
            }),
        });
    })
}

fn fail_over(call: &mut Invocation<'_>) -> Served {
    if call.node.bus.is_some() {
        return fail("FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.");
    }
    let (mut handover, mut at) = (Handover::default(), 1);
    while at < call.args.len() {
        at += match (&*call.keyword(at), call.args.len() - at - 1) {
            ("abort", 0) if at == 1 => {
                return call.ask_journal(|journal, ticket| journal.abort_handover(ticket));
            }
            ("timeout", 1..) if handover.timeout.is_none() => {
                let millis @ 1.. = call.integer(at + 1)? else {
                    return fail("FAILOVER timeout must be greater than 0");
                };
                handover.timeout = Some(Duration::from_millis(millis.cast_unsigned()));
                2
            }
            ("to", 2..) if handover.heir.is_none() => {
                let port = port_at(call, at + 2)?;
                handover.heir = Some(MasterAddress { host: host_at(call, at + 1)?, port });
                3
            }
            ("force", _) if !handover.is_forced => {
                handover.is_forced = true;
                1
            }
            _ => return Err(CommandError::Syntax.into()),
        };
    }
    call.ask_journal(|journal, ticket| journal.hand_over(handover, ticket))
}

fn become_replica(call: &mut Invocation<'_>, request: SyncRequest) -> Served {
    call.session().replica_greeting.get_or_insert_default().request = request;
    call.connection().fate = Fate::BecomeReplica;
    Ok(Answer::Written)
}

fn replica_of(call: &mut Invocation<'_>) -> Served {
    if call.node.bus.is_some() {
        return fail("REPLICAOF not allowed in cluster mode.");
    }
    let master = if call.keyword(1) == "no" && call.keyword(2) == "one" {
        None
    } else {
        let port = port_at(call, 2).or_else(|_| fail("Invalid master port"))?;
        Some(MasterAddress { host: host_at(call, 1)?, port })
    };
    call.ask_journal(|journal, ticket| journal.replica_of(master, ticket))
}

fn wait(call: &mut Invocation<'_>) -> Served {
    if call.worker.executor.gate.conditions().standing.role != Role::Master {
        return fail(
            "WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if \
             a replica is configured to be writable (which is not the default) writes to replicas \
             are just local and are not propagated.",
        );
    }
    let (replicas, timeout) = (call.integer(1)?.max(0) as usize, call.timeout(2)?);
    start_waiting(call, Goal::Applied, replicas, timeout)
}

fn wait_for_sync(call: &mut Invocation<'_>) -> Served {
    let here_too = match call.integer(1)? {
        count @ 0..=1 => count == 1,
        _ => return fail("value is out of range, value must between 0 and 1"),
    };
    let Some(replicas) = call.integer(2).ok().and_then(|count| count.try_into().ok()) else {
        return fail("value is out of range, must be positive");
    };
    let timeout = call.timeout(3)?;
    if call.worker.executor.gate.conditions().standing.role != Role::Master {
        return fail(
            "WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        );
    }
    start_waiting(call, Goal::Synced { here_too }, replicas, timeout)
}

fn start_waiting(
    call: &mut Invocation<'_>,
    goal: Goal,
    replicas: usize,
    timeout: Duration,
) -> Served {
    let is_inside_unit = call.session().is_inside_unit();
    let patience = if is_inside_unit {
        Some(Duration::ZERO)
    } else {
        Some(timeout).filter(|it| !it.is_zero())
    };
    let deadline = patience.map(|patience| Instant::now() + patience);
    // The connection's writes are all answered, so they lie before the end of the log, but for
    // those of a transaction that is still running.
    let unlogged_bytes = u64::from(!call.worker.executor.effects().log.is_empty());
    let offset = call.node.journal.offset() + unlogged_bytes;
    call.ask_journal(move |journal, ticket| {
        journal.wait(Waiter { ticket, offset, goal, replicas, deadline })
    })
}
