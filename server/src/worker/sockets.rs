//! Brings each socket in line with its connection: sends, starts or stops receiving, closes.

use std::collections::VecDeque;
use std::time::Instant;
use std::{io, mem};

use super::Worker;
use super::connection::{Awaiting, Connection, Fate, Input, Intake, Receiving, Socket, Spares};
use crate::config::Config;
use crate::node::ConnectionKey;
use crate::ring::{Outgoing, Receipt, Ring};
use crate::runtime::Handover;

/// A client that sends faster than it is served is not read while this much is waiting.
const MAX_READ_AHEAD_BYTES: usize = 512 << 10;
/// A client that has not given the password gets only errors, and no room to pile them up.
const MAX_UNAUTHENTICATED_UNSENT_BYTES: usize = 64 << 10;

/// Sends that wait for the append-only file to be synced as far as their mark, oldest first. They
/// include the replies to reads, which may show writes that a crash would undo.
pub type HeldSends = VecDeque<(u64, ConnectionKey, Outgoing)>;

impl Worker {
    /// Attends to the connections touched in this turn. Those with work left stay touched.
    /// Returns how many bytes it has begun to send.
    pub(super) fn attend_to_sockets(&mut self, ring: &mut Ring) -> usize {
        self.release_held_sends(ring);
        let barrier = self.node.journal.reply_barrier();
        let mut touched = mem::take(&mut self.connections.touched);
        let config = &self.executor.gate.conditions().config;
        let (mut unfinished, mut output_bytes) = (Vec::new(), 0);
        for key in touched.drain(..) {
            let Some((connection, spares)) = self.connections.untouch(key) else { continue };
            let unserved = connection.backlog.len() + connection.session.queued_bytes();
            if unserved > config.client_query_buffer_limit && connection.is_client() {
                tracing::warn!("Closing client {}: over client-query-buffer-limit", connection.id);
                self.stats.query_limit_disconnections += 1;
                connection.fate = Fate::Close;
            } else if connection.is_over_output_limit(config, self.now) {
                tracing::warn!("Closing client {}: over client-output-buffer-limit", connection.id);
                self.stats.output_limit_disconnections += 1;
                connection.fate = Fate::Close;
            }
            connection.pace(connection.output_limit(&config.client_output_buffer_limit));
            match (connection.take_outgoing(spares), barrier) {
                (Some((outgoing, _)), Some(mark)) => {
                    self.held_sends.push_back((mark, key, outgoing))
                }
                (Some((outgoing, socket)), None) => {
                    output_bytes += outgoing.bytes.len();
                    ring.send(key.into(), &socket.stream, outgoing);
                }
                (None, _) => {}
            }
            connection.drive_receiving(key, ring);
            if connection.has_work() || connection.is_finished() {
                unfinished.push(key);
            }
        }
        self.connections.touched = touched;
        for key in unfinished {
            if self.connections[key].is_finished() {
                self.close(key, ring);
            } else {
                self.connections.touch(key);
            }
        }
        self.report_master_stream();
        output_bytes
    }

    #[inline]
    fn release_held_sends(&mut self, ring: &mut Ring) {
        let journal = &self.node.journal;
        while let Some((_, key, outgoing)) =
            self.held_sends.pop_front_if(|it| journal.has_passed(it.0))
        {
            if let Some(socket) = self.connections.get(key).and_then(|it| it.socket.as_ref()) {
                ring.send(key.into(), &socket.stream, outgoing);
            }
        }
    }

    pub(super) fn receiving_ended(&mut self, key: ConnectionKey, receipt: &Receipt) {
        let Some(connection) = self.connections.touch(key) else { return };
        let socket = connection.socket.as_mut().expect("it was receiving");
        match receipt {
            Receipt::Bytes(_) | Receipt::Interrupted => socket.receiving = Receiving::Off,
            // There are far more small buffers than large ones.
            Receipt::Starved => {
                (socket.receiving, connection.intake) = (Receiving::Off, Intake::default())
            }
            Receipt::Ended => socket.receiving = Receiving::Ended,
        }
    }

    pub(super) fn sending_ended(
        &mut self,
        key: ConnectionKey,
        result: io::Result<()>,
        outgoing: Outgoing,
        ring: &mut Ring,
    ) {
        let Some(connection) = self.connections.touch(key) else { return };
        let socket = connection.socket.as_mut().expect("it was sending");
        let unsent = outgoing.bytes.len() - outgoing.sent;
        self.stats.output_bytes += (socket.sending_bytes - unsent) as u64;
        connection.last_active = self.now;
        // A client that has gone gets no replies, but the requests that it sent are still served.
        socket.sending_bytes = if result.is_ok() { unsent } else { 0 };
        if socket.sending_bytes > 0 {
            ring.send(key.into(), &socket.stream, outgoing);
        } else {
            self.connections.spares.keep(outgoing.bytes);
        }
    }

