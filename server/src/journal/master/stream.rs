//! Passes our master's stream to the workers, and acknowledges what they have applied.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use futures_lite::{AsyncRead, AsyncWrite, future};
use slotwise_commands::{
    Action, CommandTable, ConnectionCommand, NodeCommand, PubSubCommand, ReplicationCommand,
    TransactionCommand,
};
use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request::{Limits, Parsed, Parser};
use slotwise_protocol::{Args, Span};
use slotwise_storage::DbIndex;

use super::{Link, LinkError};
use crate::journal::Journal;
use crate::runtime::net::{self, Inbound};
use crate::{clock, runtime};

/// The socket is not read while the workers are this far behind.
const MAX_UNAPPLIED_BYTES: u64 = 512 << 10;
const ACK_PERIOD: Duration = Duration::from_secs(1);
const NO_LIMITS: Limits = Limits { max_bulk_bytes: isize::MAX as usize, authenticated: true };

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
                self.history.borrow_mut().db = whole.db;
                self.extend_stream(commands.clone());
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
        loop {
            let applied = self.node.journal.offset();
            requests.borrow_mut().retain(|&offset| offset > applied);
            let ack = net::encoded(&["REPLCONF", "ACK", &applied.to_string()]);
            net::send(&mut writer, &ack, self.node.config().repl_timeout).await?;

            let next_routine = Instant::now() + ACK_PERIOD;
            let is_asked =
                || requests.borrow().front().is_some_and(|&it| it <= self.node.journal.offset());
            self.changed.until(|| is_asked() || Instant::now() >= next_routine).await;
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
        let Some(name) = args.get(0) else { return Ok(()) };
        // The arguments are the user's data, and do not belong in a log.
        let unfit = || name[..name.len().min(32)].escape_ascii().to_string().to_uppercase();
        let spec = CommandTable::global().resolve(args).map_err(|_| unfit())?;
        let Action::Node(command) = spec.action else { return Ok(()) };
        match command {
            NodeCommand::Connection(ConnectionCommand::Select) => {
                let index =
                    parse_i64(args.at(1)).filter(|it| (0..self.databases as i64).contains(it));
                self.seen.db = DbIndex(index.ok_or("SELECT of a database that it lacks")? as u32);
            }
            NodeCommand::Transaction(TransactionCommand::Multi) => self.in_transaction = true,
            NodeCommand::Transaction(TransactionCommand::Exec) => self.in_transaction = false,
            NodeCommand::Replication(ReplicationCommand::ReplConf) => self.seen.asks_for_ack = true,
            NodeCommand::Connection(ConnectionCommand::Ping)
            | NodeCommand::Scripting(_)
            | NodeCommand::PubSub(PubSubCommand::Publish | PubSubCommand::ShardPublish) => {}
            // Valkey tells its replicas of open slots in this way. The workers pass over it.
            NodeCommand::Cluster if spec.name == "cluster|setslot" => {}
            _ => return Err(unfit()),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_cut_only_outside_transactions() {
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
            (encoded[0].clone(), 0, false),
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
