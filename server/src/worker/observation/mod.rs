//! Shows commands to the slow log, the latency monitor, the slots' figures and MONITOR.
//!
//! A command is timed where it runs, but only its connection's worker knows who sent it. So the
//! record goes by way of that worker, ahead of the reply.

mod redaction;

use std::borrow::Cow;
use std::fmt::Write;
use std::time::Duration;

use bytes::Bytes;
use slotwise_commands::{Action, Flags};
use slotwise_protocol::{Args, OwnedArgs, Reply};

use self::redaction::redacted;
use super::Worker;
use super::connection::Connection;
use super::execution::{Job, Modes, Source};
use crate::clock;
use crate::config::Config;
use crate::diagnostics::{LatencyEvent, SlotLoad};
use crate::node::{Address, Node, SlowCommand};

const SLOW_LOG_MAX_ARGS: usize = 32;
const SLOW_LOG_MAX_ARG_BYTES: usize = 128;

/// Whether even the commands that take well under a millisecond must be observed one by one.
#[inline]
pub fn is_close(node: &Node, config: &Config) -> bool {
    let is_low = |threshold| threshold < Duration::from_millis(1);
    !node.monitors.is_empty()
        || config.slowlog_log_slower_than.is_some_and(is_low)
        || counts_by_slot(config)
}

#[inline]
fn counts_by_slot(config: &Config) -> bool {
    config.cluster_slot_stats_enabled && config.cluster_enabled
}

impl Worker {
    /// Accounts for a command that has been timed by itself.
    #[inline(never)]
    pub(super) fn observe(&mut self, job: &Job, args: Args<'_>, duration: Duration) {
        let is_fast = job.spec.flags.contains(Flags::FAST);
        let event = if is_fast { LatencyEvent::FastCommand } else { LatencyEvent::Command };
        self.note_work(event, duration);
        self.stats.note_timed(job.spec, duration);
        if counts_by_slot(self.config()) {
            self.charge_slot(job, args, duration);
        }
        if self.config().slowlog_log_slower_than.is_some_and(|threshold| duration >= threshold)
            && !job.spec.flags.contains(Flags::SKIP_SLOWLOG)
        {
            self.log_as_slow(job, args, duration);
        }
        if !(job.spec.flags.contains(Flags::SKIP_MONITOR)
            || job.caller.modes.contains(Modes::RESUMED))
        {
            self.show_to_monitors(job, args);
        }
    }

    #[inline]
    pub(super) fn show_to_monitors(&mut self, job: &Job, args: Args<'_>) {
        if !self.node.monitors.is_empty() && !job.spec.flags.contains(Flags::ADMIN) {
            self.describe_to_monitors(job, args);
        }
    }

    /// What a script calls is a part of the script.
    fn charge_slot(&mut self, job: &Job, args: Args<'_>, time: Duration) {
        let modes = job.caller.modes;
        let Some(locator) = job.reach.locator().filter(|_| !modes.contains(Modes::IN_SCRIPT))
        else {
            return;
        };
        // Scripts and commands that have blocked are observed before they are answered.
        let has_replied = !(job.ticket.muted
            || modes.contains(Modes::RESUMED)
            || matches!(job.spec.action, Action::Script(_)));
        let output_bytes = if has_replied { self.stats.latest_reply_bytes() } else { 0 };
        *self.stats.slots.entry(locator.slot()).or_default() +=
            SlotLoad { time, input_bytes: encoded_bytes(args), output_bytes };
    }

    #[cold]
    fn log_as_slow(&mut self, job: &Job, args: Args<'_>, duration: Duration) {
        let (ended, args) = (clock::since_epoch(), abridged(redacted(job.spec, args)));
        self.on_worker_of(job.ticket.address(), move |worker, client| {
            let (client_address, client_name) = client.unwrap_or_default();
            let command = SlowCommand { ended, duration, args, client_address, client_name };
            worker.node.slow_log.lock().add(command, worker.config().slowlog_max_len);
        });
    }

    #[cold]
    fn describe_to_monitors(&mut self, job: &Job, args: Args<'_>) {
        let (now, caller, words) =
            (clock::since_epoch(), job.caller, quoted(redacted(job.spec, args)));
        let postage = self.node.pushes.postage(words.len(), 1);
        self.on_worker_of(job.ticket.address(), move |worker, client| {
            let (address, _) = client.unwrap_or_default();
            let origin = if caller.modes.contains(Modes::IN_SCRIPT) { "lua" } else { &address };
            let (seconds, micros, db) = (now.as_secs(), now.subsec_micros(), caller.db);
            worker.send_to_monitors(
                format!("+{seconds}.{micros:06} [{db} {origin}]{words}\r\n").into(),
            );
            drop(postage);
        });
    }

    fn send_to_monitors(&self, line: Bytes) {
        self.node.monitors.for_each(|monitor| {
            let (line, postage) = (line.clone(), self.node.pushes.postage(line.len(), 1));
            self.node.visit(monitor.worker, move |worker| {
                let connection = worker.connections.touch(monitor.connection);
                if connection.is_some_and(|it| it.session.is_monitor) {
                    worker.push(monitor.connection, |reply: &mut Reply<'_>| reply.encoded(&line));
                }
                drop(postage);
            });
        });
    }

    /// Gives `errand` the client's address and name, if it is still connected.
    fn on_worker_of(
        &mut self,
        client: Address,
        errand: impl FnOnce(&mut Self, Option<(String, Box<str>)>) + Send + 'static,
    ) {
        let errand = move |worker: &mut Self| {
            let identity = worker.connections.get(client.connection).map(Connection::identity);
            errand(worker, identity);
        };
        if client.worker == self.id { errand(self) } else { self.node.visit(client.worker, errand) }
    }
}

impl Connection {
    fn identity(&self) -> (String, Box<str>) {
        let address = self.socket.as_ref().map(|it| it.remote.to_string());
        let address = address.unwrap_or_else(|| {
            if self.session.source == Source::Master { "master" } else { "lua" }.into()
        });
        (address, self.session.labels.name.clone())
    }
}

/// The size of a request in RESP.
fn encoded_bytes(args: Args<'_>) -> usize {
    let header = |len: usize| "*0\r\n".len() + len.checked_ilog10().unwrap_or(0) as usize;
    let bulk = |arg: &[u8]| header(arg.len()) + arg.len() + "\r\n".len();
    header(args.len()) + args.iter_from(0).map(bulk).sum::<usize>()
}

fn abridged(args: Vec<&[u8]>) -> OwnedArgs {
    let kept = if args.len() > SLOW_LOG_MAX_ARGS { SLOW_LOG_MAX_ARGS - 1 } else { args.len() };
    let shorten = |arg| match <[u8]>::split_at_checked(arg, SLOW_LOG_MAX_ARG_BYTES) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat().into()
        }
        _ => Cow::from(arg),
    };
    let rest = (kept < args.len()).then(|| format!("... ({} more arguments)", args.len() - kept));
    args[..kept].iter().copied().map(shorten).chain(rest.map(|it| it.into_bytes().into())).collect()
}

/// Each argument after a space, in quotes, as redis-cli reads it back.
fn quoted(args: Vec<&[u8]>) -> String {
    let mut text = String::new();
    for arg in args {
        text.push_str(" \"");
        for &byte in arg {
            let written = match byte {
                0x07 => text.write_str("\\a"),
                0x08 => text.write_str("\\b"),
                b'\'' => text.write_char('\''),
                _ => write!(text, "{}", byte.escape_ascii()),
            };
            written.expect("writing to a String cannot fail");
        }
        text.push('"');
    }
    text
}