    fn close(&mut self, key: ConnectionKey, ring: &mut Ring) {
        self.withdraw(key);
        self.end_listening(key);
        let connection = self.connections.remove(key);
        connection.session.import.iter().for_each(|import| self.end_import(import));
        if !connection.replies.is_settled() {
            let client = self.address(key);
            self.node.journal.run(move |journal| _ = journal.cancel_wait(client));
            // Behind the batches of this turn, which are posted before sockets are attended to.
            self.node.visit_all(move |worker| worker.parked.forget(client), drop);
        }
        let (Some(endpoints), Some(socket)) = (connection.endpoints(), connection.socket) else {
            return;
        };
        self.node.clients.remove(connection.id);
        self.node.mailbox(self.id).client_leaves();
        match (connection.fate, connection.session.replica_greeting) {
            (Fate::BecomeReplica, Some(greeting)) => {
                let stream =
                    Handover { socket: socket.stream, tls: socket.tls.map(|it| it.into_parts()) };
                self.node
                    .journal
                    .run(move |journal| journal.attach_replica(endpoints, stream, *greeting));
            }
            _ => ring.close(socket.stream),
        }
    }
}

impl Connection {
    #[inline(never)]
    pub(super) fn queue_encrypted_input(&mut self, bytes: &[u8]) {
        let Some(mut tls) = self.socket.as_mut().and_then(|socket| socket.tls.take()) else {
            return;
        };
        let is_closing = matches!(self.fate, Fate::Close | Fate::CloseAfterReplies);
        if !is_closing && let Err(error) = tls.decrypt(bytes, |plain| self.queue_input(plain)) {
            tracing::debug!("Closing client {}: {error}", self.id);
            self.fate = Fate::CloseAfterReplies;
        }
        self.socket.as_mut().expect("the session came from it").tls = Some(tls);
    }

    #[inline]
    fn take_outgoing(&mut self, spares: &mut Spares) -> Option<(Outgoing, &Socket)> {
        let socket =
            self.socket.as_mut().filter(|it| it.sending_bytes == 0 && self.fate != Fate::Close)?;
        if !self.replies.is_settled() && self.awaiting == Awaiting::OtherWorkers {
            return None;
        }
        let replies = self.replies.take_output(spares);
        let bytes = match &mut socket.tls {
            None => replies?,
            Some(tls) => {
                let is_last = self.fate == Fate::CloseAfterReplies && self.replies.is_settled();
                let mut bytes = replies.unwrap_or_default();
                tls.encrypt(&mut bytes, is_last);
                Some(bytes).filter(|bytes| !bytes.is_empty())?
            }
        };
        socket.sending_bytes = bytes.len();
        Some((Outgoing { bytes, sent: 0 }, socket))
    }

    #[inline]
    fn drive_receiving(&mut self, key: ConnectionKey, ring: &mut Ring) {
        let is_blocked = self.is_blocked() && self.session.import.is_none();
        let Some(socket) = self.socket.as_mut().filter(|_| self.fate != Fate::Close) else {
            return;
        };
        // A blocked client is read on regardless, or we would never see it hang up. So is one that
        // is behind, which may not read until it has sent everything.
        let has_enough = self.backlog.len() > MAX_READ_AHEAD_BYTES
            && self.input != Input::Exhausted
            && !is_blocked
            && !self.is_behind;
        let wanted = (self.fate == Fate::Open && !has_enough).then(|| self.intake.pool());
        match (socket.receiving, wanted) {
            (Receiving::Off, Some(pool)) => {
                ring.receive(key.into(), &socket.stream, pool);
                socket.receiving = Receiving::On(pool);
            }
            (Receiving::On(pool), _) if wanted != Some(pool) => {
                ring.stop_receiving(key.into(), pool);
                socket.receiving = Receiving::Stopping;
            }
            (Receiving::Ended, _) => self.wind_down(),
            _ => {}
        }
    }

    /// The client has sent its last. What waits for an event is given up, and the rest is served.
    fn wind_down(&mut self) {
        if self.is_blocked() {
            self.fate = Fate::Close;
        } else if self.input == Input::Exhausted && self.fate == Fate::Open {
            self.fate = Fate::CloseAfterReplies;
        }
    }

    #[inline]
    fn is_finished(&self) -> bool {
        let is_flushed = || self.replies.is_settled() && self.unsent_bytes() == 0;
        let is_unread = |receiving| matches!(receiving, Receiving::Off | Receiving::Ended);
        match self.fate {
            Fate::Open => false,
            // The script, and the rest of its transaction, still need the session.
            _ if self.session.runs_script => false,
            Fate::Close | Fate::Overflowed => true,
            Fate::CloseAfterReplies => is_flushed(),
            Fate::BecomeReplica => {
                is_flushed() && self.socket.as_ref().is_some_and(|it| is_unread(it.receiving))
            }
        }
    }

    #[inline]
    fn is_over_output_limit(&mut self, config: &Config, now: Instant) -> bool {
        let (limit, unsent) =
            (self.output_limit(&config.client_output_buffer_limit), self.unsent_bytes());
        let is_stranger = self.session.needs_auth(config);
        let Some(socket) = &mut self.socket else { return false };
        limit.is_exceeded(unsent, &mut socket.over_limit_since, now)
            || self.fate == Fate::Overflowed
            || (is_stranger && unsent > MAX_UNAUTHENTICATED_UNSENT_BYTES)
    }
}
