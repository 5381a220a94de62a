//! The commands that need more than the keyspace, a module for each family.
//!
//! Each runs with all earlier requests of its connection answered. One that needs another thread
//! hands its ticket on, and the connection waits for the answer while the worker carries on.

mod acl;
mod client;
mod cluster;
mod config;
mod connection;
mod debug;
mod diagnostics;
mod import;
mod info;
mod migrate;
mod permissions;
mod persistence;
mod pubsub;
mod replication;
mod scripting;
mod slow_log;
mod tracking;
mod transaction;

use std::borrow::Cow;
use std::mem;
use std::time::{Duration, Instant};

use slotwise_commands::acl::Context;
use slotwise_commands::{
    Action, CommandError, ConfigCommand, Flags, NodeCommand, Outcome, ServerCommand, Spec,
    TransactionCommand,
};
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Protocol, Reply};

pub use self::import::Import;
pub use self::migrate::Migration;
pub use self::permissions::Origin;
pub use self::pubsub::Subscriptions;
pub use self::tracking::Tracking;
pub use self::transaction::{Transaction, Watching};
use super::Worker;
use super::connection::{Connection, Session};
use super::execution::{Executor, Intent, Job, NOT_IMPORTED, NotYet, Obstacle, Reach, Source};
use crate::clock;
use crate::journal::Journal;
use crate::node::{ConnectionKey, Node, ShardSet, Ticket};

/// One run of a node command.
struct Invocation<'a> {
    worker: &'a mut Worker,
    node: &'static Node,
    spec: &'static Spec,
    args: Args<'a>,
    ticket: Ticket,
}

enum Answer {
    Written,
    /// The ticket has been handed on, or answered by the handler itself.
    Pending,
}

enum Halt {
    Error(CommandError),
    NotYet,
}

type Served = Result<Answer, Halt>;

impl Worker {
    /// Whether a data command needs none of the checks of `run_in_order`.
    #[inline(always)]
    pub(super) fn is_plain(&self, session: &Session, spec: &Spec, args: Args<'_>) -> bool {
        session.transaction.is_none()
            && !session.only_listens()
            && self.is_allowed(&session.login, spec, args)
    }

    /// Runs, queues or rejects a request whose connection has nothing outstanding.
    pub(super) fn run_in_order(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
    ) -> Result<(), NotYet> {
        let reach = match self
            .check_session(key, spec, args)
            .and_then(|()| Reach::of(spec, args, self.node))
        {
            Ok(reach) => reach,
            Err(error) => {
                self.reject(key, Some(spec), error);
                return Ok(());
            }
        };
        let session = &self.connections[key].session;
        let (caller, is_queued) =
            (session.caller(), session.transaction.is_some() && !transaction::acts_at_once(spec));
        let ran = match spec.action {
            Action::Script(_) if !is_queued => self.start_script(key, spec, args, reach),
            _ => self.admit_in_order(key, spec, args, reach, is_queued),
        };
        self.deliver_own_publications();
        ran.or_else(|NotYet| {
            let error = self.executor.gate.busy_error(spec.flags, caller).ok_or(NotYet)?;
            self.reject(key, Some(spec), error);
            Ok(())
        })
    }

    fn admit_in_order(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
        reach: Reach,
        is_queued: bool,
    ) -> Result<(), NotYet> {
        let flags = self.flags_of(spec, args);
        let intent = Intent {
            // A queue takes memory, whatever is in it.
            flags: if is_queued { flags | Flags::DENYOOM } else { flags },
            ..Intent::of(spec, self.connections[key].session.caller(), reach)
        };
        // The "keys" of a pub/sub command are channels.
        let is_keyed = !spec.flags.contains(Flags::PUBSUB) && !matches!(reach, Reach::Everything);
        let shards =
            if is_keyed { reach.shards(spec, args, self.node) } else { ShardSet::default() };

        self.with_locks(&shards, |worker| {
            match worker.executor.admit(intent, || spec.keys(args)) {
                Err(Obstacle::NotYet) => Err(NotYet),
                Err(Obstacle::Redirected(error) | Obstacle::Refused(error)) => {
                    worker.reject(key, Some(spec), error);
                    Ok(())
                }
                Ok(()) if is_queued => {
                    worker.queue(key, spec, flags, args);
                    Ok(())
                }
                Ok(()) if spec.flags.contains(Flags::BLOCKING) => {
                    let job = worker.job_for(key, spec, reach);
                    worker.run_or_block(job, args, &shards);
                    Ok(())
                }
                Ok(()) => worker.invoke(key, spec, args),
            }
        })?
    }

