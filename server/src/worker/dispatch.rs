//! Reads a connection's requests and sends each to where it will run.
//!
//! Commands on one slot always run in the order sent. In cluster mode, those on different slots go
//! to their owners and may run in either order, as they may on different nodes. With cluster mode
//! off, a connection's commands take effect in the order sent: only a run of reads is spread, and
//! a pipeline that writes runs here, under the locks of the shards that it needs. A command that
//! is about more than its keys waits for the earlier ones and holds back the later ones.

use std::mem;

use bytes::{Buf, BytesMut};
use slotwise_commands::{Action, CommandError, CommandTable, Flags, Spec};
use slotwise_protocol::request::{Limits, Parsed};
use slotwise_protocol::{Args, OwnedArgs, Slot, Span};

use super::Worker;
use super::connection::{Awaiting, Connection, Fate, Input, MAX_WINDOW};
use super::execution::{Group, Job, NotYet, Reach, Source};
use crate::node::ConnectionKey;

/// One reading of one connection's input. It starts with every earlier request answered.
struct Pass {
    key: ConnectionKey,
    requests: usize,
    has_forwarded: bool,
    has_written: bool,
}

/// Where a data command runs.
enum Place {
    WithOwnerOf(Slot),
    /// On this worker, under whichever locks it needs.
    Here,
    AfterEarlierReplies,
}

/// How a pass goes on after a request.
enum Flow {
    Continue,
    /// The request is under way, and the next must wait for the replies.
    EndAfter,
    /// The request is left unread until the earlier ones are answered.
    EndBefore,
    /// The request is left unread, and tried again shortly.
    Defer,
}

