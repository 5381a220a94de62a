//! MULTI, EXEC and WATCH.
//!
//! EXEC takes every lock that its commands need, and then runs them with their ordinary handlers.
//! Each takes a place of its own among the replies, so one that another thread answers, such as a
//! CLUSTER subcommand, is waited for after the locks are gone.

use std::collections::VecDeque;
use std::time::Instant;

use slotwise_commands::acl::Context;
use slotwise_commands::{
    Action, CommandError, ConnectionCommand, Flags, NodeCommand, Spec, TransactionCommand,
};
use slotwise_protocol::{Args, OwnedArgs, Reply, Slot, UnixMillis};
use slotwise_storage::Watch;

use super::{Answer, Halt, Invocation, Served, fail, ok};
use crate::node::{ConnectionKey, Node, ShardSet};
use crate::worker::Worker;
use crate::worker::connection::Session;
use crate::worker::execution::{Caller, Intent, Modes, NotYet, Obstacle, Reach, Source};

#[derive(Default)]
pub struct Transaction {
    commands: VecDeque<Queued>,
    bytes: usize,
    /// A command was rejected instead of queued.
    is_doomed: bool,
    /// EXEC has begun to take the commands, and none of them may wait for anything.
    is_running: bool,
    /// Messages that came while one of its scripts was suspended, in the middle of its reply.
    postponed_pushes: Vec<u8>,
}

struct Queued {
    spec: &'static Spec,
    flags: Flags,
    args: OwnedArgs,
}

#[derive(Default)]
pub struct Watching {
    watch: Watch,
    shards: ShardSet,
}

impl Transaction {
    pub fn len(&self) -> usize {
        self.commands.len()
    }

    pub fn doom(&mut self) {
        self.is_doomed = true;
    }

    fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.commands.iter().flat_map(|it| it.spec.keys(it.args.view()))
    }

    /// The transaction as one command, and the shards that it needs.
    fn plan(&self, caller: Caller, node: &Node) -> Result<(Intent, ShardSet), CommandError> {
        let slot = match caller.source {
            Source::Client | Source::Import => {
                Reach::of_keys(self.keys(), node)?.locator().map(|it| it.slot())
            }
            // Its effects may span slots, as a script's do.
            Source::Master => None,
        };
        let (mut any, mut all, mut shards) = (Flags::empty(), Flags::all(), ShardSet::default());
        for Queued { spec, flags, args } in &self.commands {
            (any, all) = (any | *flags, all & *flags);
            let reach = Reach::under_shared_locks(spec, args.view(), node)?;
            reach.add_shards(spec, args.view(), node, &mut shards);
        }
        let permissions = Flags::LOADING | Flags::STALE | Flags::PUBSUB;
        let flags = (any - permissions - Flags::ASKING - Flags::ALLOW_BUSY) | (all & permissions);
        Ok((Intent { flags, caller, slot, is_migrate: false }, shards))
    }
}

impl Watching {
    pub fn is_broken(&self, now: UnixMillis) -> bool {
        self.watch.is_broken(now)
    }

    /// Unlike an expiry, a write cannot be undone by a clock that is set back.
    fn has_seen_write(&self) -> bool {
        self.is_broken(UnixMillis(0))
    }
}

impl Session {
    pub(super) fn end_transaction(&mut self) {
        (self.transaction, self.watching) = (None, None);
    }

    pub fn is_inside_exec(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.is_running)
    }

    /// Whether its command is a part of a transaction or a script, and so must not wait.
    pub(super) fn is_inside_unit(&self) -> bool {
        self.is_inside_exec() || self.modes.contains(Modes::IN_SCRIPT)
    }

    /// Where messages must wait at present, if they must.
    pub fn postponed_pushes(&mut self) -> Option<&mut Vec<u8>> {
        let running = self.transaction.as_mut().filter(|transaction| transaction.is_running);
        running.map(|transaction| &mut transaction.postponed_pushes)
    }

    pub fn queued_bytes(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.bytes)
    }
}

/// Whether a command runs when it arrives, even after MULTI.
pub fn acts_at_once(spec: &Spec) -> bool {
    match spec.action {
        Action::Node(NodeCommand::Transaction(command)) => command != TransactionCommand::Unwatch,
        Action::Node(NodeCommand::Connection(command)) => {
            matches!(command, ConnectionCommand::Quit | ConnectionCommand::Reset)
        }
        _ => false,
    }
}

pub fn discarded_because(error: &CommandError) -> CommandError {
    let cause = error.to_string();
    let cause = cause.strip_prefix("ERR ").unwrap_or(&cause);
    CommandError::coded(format!("EXECABORT Transaction discarded because of: {cause}"))
}

pub fn serve(
    command: TransactionCommand,
    call: &mut Invocation<'_>,
    reply: &mut Reply<'_>,
) -> Served {
    let session = call.session();
    match (command, session.transaction.is_some()) {
        (TransactionCommand::Multi, true) => return fail("MULTI calls can not be nested"),
        (TransactionCommand::Watch, true) => return fail("WATCH inside MULTI is not allowed"),
        (TransactionCommand::Discard, false) => return fail("DISCARD without MULTI"),
        (TransactionCommand::Exec, false) => return fail("EXEC without MULTI"),
        (TransactionCommand::Exec, true) => return exec(call, reply),
        (TransactionCommand::Multi, false) => session.transaction = Some(Box::default()),
        (TransactionCommand::Discard, true) => session.end_transaction(),
        (TransactionCommand::Unwatch, _) => session.watching = None,
        (TransactionCommand::Watch, false) => watch(call),
    }
    ok(reply)
}