    /// The checks come in Redis's order, so that a request with several faults gets its error.
    fn check_session(&self, key: ConnectionKey, spec: &'static Spec, args: Args<'_>) -> Outcome {
        let connection = &self.connections[key];
        let is_queued = connection.session.transaction.is_some();
        if matches!(spec.action, Action::Node(NodeCommand::Server(ServerCommand::Debug)))
            && !self.config().enable_debug_command.allows(connection.is_local())
        {
            return Err(CommandError::other(debug::NOT_ALLOWED));
        }
        if connection.session.import.is_some()
            && !matches!(spec.action, Action::OnKeys(_))
            && spec.name != "cluster|importslots"
        {
            return Err(CommandError::other(NOT_IMPORTED));
        }
        self.demand_login(key, spec)?;
        // The commands behind a MIGRATE would run while its keys are still in flight.
        let is_migrate = matches!(spec.action, Action::Node(NodeCommand::Migrate));
        if is_queued && (spec.flags.contains(Flags::NO_MULTI) || is_migrate) {
            return Err(CommandError::other("Command not allowed inside a transaction"));
        }
        let context = if is_queued { Context::Queueing } else { Context::TopLevel };
        self.authorize(key, spec, args, context)?;
        if connection.session.only_listens() {
            pubsub::check_allowed_while_listening(spec)?;
        }
        Ok(())
    }

    /// Runs a node command that has been admitted.
    pub(super) fn invoke(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
    ) -> Result<(), NotYet> {
        let Action::Node(command) = spec.action else { unreachable!("{} is data", spec.name) };
        let connection = &mut self.connections[key];
        let ticket = connection.issue_ticket(self.id, key);
        let earlier_command = connection.session.last_command.replace(spec);

        let (started, mut out) = (Instant::now(), mem::take(&mut self.scratch));
        let mut reply = Reply::new(&mut out, ticket.protocol);
        let mut call = Invocation { node: self.node, worker: self, spec, args, ticket };
        let served = call.serve(command, &mut reply);
        let ticket = call.ticket;
        if let Err(Halt::Error(error)) = &served {
            reply.error(error);
        }
        let connection = &mut self.connections[key];
        let job = Job { spec, ticket, caller: connection.session.caller(), reach: Reach::Nothing };
        match served {
            Err(Halt::NotYet) => {
                connection.replies.give_up_place();
                connection.session.last_command = earlier_command;
                return Err(NotYet);
            }
            Ok(Answer::Pending) => {}
            Ok(Answer::Written) | Err(Halt::Error(_)) => self.conclude_aside(&job, &out),
        }
        self.follow_up(&job, args, Some(started));
        self.keep_scratch(out);
        Ok(())
    }

    /// Answers a request that will not run. That dooms its transaction, or ends it if it is EXEC.
    #[cold]
    pub(super) fn reject(
        &mut self,
        key: ConnectionKey,
        spec: Option<&'static Spec>,
        mut error: CommandError,
    ) {
        let connection = &mut self.connections[key];
        if let Some(transaction) = &mut connection.session.transaction {
            transaction.doom();
        }
        let Some(spec) = spec else { return self.answer_with_error(key, error) };
        if let Action::Node(NodeCommand::Transaction(TransactionCommand::Exec)) = spec.action {
            connection.session.end_transaction();
            error = transaction::discarded_because(&error);
        }
        let job = self.job_for(key, spec, Reach::Nothing);
        self.refuse(&job, error);
    }

    /// Gives a request the next place among its connection's replies.
    pub(super) fn job_for(&mut self, key: ConnectionKey, spec: &'static Spec, reach: Reach) -> Job {
        let connection = &mut self.connections[key];
        let (ticket, caller) = (connection.issue_ticket(self.id, key), connection.session.caller());
        Job { spec, ticket, caller, reach }
    }

    pub(super) fn answer_with_error(&mut self, key: ConnectionKey, error: CommandError) {
        let (ticket, mut out) = (self.connections[key].issue_ticket(self.id, key), Vec::new());
        Reply::new(&mut out, Protocol::Resp2).error(error);
        let muted = ticket.muted && self.connections[key].session.source != Source::Import;
        self.answer(Ticket { muted, ..ticket }, &out);
    }
}

