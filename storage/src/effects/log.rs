//! Changes to the keyspace, written as the commands that repeat them on a replica.

use slotwise_protocol::{Args, Protocol, Reply, request};

use crate::DbIndex;

/// The changes that one thread has made since it last handed them on.
///
/// The chunks of several threads are interleaved later, so each chunk names its own database.
#[derive(Debug, Default)]
pub struct WriteLog {
    chunk: Vec<u8>,
    recording: bool,
    /// The database that a reader has selected when a chunk starts, if that is always the same.
    fixed_db: Option<DbIndex>,
    selected: Option<DbIndex>,
    transaction: Transaction,
    /// How many units are open. A script inside MULTI is a part of that transaction.
    depth: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Transaction {
    #[default]
    None,
    /// MULTI is written with the first change, so a transaction of reads leaves no trace.
    Unwritten,
    Open,
}

impl WriteLog {
    /// A log that never needs SELECT, as in cluster mode.
    pub fn for_first_database() -> Self {
        Self { fixed_db: Some(DbIndex::FIRST), selected: Some(DbIndex::FIRST), ..Self::default() }
    }

    /// Nothing is recorded until a replica needs it.
    #[inline]
    pub fn set_recording(&mut self, recording: bool) {
        self.recording = recording;
    }

    pub fn is_recording(&self) -> bool {
        self.recording
    }

    #[inline]
    pub fn record(&mut self, db: DbIndex, command: &[&[u8]]) {
        if self.recording {
            request::encode(self.prepare(db), command);
        }
    }

    #[inline]
    pub fn record_verbatim(&mut self, db: DbIndex, command: Args<'_>) {
        if self.recording {
            Reply::new(self.prepare(db), Protocol::Resp2).bulks(command.iter_from(0));
        }
    }

    /// What is recorded from here to [`end_transaction`](Self::end_transaction) is one unit.
    pub fn begin_transaction(&mut self) {
        if self.depth == 0 {
            self.transaction = Transaction::Unwritten;
        }
        self.depth += 1;
    }

    pub fn is_in_transaction(&self) -> bool {
        self.depth > 0
    }

    pub fn end_transaction(&mut self) {
        self.depth -= 1;
        if self.depth == 0 && std::mem::take(&mut self.transaction) == Transaction::Open {
            request::encode(&mut self.chunk, &["EXEC"]);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.chunk.is_empty()
    }

    /// A chunk never ends inside a transaction, so one that is open becomes two.
    pub fn take_chunk(&mut self) -> Vec<u8> {
        if self.transaction == Transaction::Open {
            self.transaction = Transaction::Unwritten;
            request::encode(&mut self.chunk, &["EXEC"]);
        }
        self.selected = self.fixed_db;
        // The next chunk is likely to be like this one, unless this one held a huge value.
        let next = Vec::with_capacity(self.chunk.len().min(64 * 1024));
        std::mem::replace(&mut self.chunk, next)
    }

    fn prepare(&mut self, db: DbIndex) -> &mut Vec<u8> {
        if self.transaction == Transaction::Unwritten {
            self.transaction = Transaction::Open;
            request::encode(&mut self.chunk, &["MULTI"]);
        }
        if self.selected.replace(db) != Some(db) {
            request::encode(&mut self.chunk, &["SELECT", itoa::Buffer::new().format(db.0)]);
        }
        &mut self.chunk
    }
}
