//! What clients send to set up a connection.

use slotwise_commands::acl::DEFAULT_USER;
use slotwise_commands::{CommandError, ConnectionCommand};
use slotwise_protocol::{Protocol, Reply};

use super::{Answer, Halt, Invocation, Served, client, fail, ok};
use crate::REDIS_VERSION;
use crate::node::{ConnectionKey, Labels, Role, WriteRefusal};
use crate::worker::Worker;
use crate::worker::connection::{Fate, Session};
use crate::worker::execution::{Modes, Source};

pub fn serve(
    command: ConnectionCommand,
    call: &mut Invocation<'_>,
    reply: &mut Reply<'_>,
) -> Served {
    let in_cluster = call.node.bus.as_ref().ok_or(CommandError::ClusterDisabled);
    match command {
        ConnectionCommand::Hello => return hello(call, reply),
        ConnectionCommand::Ping => return ping(call, reply),
        ConnectionCommand::Reset => return reset(call, reply),
        ConnectionCommand::Auth => auth(call)?,
        ConnectionCommand::Select => select(call)?,
        ConnectionCommand::Quit => call.connection().fate = Fate::CloseAfterReplies,
        ConnectionCommand::Asking => {
            in_cluster.map(|_| call.session().next.toggled.insert(Modes::ASKING))?
        }
        ConnectionCommand::ReadOnly | ConnectionCommand::ReadWrite => {
            in_cluster?;
            call.session()
                .modes
                .set(Modes::READS_FROM_REPLICA, command == ConnectionCommand::ReadOnly);
        }
    }
    ok(reply)
}

fn ping(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    if call.args.len() > 2 {
        return Err(CommandError::WrongArity("ping").into());
    }
    let refusal = call.worker.executor.gate.conditions().standing.write_refusal;
    if let (
        Some(refusal @ (WriteRefusal::CannotSave | WriteRefusal::CannotAppend { .. })),
        Source::Client,
    ) = (refusal, call.session().source)
    {
        // So that health checks notice.
        return Err(CommandError::coded(refusal.error()).into());
    }
    match call.args.get(1) {
        message if call.session().only_listens() => reply.bulks([b"pong", message.unwrap_or(b"")]),
        Some(message) => reply.bulk(message),
        None => reply.status("PONG"),
    }
    Ok(Answer::Written)
}

fn select(call: &mut Invocation<'_>) -> Result<(), Halt> {
    let chosen = call.worker.executor.gate.environment(Source::Client).database(call.args.at(1));
    if call.node.bus.is_some() && chosen == Err(CommandError::NoSuchDatabase) {
        return fail("SELECT is not allowed in cluster mode");
    }
    call.session().db = chosen?;
    Ok(())
}

fn auth(call: &mut Invocation<'_>) -> Result<(), Halt> {
    let args = call.args;
    match args.len() {
        2 if call.node.access.users.read().default_user().takes_any_password() => fail(
            "AUTH <password> called without any password configured for the default user. Are you \
             sure your configuration is correct?",
        ),
        2 => Ok(call.log_in(DEFAULT_USER, args.at(1))?),
        3 => Ok(call.log_in(args.at(1), args.at(2))?),
        _ => Err(CommandError::Syntax.into()),
    }
}

fn hello(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let args = call.args;
    let protocol = match args.get(1).map(|_| call.integer(1)) {
        None => call.session().protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => {
            return Err(CommandError::coded("NOPROTO unsupported protocol version").into());
        }
        Some(Err(_)) => return fail("Protocol version is not an integer or out of range"),
    };
    let (mut credentials, mut name, mut at) = (None, None, 2);
    while at < args.len() {
        match (&*call.keyword(at), args.get(at + 1), args.get(at + 2)) {
            ("auth", Some(user), Some(password)) => {
                (credentials, at) = (Some((user, password)), at + 3)
            }
            ("setname", Some(new), _) => (name, at) = (Some(client::valid_name(new)?), at + 2),
            _ => return fail(format!("Syntax error in HELLO option '{}'", call.text(at))),
        }
    }
    if let Some((user, password)) = credentials {
        call.log_in(user, password)?;
    }
    if call.worker.needs_auth(&call.worker.connections[call.ticket.connection]) {
        return Err(Halt::Error(CommandError::coded(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        )));
    }
    if let Some(name) = name {
        call.session().labels.name = name;
    }
    call.session().protocol = protocol;
    reply.switch_to(protocol);
    introduce(call, reply);
    Ok(Answer::Written)
}

fn introduce(call: &mut Invocation<'_>, reply: &mut Reply<'_>) {
    let mode = if call.node.bus.is_some() { "cluster" } else { "standalone" };
    let role = match call.worker.executor.gate.conditions().standing.role {
        Role::Master => "master",
        Role::Replica { .. } => "replica",
    };
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|text| reply.bulk(text));
    reply.integer(reply.protocol() as u8);
    reply.bulk("id");
    reply.integer(call.connection().id);
    ["mode", mode, "role", role, "modules"].iter().for_each(|text| reply.bulk(text));
    reply.array(0);
}

fn reset(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    call.worker.end_listening(call.ticket.connection);
    let session = call.session();
    let labels = Labels { name: "".into(), ..session.labels.clone() };
    let modes = session.modes & Modes::OVER_TLS;
    *session = Session { modes, labels, source: session.source, ..Session::default() };
    call.worker.recognise(call.ticket.connection);
    call.ticket.muted = false;
    reply.status("RESET");
    Ok(Answer::Written)
}

pub fn monitor(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    if call.session().is_inside_exec() {
        return fail("MONITOR isn't allowed for DENY BLOCKING client");
    }
    // As in Redis, a second MONITOR gets no reply.
    if !std::mem::replace(&mut call.session().is_monitor, true) {
        call.node.monitors.add(call.ticket.address());
        reply.ok();
    }
    Ok(Answer::Written)
}

impl Worker {
    /// Ends all that sends a connection messages unasked.
    pub(in crate::worker) fn end_listening(&mut self, key: ConnectionKey) {
        self.end_subscriptions(key);
        self.stop_tracking(key);
        if std::mem::take(&mut self.connections[key].session.is_monitor) {
            self.node.monitors.remove(self.address(key));
        }
    }
}