impl Worker {
    /// Serves input in the buffer that the kernel put it in, and keeps what is left of it.
    #[inline]
    pub(super) fn receive<'a>(
        &mut self,
        key: ConnectionKey,
        bytes: &'a [u8],
        group: &mut Group<'a>,
    ) {
        let Some(connection) = self.connections.touch(key) else { return };
        connection.last_active = self.now;
        self.stats.input_bytes += bytes.len() as u64;
        if connection.socket.as_ref().is_some_and(|socket| socket.tls.is_some()) {
            return connection.queue_encrypted_input(bytes);
        }
        if !(connection.backlog.is_empty() && connection.takes_requests()) {
            return connection.queue_input(bytes);
        }
        let rest = &bytes[self.serve(key, bytes, group)..];
        if !rest.is_empty() {
            self.connections[key].backlog.extend_from_slice(rest);
        }
    }

    /// Serves the input that earlier passes left, of every connection that is ready for it.
    pub(super) fn serve_backlogs(&mut self) {
        let mut backlogs = Vec::new();
        for at in 0..self.connections.touched.len() {
            let key = self.connections.touched[at];
            if let Some(connection) = self.connections.touch(key).filter(|it| it.has_work()) {
                backlogs.push((key, mem::take(&mut connection.backlog)));
            }
        }
        if backlogs.is_empty() {
            return;
        }
        let mut group = Group::default();
        let served: Vec<_> =
            backlogs.iter().map(|(key, it)| self.serve(*key, it, &mut group)).collect();
        self.execute(&mut group);
        drop(group);
        for ((key, mut backlog), served) in backlogs.into_iter().zip(served) {
            backlog.advance(served);
            // A small rest must not keep the buffer of a large request alive.
            let is_small = backlog.len() < served / 4;
            self.connections[key].backlog =
                if is_small { BytesMut::from(&*backlog) } else { backlog };
        }
    }

    /// Makes one pass over `input`, and returns how much of it is dealt with.
    fn serve<'a>(&mut self, key: ConnectionKey, input: &'a [u8], group: &mut Group<'a>) -> usize {
        let mut pass = Pass { key, requests: 0, has_forwarded: false, has_written: false };
        let (mut spans, mut rest) = (mem::take(&mut self.spans), input);
        self.connections[key].awaiting = Awaiting::NothingSpecial;
        if self.connections[key].session.is_anonymous() {
            self.recognise(key);
        }
        let state = loop {
            spans.clear();
            let limits = self.limits_for(&self.connections[key]);
            let (len, flow) = match self.connections[key].parser.parse(rest, limits, &mut spans) {
                Ok(Parsed::Incomplete) => break Input::Exhausted,
                Ok(Parsed::Array { len }) => {
                    let is_last = len == rest.len();
                    (len, self.dispatch(&mut pass, &rest[..len], &spans, is_last, group))
                }
                Ok(Parsed::Inline { len, args }) => {
                    (len, self.dispatch_inline(&mut pass, args.view(), group))
                }
                Err(error) => {
                    self.hang_up(key, CommandError::other(format!("Protocol error: {error}")));
                    (rest.len(), Flow::EndAfter)
                }
            };
            match flow {
                Flow::EndBefore => break Input::Ready,
                Flow::Defer => break Input::Deferred,
                Flow::Continue | Flow::EndAfter => rest = &rest[len..],
            }
            pass.requests += 1;
            if rest.is_empty() {
                break Input::Exhausted;
            }
            if matches!(flow, Flow::EndAfter) || pass.requests == self.connections[key].window {
                break Input::Ready;
            }
        };
        if state == Input::Deferred {
            self.upkeep.deferred.push(key);
            if self.executor.gate.is_paused() {
                self.connections[key].awaiting = Awaiting::Event;
            }
        }
        let (connection, served) = (&mut self.connections[key], input.len() - rest.len());
        connection.input = state;
        connection.intake.note_pass(pass.requests, served);
        spans.clear();
        spans.shrink_to(MAX_WINDOW);
        self.spans = spans;
        served
    }

    #[inline]
    fn limits_for(&self, connection: &Connection) -> Limits {
        // Another node sends a whole collection as one argument.
        let max_bulk_bytes = match connection.session.source {
            Source::Client => self.executor.gate.environment(Source::Client).max_value_bytes,
            Source::Master | Source::Import => isize::MAX as usize,
        };
        Limits { max_bulk_bytes, authenticated: !self.needs_auth(connection) }
    }

    #[inline]
    pub(super) fn needs_auth(&self, connection: &Connection) -> bool {
        connection.session.needs_auth(self.config())
    }

    /// The words of an inline request do not last as long as the group, so they get their own.
    #[cold]
    fn dispatch_inline(&mut self, pass: &mut Pass, args: Args<'_>, group: &mut Group<'_>) -> Flow {
        self.execute(group);
        let ((bytes, spans), mut own_group) = (args.parts(), Group::default());
        let flow = self.dispatch(pass, bytes, spans, false, &mut own_group);
        self.execute(&mut own_group);
        flow
    }

    #[inline(always)]
    fn dispatch<'a>(
        &mut self,
        pass: &mut Pass,
        bytes: &'a [u8],
        spans: &[Span],
        is_last: bool,
        group: &mut Group<'a>,
    ) -> Flow {
        let args = Args::new(bytes, spans);
        if args.is_empty() {
            return Flow::Continue;
        }
        match self.node.access.vocabulary.resolve(args) {
            Ok(spec) => self.dispatch_resolved(pass, spec, bytes, spans, is_last, group),
            Err(error) => self.dispatch_unresolved(pass, args, error, group),
        }
    }

    /// A renamed command runs, and is logged, under its own name.
    #[cold]
    fn dispatch_unresolved(
        &mut self,
        pass: &mut Pass,
        args: Args<'_>,
        error: CommandError,
        group: &mut Group<'_>,
    ) -> Flow {
        let source = self.connections[pass.key].session.source;
        let Some(restored) = self.restore_name(source, args) else {
            let spec = self.node.access.vocabulary.find(args.at(0));
            return self.refuse_malformed(pass.key, spec, args, error);
        };
        let (table, args) = (CommandTable::global(), restored.view());
        let spec = match table.resolve(args) {
            Ok(spec) => spec,
            Err(error) => {
                return self.refuse_malformed(pass.key, table.find(args.at(0)), args, error);
            }
        };
        self.execute(group);
        let ((bytes, spans), mut own_group) = (args.parts(), Group::default());
        let flow = self.dispatch_resolved(pass, spec, bytes, spans, false, &mut own_group);
        self.execute(&mut own_group);
        flow
    }

    /// A request for a renamed command, under that command's own name. Another node may use either.
    #[cold]
    pub(super) fn restore_name(&self, source: Source, args: Args<'_>) -> Option<OwnedArgs> {
        if source != Source::Client && CommandTable::global().find(args.at(0)).is_some() {
            return Some(args.iter_from(0).collect());
        }
        self.node.access.vocabulary.restore(args)
    }

    #[inline(always)]
    fn dispatch_resolved<'a>(
        &mut self,
        pass: &mut Pass,
        spec: &'static Spec,
        bytes: &'a [u8],
        spans: &[Span],
        is_last: bool,
        group: &mut Group<'a>,
    ) -> Flow {
        let (key, args) = (pass.key, Args::new(bytes, spans));
        let connection = &self.connections[key];
        if matches!(spec.action, Action::Node(_) | Action::Script(_))
            || spec.flags.contains(Flags::BLOCKING)
            || !self.is_plain(&connection.session, spec, args)
        {
            return self.dispatch_in_order(key, spec, args, group);
        }
        let reach = match Reach::of(spec, args, self.node) {
            Ok(reach) => reach,
            Err(error) => {
                self.reject(key, Some(spec), error);
                return self.move_on(key, spec, Flow::Continue);
            }
        };
        let place = match self.place(pass, spec, reach, is_last) {
            Place::AfterEarlierReplies => return Flow::EndBefore,
            Place::Here => self.id,
            Place::WithOwnerOf(slot) => self.node.shards.owner_of(slot),
        };
        let flow = if matches!(reach, Reach::Everything) { Flow::EndAfter } else { Flow::Continue };

        let connection = &mut self.connections[key];
        let (ticket, caller) = (connection.issue_ticket(self.id, key), connection.session.caller());
        let job = Job { spec, ticket, caller, reach };
        if place == self.id {
            self.enqueue(group, job, bytes, spans);
        } else {
            (pass.has_forwarded, connection.awaiting) = (true, Awaiting::OtherWorkers);
            self.outbox.to(place).push_job(job, bytes, spans);
        }
        self.move_on(key, spec, flow)
    }

    /// The rule of order at the top of this file, for a data command.
    #[inline]
    fn place(&self, pass: &mut Pass, spec: &Spec, reach: Reach, is_last: bool) -> Place {
        pass.has_written |= spec.flags.contains(Flags::WRITE);
        let is_alone = pass.requests == 0 && is_last;
        let may_overtake = self.node.bus.is_some() || !pass.has_written || is_alone;
        match reach {
            Reach::OneSlot(locator) if is_alone && self.owner_sleeps(locator.slot()) => Place::Here,
            Reach::OneSlot(locator) if may_overtake => Place::WithOwnerOf(locator.slot()),
            Reach::Nothing | Reach::SeveralSlots if may_overtake => Place::Here,
            _ if pass.has_forwarded => Place::AfterEarlierReplies,
            _ => Place::Here,
        }
    }

    /// Taking a sleeping worker's lock is far quicker than waking it, and waiting to be woken.
    #[inline]
    fn owner_sleeps(&self, slot: Slot) -> bool {
        self.node.mailbox(self.node.shards.owner_of(slot)).is_asleep()
    }

    #[cold]
    fn dispatch_in_order(
        &mut self,
        key: ConnectionKey,
        spec: &'static Spec,
        args: Args<'_>,
        group: &mut Group<'_>,
    ) -> Flow {
        if !self.connections[key].replies.is_settled() {
            self.execute(group);
        }
        if !self.connections[key].replies.is_settled() {
            return Flow::EndBefore;
        }
        if let Err(NotYet) = self.run_in_order(key, spec, args) {
            return Flow::Defer;
        }
        let flow =
            if self.connections[key].takes_requests() { Flow::Continue } else { Flow::EndAfter };
        self.move_on(key, spec, flow)
    }

    #[inline]
    fn move_on(&mut self, key: ConnectionKey, spec: &'static Spec, flow: Flow) -> Flow {
        let session = &mut self.connections[key].session;
        session.last_command = Some(spec);
        session.advance();
        flow
    }

    /// A request for a command that does not exist, or with the wrong number of arguments.
    #[cold]
    fn refuse_malformed(
        &mut self,
        key: ConnectionKey,
        spec: Option<&'static Spec>,
        args: Args<'_>,
        error: CommandError,
    ) -> Flow {
        let is_named = |name: &str| args.at(0).eq_ignore_ascii_case(name.as_bytes());
        if is_named("POST") || is_named("Host:") {
            // A web page can make a browser post to us, with commands in the body.
            tracing::debug!("Closing a connection that speaks HTTP");
            self.connections[key].fate = Fate::Close;
            return Flow::EndAfter;
        }
        self.reject(key, spec, error);
        self.connections[key].session.advance();
        Flow::Continue
    }

    /// Ends a connection with a last error, after the replies that it is owed.
    pub(super) fn hang_up(&mut self, key: ConnectionKey, error: CommandError) {
        let connection = &mut self.connections[key];
        assert_ne!(
            connection.session.source,
            Source::Master,
            "the journal checks what it passes on"
        );
        tracing::debug!("Closing client {}: {error}", connection.id);
        connection.fate = Fate::CloseAfterReplies;
        self.answer_with_error(key, error);
    }
}
