//! Runs the commands that a script calls.

use std::time::{Duration, Instant};

use slotwise_bus::Redirect;
use slotwise_commands::acl::Context;
use slotwise_commands::{Action, CommandError, CommandTable, Flags, NodeCommand, Spec};
use slotwise_protocol::{Args, OwnedArgs, Reply};
use slotwise_scripting::{self as scripting, Call, Conduct, Program};

use super::{Script, Stop};
use crate::node::{ConnectionKey, Ticket};
use crate::worker::Worker;
use crate::worker::commands::Origin;
use crate::worker::connection::{Connection, Fate, Session};
use crate::worker::execution::{Intent, Job, Modes, NotYet, OUT_OF_MEMORY, Reach, Source};
use crate::worker::stats::Verdict;

/// The thread that is to answer a command may itself be waiting for the script's locks.
const REPLY_PATIENCE: Duration = Duration::from_secs(5);

/// A connection without a socket, on which a script's commands about the node run.
pub(super) struct Proxy {
    key: ConnectionKey,
    /// When the command was sent whose reply is outstanding.
    asked: Option<Instant>,
}

impl Worker {
    /// Writes the reply to a call. If it stops instead, the same call is to be made again.
    pub(super) fn call_for(
        &mut self,
        script: &mut Script,
        program: &Program,
        request: Args<'_>,
        call: Call<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        if script.proxy.as_ref().is_some_and(|proxy| proxy.asked.is_some()) {
            return self.collect_reply(script, out);
        }
        let (resolved, source) =
            (self.node.access.vocabulary.resolve(call.args), script.caller.source);
        let restored = resolved.is_err().then(|| self.restore_name(source, call.args)).flatten();
        let (resolved, call) = match restored.as_ref().map(OwnedArgs::view) {
            Some(args) => (CommandTable::global().resolve(args), Call { args, ..call }),
            None => (resolved, call),
        };
        let spec = resolved.map_err(|error| match error {
            CommandError::WrongArity(_) => "Wrong number of args calling Redis command from script",
            _ => "Unknown Redis command called from script",
        });
        let checked = spec.map_err(CommandError::other).and_then(|spec| {
            self.check_call(script, spec, call.args)?;
            refuse_blocking_read(spec, call.args)?;
            let reach =
                Reach::under_shared_locks(spec, call.args, self.node).or(Err(not_local()))?;
            let ticket = Ticket { protocol: call.protocol, ..script.job.ticket };
            Ok(Job { spec, ticket, caller: script.caller, reach })
        });
        let job = match checked {
            Ok(job) => job,
            Err(error) => {
                self.refuse_call(call.args, error, out);
                return Ok(());
            }
        };
        let shards = job.reach.shards(job.spec, call.args, self.node);
        if !script.shards.covers(&shards) {
            program.observe(Conduct::Strays);
        }
        let ran = self.with_locks(&shards, |worker| {
            script.shards.extend(shards.iter());
            worker.run_call(script, &job, call, out)
        });
        // Redis 7.0 tracks the declared keys for any read, and 7.2 those that were read.
        if script.caller.modes.contains(Modes::TRACKS_READS)
            && job.spec.flags.contains(Flags::READONLY)
        {
            self.remember_reads(job.ticket.address(), script.job.spec.keys(request));
        }
        ran.or(Err(Stop::LacksLock))?
    }

    fn check_call(&self, script: &Script, spec: &Spec, args: Args<'_>) -> Result<(), CommandError> {
        // These are answered only once every script has ended.
        let awaits_scripts = matches!(spec.action, Action::Node(NodeCommand::Migrate))
            || (matches!(spec.action, Action::Node(NodeCommand::Cluster))
                && spec.flags.contains(Flags::ADMIN));
        if spec.flags.contains(Flags::NOSCRIPT) || awaits_scripts {
            return Err(CommandError::other("This Redis command is not allowed from script"));
        }
        if let Some(user) = &script.user {
            let (key, sent) = (script.job.ticket.connection, script.job.spec.name);
            self.authorize_as(user, Origin { key, sent, context: Context::Script }, spec, args)?;
        }
        let may = |flag| script.permissions.contains(flag);
        if may(scripting::Flags::NO_WRITES)
            && spec.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
        {
            return Err(CommandError::other(
                "Write commands are not allowed from read-only scripts.",
            ));
        }
        // Once a script has written, it is better that it goes on than that it stays half done.
        if script.has_written || script.caller.source == Source::Master {
            return Ok(());
        }
        let refusal = |flags| self.executor.gate.refusal(flags | Flags::LOADING);
        if refusal(spec.flags & Flags::STALE).is_some() {
            return Err(CommandError::other("Can not execute the command on a stale replica"));
        }
        let lacks_memory = script.is_out_of_memory
            && spec.flags.contains(Flags::DENYOOM)
            && !may(scripting::Flags::ALLOW_OOM);
        let refusal = refusal(spec.flags).or(lacks_memory.then_some(OUT_OF_MEMORY));
        refusal.map_or(Ok(()), |error| Err(CommandError::coded(error)))
    }