impl<'a> Invocation<'a> {
    fn serve(&mut self, command: NodeCommand, reply: &mut Reply<'_>) -> Served {
        match command {
            NodeCommand::Connection(command) => connection::serve(command, self, reply),
            NodeCommand::Client(command) => client::serve(command, self, reply),
            NodeCommand::Config(command @ ConfigCommand::Rewrite) => {
                let access = &self.node.access;
                self.node.amend(|it| it.config = access.declare_users_in(&it.config).into());
                config::serve(command, self, reply)
            }
            NodeCommand::Config(command) => config::serve(command, self, reply),
            NodeCommand::Server(ServerCommand::Debug) => debug::serve(self, reply),
            NodeCommand::Server(ServerCommand::Info) => info::serve(self),
            NodeCommand::Server(ServerCommand::Monitor) => connection::monitor(self, reply),
            NodeCommand::Server(ServerCommand::Shutdown) => persistence::shut_down(self),
            NodeCommand::Server(ServerCommand::Time) => info::time(reply),
            NodeCommand::Cluster => cluster::serve(self, reply),
            NodeCommand::Transaction(command) => transaction::serve(command, self, reply),
            NodeCommand::PubSub(command) => pubsub::serve(command, self, reply),
            NodeCommand::Persistence(command) => persistence::serve(command, self),
            NodeCommand::Replication(command) => {
                replication::serve(command, self, reply).inspect(|_| self.note_replica_user())
            }
            NodeCommand::Scripting(command) => scripting::serve(command, self, reply),
            NodeCommand::SlowLog(command) => slow_log::serve(command, self, reply),
            NodeCommand::Acl(command) => acl::serve(command, self, reply),
            NodeCommand::Diagnostics(command) => diagnostics::serve(command, self, reply),
            NodeCommand::Migrate => migrate::serve(self, reply),
        }
    }

    fn connection(&mut self) -> &mut Connection {
        &mut self.worker.connections[self.ticket.connection]
    }

    fn session(&mut self) -> &mut Session {
        &mut self.connection().session
    }

    /// An argument in lower case, for matching it against keywords.
    fn keyword(&self, index: usize) -> Cow<'a, str> {
        self.text(index).to_ascii_lowercase().into()
    }

    /// An argument as it is quoted in an error.
    fn text(&self, index: usize) -> Cow<'a, str> {
        let arg = self.args.at(index);
        String::from_utf8_lossy(&arg[..arg.len().min(128)])
    }

    fn integer(&self, index: usize) -> Result<i64, CommandError> {
        parse_i64(self.args.at(index)).ok_or(CommandError::NotAnInteger)
    }

    /// ON or OFF.
    fn switch(&self, index: usize) -> Result<bool, CommandError> {
        match &*self.keyword(index) {
            "on" => Ok(true),
            "off" => Ok(false),
            _ => Err(CommandError::Syntax),
        }
    }

    fn timeout(&self, index: usize) -> Result<Duration, CommandError> {
        let millis = (self.integer(index).ok())
            .ok_or(CommandError::other("timeout is not an integer or out of range"))?;
        if millis.checked_add(clock::now().0).is_none() {
            return Err(CommandError::other("timeout is out of range"));
        }
        let millis = u64::try_from(millis).or(Err(CommandError::other("timeout is negative")))?;
        // A century is for ever, and fits any clock.
        Ok(Duration::from_millis(millis.min(100 * 365 * 24 * 3600 * 1000)))
    }

    /// For arguments that fit none of the forms of a subcommand.
    fn unknown_form(&self) -> CommandError {
        let (container, name) = (self.text(0).to_uppercase(), self.text(1));
        CommandError::other(format!(
            "unknown subcommand or wrong number of arguments for '{name}'. Try {container} HELP."
        ))
    }

    fn with_every_shard<T>(&mut self, work: impl FnOnce(&mut Executor) -> T) -> Result<T, NotYet> {
        let shards = self.node.workers().collect();
        self.worker.with_locks(&shards, |worker| work(&mut worker.executor))
    }

    /// Leaves the answer to the journal thread.
    fn ask_journal(&self, ask: impl FnOnce(&'static Journal, Ticket) + Send + 'static) -> Served {
        let ticket = self.ticket;
        self.node.journal.run(move |journal| ask(journal, ticket));
        Ok(Answer::Pending)
    }

    /// Answers OK once every worker has adopted the latest conditions.
    fn confirm_when_adopted(&self) -> Served {
        let (node, ticket) = (self.node, self.ticket);
        node.publish(move || ticket.answer(node, |reply| reply.ok()));
        Ok(Answer::Pending)
    }
}

fn ok(reply: &mut Reply<'_>) -> Served {
    reply.ok();
    Ok(Answer::Written)
}

fn fail<T>(message: impl Into<Cow<'static, str>>) -> Result<T, Halt> {
    Err(CommandError::other(message).into())
}

impl From<CommandError> for Halt {
    fn from(error: CommandError) -> Self {
        Self::Error(error)
    }
}

impl From<NotYet> for Halt {
    fn from(NotYet: NotYet) -> Self {
        Self::NotYet
    }
}
