//! Passes our master's stream to the workers, and acknowledges what they have applied.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use futures_lite::{AsyncRead, AsyncWrite, future};
use slotwise_protocol::request::{Parsed, Parser};
use slotwise_protocol::{Args, Span};
use slotwise_storage::DbIndex;

use super::{Link, LinkError};
use crate::journal::Journal;
use crate::journal::meaning::{Meaning, NO_LIMITS};
use crate::runtime::net::{self, Inbound};
use crate::{clock, runtime};

/// The socket is not read while the workers are this far behind.
const MAX_UNAPPLIED_BYTES: u64 = 512 << 10;
const ACK_PERIOD: Duration = Duration::from_secs(1);

/// Offsets at which the master has asked for an acknowledgement.
type AckRequests = RefCell<VecDeque<u64>>;

impl Journal {
    pub(super) async fn apply_stream(&self, link: Link) -> Result<Infallible, LinkError> {
        let (reader, writer) = futures_lite::io::split(link.stream);
        let mut inbound = Inbound::new(reader);
        inbound.buffer = link.buffer;
        let requests = AckRequests::default();
        future::or(self.send_acks(writer, &requests), self.feed_workers(inbound, &requests)).await
    }

    async fn feed_workers(
        &self,
        mut inbound: Inbound<impl AsyncRead + Unpin>,
        requests: &AckRequests,
    ) -> Result<Infallible, LinkError> {
        let (node, worker) = (self.node, self.node.workers().last().expect("there is a worker"));
        let offset = || self.history.borrow().offset;
        let (start, db) = (offset(), self.history.borrow().db);
        node.visit(worker, move |worker| worker.open_master_stream(start, db));
        let mut splitter = Splitter::new(db, node.config().databases);
        loop {
            let whole = splitter.advance(&inbound.buffer).map_err(LinkError::Diverged)?;
            if whole.len > 0 {
                let is_keeping_up = || offset() - node.journal.offset() < MAX_UNAPPLIED_BYTES;
                self.changed
                    .until(|| is_keeping_up() && !self.persistence.borrow().is_cutting)
                    .await;
                let commands = inbound.buffer.split_to(whole.len).freeze();
                self.extend_stream(commands.clone());
                self.history.borrow_mut().db = whole.db;
                node.visit(worker, move |worker| worker.apply_master_stream(&commands));
                requests.borrow_mut().extend(whole.asks_for_ack.then(offset));
            }
            runtime::within(node.config().repl_timeout, inbound.fill()).await?;
            self.with_upstream(|upstream| upstream.last_contact = clock::now());
        }
    }

    async fn send_acks(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        requests: &AckRequests,
    ) -> Result<Infallible, LinkError> {
        // The master may be waiting to hear that this much is in our append-only file.
        let mut awaited_sync = None;
        loop {
            let applied = self.node.journal.offset();
            while let Some(asked) = requests.borrow_mut().pop_front_if(|it| *it <= applied) {
                awaited_sync = Some(asked);
            }
            let mut ack = vec!["REPLCONF".into(), "ACK".into(), applied.to_string()];
            let synced = self.synced_offset().map(|synced| synced.min(applied));
            ack.extend(synced.into_iter().flat_map(|it| ["FACK".into(), it.to_string()]));
            awaited_sync.take_if(|asked| synced >= Some(*asked));
            net::send(&mut writer, &net::encoded(&ack), self.node.config().repl_timeout).await?;

            let next_routine = Instant::now() + ACK_PERIOD;
            let is_asked =
                || requests.borrow().front().is_some_and(|&it| it <= self.node.journal.offset());
            let has_synced = || awaited_sync.is_some() && self.synced_offset() >= awaited_sync;
            self.changed
                .until(|| is_asked() || has_synced() || Instant::now() >= next_routine)
                .await;
        }
    }
}

/// Finds the points at which the stream can be cut: between commands, outside transactions. The
/// data is never left at any other, so a link that breaks can resume.
struct Splitter {
    parser: Parser,
    spans: Vec<Span>,
    databases: usize,
    in_transaction: bool,
    /// All that has been parsed and not yet handed out.
    seen: Stretch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stretch {
    len: usize,
    /// The database that is selected at its end.
    db: DbIndex,
    asks_for_ack: bool,
}

impl Splitter {
    fn new(db: DbIndex, databases: usize) -> Self {
        let seen = Stretch { len: 0, db, asks_for_ack: false };
        Self {
            parser: Parser::default(),
            spans: Vec::new(),
            databases,
            in_transaction: false,
            seen,
        }
    }

    /// The longest start of `input` that ends at such a point. The caller drops it from `input`.
    fn advance(&mut self, input: &[u8]) -> Result<Stretch, String> {
        let mut whole = Stretch { len: 0, asks_for_ack: false, ..self.seen };
        loop {
            let (rest, mut spans) = (&input[self.seen.len..], std::mem::take(&mut self.spans));
            spans.clear();
            self.seen.len += match self
                .parser
                .parse(rest, NO_LIMITS, &mut spans)
                .map_err(|it| it.to_string())?
            {
                Parsed::Incomplete => break,
                Parsed::Array { len } => self.note(Args::new(rest, &spans)).map(|()| len)?,
                Parsed::Inline { len, args } => self.note(args.view()).map(|()| len)?,
            };
            self.spans = spans;
            if !self.in_transaction {
                whole = self.seen;
            }
        }
        self.seen.len -= whole.len;
        self.seen.asks_for_ack &= self.in_transaction;
        Ok(whole)
    }

    fn note(&mut self, args: Args<'_>) -> Result<(), String> {
        match Meaning::of(args, self.databases)? {
            Meaning::Select(db) => self.seen.db = db,
            Meaning::Multi => self.in_transaction = true,
            Meaning::Exec => self.in_transaction = false,
            Meaning::AckRequest => self.seen.asks_for_ack = true,
            Meaning::Chatter | Meaning::Change { .. } => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_cut_only_outside_transactions_and_a_ping_is_acknowledged() {
        let commands: [&[&str]; 6] = [
            &["PING"],
            &["MULTI"],
            &["SELECT", "3"],
            &["SET", "k", "v"],
            &["EXEC"],
            &["REPLCONF", "GETACK", "*"],
        ];
        let encoded = commands.map(net::encoded);
        let (mut splitter, mut buffer, mut cuts) =
            (Splitter::new(DbIndex::FIRST, 16), Vec::new(), Vec::new());
        for byte in encoded.concat() {
            buffer.push(byte);
            let whole = splitter.advance(&buffer).unwrap();
            if whole.len > 0 {
                cuts.push((buffer.drain(..whole.len).collect(), whole.db.0, whole.asks_for_ack));
            }
        }
        let expected = [
            (encoded[0].clone(), 0, true),
            (encoded[1..5].concat(), 3, false),
            (encoded[5].clone(), 3, true),
        ];
        assert_eq!(cuts, expected);
    }

    #[test]
    fn what_cannot_be_applied_is_refused_by_name() {
        let advance =
            |command: &[&str]| Splitter::new(DbIndex::FIRST, 1).advance(&net::encoded(command));
        assert_eq!(advance(&["nosuch", "secret"]), Err("NOSUCH".into()));
        assert_eq!(advance(&["shutdown"]), Err("SHUTDOWN".into()));
        assert!(advance(&["SELECT", "1"]).is_err());
    }
}
