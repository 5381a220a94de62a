//! Writes out a database as it was at one instant, while it goes on changing.
//!
//! The cut notes which cells are live: those are owed to the snapshot. A sweep pays them off page
//! by page, and a write pays off its own cell first. So a cell is saved exactly once, and before
//! any change; one that is allocated after the cut is never owed.

use std::mem;
use std::sync::Arc;

use crate::DbIndex;
use crate::arena::{CellSet, Handle, MAX_CELL_BYTES};
use crate::entry::Entries;
use crate::rdb::{self, Compression};

/// What a chunk's buffer holds. Only a large entry makes it grow.
pub const SNAPSHOT_BUFFER_BYTES: usize = 64 * 1024;
/// The rest is room for the small entry that takes a chunk over this size.
const CHUNK_BYTES: usize = SNAPSHOT_BUFFER_BYTES - 2 * MAX_CELL_BYTES;

/// Where the shards of a node send a snapshot. It is complete once they have all dropped this.
pub trait SnapshotSink: Send + Sync {
    /// An empty buffer for the next chunk.
    fn buffer(&self) -> Vec<u8> {
        Vec::with_capacity(SNAPSHOT_BUFFER_BYTES)
    }

    /// Takes RDB records that start by selecting their database. Chunks may go in any order.
    fn accept(&self, chunk: Vec<u8>);

    /// Whether the sweep should go on. What writes save is sent regardless.
    fn has_room(&self) -> bool;

    /// Whether nobody wants the rest any more.
    fn is_abandoned(&self) -> bool;
}

pub struct Snapshot {
    db: DbIndex,
    /// For each page that the sweep has yet to finish. It works from the last page down.
    owed: Vec<CellSet>,
    chunk: Vec<u8>,
    compression: Compression,
    pub sink: Arc<dyn SnapshotSink>,
}

impl Snapshot {
    pub fn cut(
        db: DbIndex,
        entries: &Entries,
        compression: Compression,
        sink: Arc<dyn SnapshotSink>,
    ) -> Self {
        let arena = entries.arena();
        let owed = (0..arena.page_count()).map(|page| arena.live_cells(page)).collect();
        Self { db, owed, chunk: Vec::new(), compression, sink }
    }

    pub fn save_if_owed(&mut self, handle: Handle, entries: &Entries) {
        if self.owed.get_mut(handle.page()).is_some_and(|cells| cells.remove(handle.cell())) {
            self.save(handle, entries);
        }
    }

    /// Saves at most `max_keys` keys of one page, and about a chunk at most. Returns whether
    /// everything has now gone to the sink.
    pub fn sweep(&mut self, max_keys: usize, entries: &Entries) -> bool {
        let Some(cells) = self.owed.last().cloned() else {
            self.send_chunk();
            return true;
        };
        let page = self.owed.len() - 1;
        for (saved, cell) in cells.into_cells().enumerate() {
            if saved == max_keys || (saved > 0 && self.chunk.is_empty()) {
                return false;
            }
            self.save_if_owed(Handle::new(page, cell), entries);
        }
        self.owed.pop();
        false
    }

    fn save(&mut self, handle: Handle, entries: &Entries) {
        if self.chunk.is_empty() {
            self.chunk = self.sink.buffer();
            rdb::select(&mut self.chunk, self.db);
        }
        rdb::entry(&mut self.chunk, entries.get(handle), self.compression);
        if self.chunk.len() >= CHUNK_BYTES {
            self.send_chunk();
        }
    }

    fn send_chunk(&mut self) {
        if !self.chunk.is_empty() {
            self.sink.accept(mem::take(&mut self.chunk));
        }
    }
}
