//! Applies our master's stream, as one more connection.
//!
//! The journal thread reads the stream and passes on whole commands. Going through the ordinary
//! dispatch spreads them over every worker, with the same guarantees of order that a client has.
//! The commands of an append-only file take the same way.

use slotwise_storage::DbIndex;

use super::Worker;
use super::connection::{Connection, Fate, Session};
use super::execution::Source;
use crate::node::ConnectionKey;

pub struct MasterStream {
    key: ConnectionKey,
    /// Offsets in the master's stream.
    received: u64,
    reported: u64,
    /// For a file, where to report to in place of the journal.
    replay: Option<flume::Sender<u64>>,
}

impl Worker {
    pub fn open_master_stream(&mut self, offset: u64, db: DbIndex) {
        self.open_stream(offset, db, None);
    }

    /// `progress` hears how many bytes every worker has applied.
    pub fn open_replay(&mut self, progress: flume::Sender<u64>) {
        self.open_stream(0, DbIndex::FIRST, Some(progress));
    }

    pub fn close_master_stream(&mut self) {
        if let Some(old) = self.master_stream.take() {
            self.connections.touch(old.key).expect("only this closes it").fate = Fate::Close;
        }
    }

    fn open_stream(&mut self, offset: u64, db: DbIndex, replay: Option<flume::Sender<u64>>) {
        self.close_master_stream();
        let source = Source::Master;
        let session =
            Session { db, source, authenticated: true, muted: true, ..Session::default() };
        let key = self.connections.insert(Connection::new(
            self.node.clients.new_id(),
            None,
            session,
            self.now,
        ));
        self.master_stream = Some(MasterStream { key, received: offset, reported: offset, replay });
    }

    /// `commands` are whole, and so is any transaction among them.
    pub fn apply_master_stream(&mut self, commands: &[u8]) {
        let stream = self.master_stream.as_mut().expect("the journal opens the stream first");
        stream.received += commands.len() as u64;
        self.connections.touch(stream.key).expect("it stays open").queue_input(commands);
    }

    /// Tells the journal how much of the stream every worker has applied.
    pub(super) fn report_master_stream(&mut self) {
        let Some(stream) = &mut self.master_stream else { return };
        let connection = &self.connections[stream.key];
        let applied = stream.received - connection.backlog.len() as u64;
        let is_at_rest =
            connection.replies.is_settled() && connection.session.transaction.is_none();
        if is_at_rest && applied > stream.reported {
            stream.reported = applied;
            match &stream.replay {
                Some(progress) => _ = progress.send(applied),
                None => self.node.journal.report_applied(applied),
            }
        }
    }
}