    /// The command's shards are locked.
    fn run_call(
        &mut self,
        script: &mut Script,
        job: &Job,
        call: Call<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        if let Err(error) = self.check_keys(script, job, call.args) {
            self.refuse_call(call.args, error, out);
            return Ok(());
        }
        if job.spec.flags.contains(Flags::WRITE) && !script.commit_to_writing() {
            return Ok(());
        }
        script.has_published |= job.spec.flags.contains(Flags::MAY_REPLICATE | Flags::PUBSUB);
        let is_recording = self.executor.effects().log.is_recording();
        self.executor.effects().log.set_recording(is_recording && call.replication.replicas);
        let ran = match job.spec.action {
            Action::Node(_) => self.call_by_proxy(script, job, call.args, out),
            _ => {
                let started = Instant::now();
                self.executor.run_aside(job, call.args, out);
                self.stats.note_outcome(job.spec, Verdict::Ran, out);
                self.follow_up(job, call.args, Some(started));
                Ok(())
            }
        };
        self.executor.effects().log.set_recording(is_recording);
        ran
    }

    fn check_keys(
        &mut self,
        script: &mut Script,
        job: &Job,
        args: Args<'_>,
    ) -> Result<(), CommandError> {
        let (intent, keys) = (Intent::of(job.spec, job.caller, job.reach), || job.spec.keys(args));
        if job.caller.source == Source::Master {
            return Ok(());
        }
        // MIGRATE needs our locks to finish, so there is no waiting for it.
        if self.node.in_flight.bars(intent.flags, keys()) {
            return Err(CommandError::coded(
                "TRYAGAIN Script attempted to access a key that is being migrated",
            ));
        }
        let (Some(slot), Some(_)) = (intent.slot, &self.node.bus) else { return Ok(()) };
        self.executor.route(intent, keys).map_err(|redirect| match redirect {
            Redirect::Down => CommandError::other("Script attempted to access a key while the cluster is down"),
            Redirect::DownForWrites => CommandError::other(
                "Script attempted to execute a write command while the cluster is down and readonly",
            ),
            _ => not_local(),
        })?;
        if *script.slot.get_or_insert(slot) != slot
            && !script.permissions.contains(scripting::Flags::ALLOW_CROSS_SLOT_KEYS)
        {
            let error = "Script attempted to access keys that do not hash to the same slot";
            return Err(CommandError::other(error));
        }
        Ok(())
    }

    fn refuse_call(&mut self, args: Args<'_>, error: CommandError, out: &mut Vec<u8>) {
        Reply::new(out, Default::default()).error(error);
        match CommandTable::global().identify(args) {
            Ok(spec) => self.stats.note_outcome(spec, Verdict::Rejected, out),
            Err(_) => _ = self.stats.note_reply(out),
        }
    }

    fn call_by_proxy(
        &mut self,
        script: &mut Script,
        job: &Job,
        args: Args<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        let proxy = script.proxy.get_or_insert_with(|| self.hire_proxy());
        let session = &mut self.connections[proxy.key].session;
        (session.db, session.modes, session.protocol) =
            (job.caller.db, job.caller.modes, job.ticket.protocol);
        self.invoke(proxy.key, job.spec, args).map_err(|NotYet| Stop::LacksLock)?;
        script.caller.db = self.connections[proxy.key].session.db;
        proxy.asked = Some(Instant::now());
        self.collect_reply(script, out)
    }

    fn collect_reply(&mut self, script: &mut Script, out: &mut Vec<u8>) -> Result<(), Stop> {
        let proxy = script.proxy.as_mut().expect("the script has asked it");
        if let Some(reply) = self.connections.take_replies(proxy.key) {
            (*out, proxy.asked) = (reply, None);
        } else if proxy.asked.is_some_and(|asked| asked.elapsed() >= REPLY_PATIENCE) {
            script.proxy.take().inspect(|proxy| self.retire_proxy(proxy));
            Reply::new(out, Default::default())
                .error("ERR The node cannot answer until the script ends");
        } else {
            return Err(Stop::AwaitsReply);
        }
        Ok(())
    }

    fn hire_proxy(&mut self) -> Proxy {
        let key = self.scripts.spare_proxy.take().unwrap_or_else(|| {
            let session = Session { authenticated: true, ..Session::default() };
            self.connections.insert(Connection::new(
                self.node.clients.new_id(),
                None,
                session,
                self.now,
            ))
        });
        Proxy { key, asked: None }
    }

    pub(super) fn retire_proxy(&mut self, proxy: &Proxy) {
        if proxy.asked.is_none() && self.scripts.spare_proxy.is_none() {
            self.scripts.spare_proxy = Some(proxy.key);
        } else {
            self.kill(proxy.key, Fate::Close);
        }
    }
}

fn not_local() -> CommandError {
    CommandError::other("Script attempted to access a non local key in a cluster node")
}

/// Other blocking commands simply do not block in a script.
fn refuse_blocking_read(spec: &Spec, args: Args<'_>) -> Result<(), CommandError> {
    let first_option = match spec.name {
        "xread" => 1,
        "xreadgroup" => 4,
        _ => return Ok(()),
    };
    let mut options =
        args.iter_from(first_option).take_while(|it| !it.eq_ignore_ascii_case(b"streams"));
    if options.any(|option| option.eq_ignore_ascii_case(b"block")) {
        let name = String::from_utf8_lossy(args.at(0));
        return Err(CommandError::other(format!(
            "{name} command is not allowed with BLOCK option from scripts"
        )));
    }
    Ok(())
}