fn watch(call: &mut Invocation<'_>) {
    let Worker { connections, executor, .. } = &mut *call.worker;
    let session = &mut connections[call.ticket.connection].session;
    let mut keyspace = executor.keyspace(session.caller());
    let watching = session.watching.get_or_insert_default();
    for key in call.args.iter_from(1) {
        keyspace.watch(keyspace.key(key), &watching.watch);
        watching.shards.insert(call.node.shards.owner_of(Slot::of_key(key)));
    }
}

fn exec(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let served = try_exec(call, reply);
    if !matches!(served, Err(Halt::NotYet) | Ok(Answer::Pending)) {
        call.session().end_transaction();
    }
    served
}

fn try_exec(call: &mut Invocation<'_>, reply: &mut Reply<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let session = call.session();
    let transaction = session.transaction.as_ref().expect("EXEC follows MULTI");
    let (intent, mut shards) = transaction.plan(session.caller(), node)?;
    shards.extend(session.watching.iter().flat_map(|watching| watching.shards.iter()));

    call.worker.with_locks(&shards, |worker| {
        let Session { transaction, watching, .. } =
            &mut worker.connections[ticket.connection].session;
        let transaction = transaction.as_mut().expect("EXEC follows MULTI");
        match worker.executor.admit(intent, || transaction.keys()) {
            Ok(()) => {}
            Err(Obstacle::NotYet) => return Err(Halt::NotYet),
            Err(Obstacle::Redirected(error)) => return Err(error.into()),
            Err(Obstacle::Refused(error)) => return Err(discarded_because(&error).into()),
        }
        if transaction.is_doomed {
            let doomed = "EXECABORT Transaction discarded because of previous errors.";
            return Err(CommandError::coded(doomed).into());
        }
        if watching.as_ref().is_some_and(|watching| watching.is_broken(worker.executor.now())) {
            reply.null_array();
            return Ok(Answer::Written);
        }
        transaction.is_running = true;
        let mut header = Vec::new();
        Reply::new(&mut header, ticket.protocol).array(transaction.commands.len());
        worker.deliver(ticket, &header);
        worker.executor.effects().log.begin_transaction();
        worker.continue_transaction(ticket.connection);
        Ok(Answer::Pending)
    })?
}

impl Worker {
    pub(super) fn queue(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        flags: Flags,
        args: Args<'_>,
    ) {
        let connection = &mut self.connections[key];
        let Session { transaction, watching, .. } = &mut connection.session;
        let transaction = transaction.as_mut().expect("MULTI came first");
        // Redis keeps nothing more for a transaction that cannot run, so the keys of such
        // commands do not decide which error EXEC gives.
        if !transaction.is_doomed && !watching.as_deref().is_some_and(Watching::has_seen_write) {
            transaction.bytes += args.parts().0.len();
            transaction.commands.push_back(Queued {
                spec,
                flags,
                args: args.iter_from(0).collect(),
            });
        }
        let ticket = connection.issue_ticket(self.id, key);
        self.deliver(ticket, b"+QUEUED\r\n");
    }

    /// Runs the commands that EXEC has yet to run, up to the end or a script that is suspended.
    pub(in crate::worker) fn continue_transaction(&mut self, key: ConnectionKey) {
        let next = |worker: &mut Self| {
            worker.connections[key].session.transaction.as_mut()?.commands.pop_front()
        };
        while let Some(Queued { spec, args, .. }) = next(self) {
            self.run_queued(key, spec, args.view());
            if self.connections[key].session.runs_script {
                return;
            }
        }
        self.executor.effects().log.end_transaction();
        let session = &mut self.connections[key].session;
        let pushes = session.postponed_pushes().map(std::mem::take).unwrap_or_default();
        session.end_transaction();
        if !pushes.is_empty() {
            self.push(key, |reply| reply.encoded(&pushes));
        }
    }

    fn run_queued(&mut self, key: ConnectionKey, spec: &'static Spec, args: Args<'_>) {
        // The rules may have changed since it was queued, even by this very transaction.
        let allowed = self
            .demand_login(key, spec)
            .and_then(|()| self.authorize(key, spec, args, Context::Exec));
        if let Err(error) = allowed {
            let job = self.job_for(key, spec, Reach::Nothing);
            return self.refuse(&job, error);
        }
        if let Action::Node(_) = spec.action {
            let invoked = self.invoke(key, spec, args);
            return assert_ne!(
                invoked,
                Err(NotYet),
                "EXEC holds every lock that {} needs",
                spec.name
            );
        }
        let reach = Reach::of(spec, args, self.node).expect("it passed when it was queued");
        let (job, started) = (self.job_for(key, spec, reach), Instant::now());
        if let Action::Script(_) = spec.action {
            return self.run_queued_script(job, args);
        }
        let mut out = std::mem::take(&mut self.scratch);
        self.executor.run_aside(&job, args, &mut out);
        self.conclude_aside(&job, &out);
        self.keep_scratch(out);
        self.follow_up(&job, args, Some(started));
    }
}
