//! Writes out a database as it was at one instant, while it goes on changing.
//!
//! The cut notes which cells are live: those are owed to the snapshot. A sweep pays them off page
//! by page, and a write pays off its own cell first. So a cell is saved exactly once, and before
//! any change; one that is allocated after the cut is never owed.
//!
//! Of a long collection, that saves only the key and the expiry. The sweep adds the elements in
//! steps, to a chunk of its own. If the key is removed or overwritten meanwhile, the snapshot keeps
//! the collection until it is done. Only a change to the collection itself waits for the rest.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet};

use super::tables::Tables;
use crate::arena::{CellSet, Handle, MAX_CELL_BYTES};
use crate::entry::{Entries, LargeId};
use crate::rdb::{self, Compression, PartialEntry};
use crate::{DbIndex, OwnedValue};

/// What a chunk's buffer holds. Only a large entry makes it grow.
pub const SNAPSHOT_BUFFER_BYTES: usize = 64 * 1024;
/// The rest is room for the small entry that takes a chunk over this size.
const CHUNK_BYTES: usize = SNAPSHOT_BUFFER_BYTES - 2 * MAX_CELL_BYTES;
/// A collection that takes more memory is long.
const MAX_BYTES_SAVED_AT_ONCE: usize = 64 * 1024;
/// What one step adds to a long collection's chunk: a few thousand elements at most.
const STEP_BYTES: usize = 8 * 1024;
/// They no longer count as used memory. Past this many, whoever removes one saves it.
const MAX_KEPT_COLLECTIONS: usize = 16;
/// A cut finds this many keys by their tables in about a millisecond. If its slots have more, it
/// notes every cell, and the sweep passes over those of other slots.
const MAX_KEYS_CUT_BY_TABLE: usize = 200_000;

/// Where the shards of a node send a snapshot. It is complete once they have all dropped this.
pub trait SnapshotSink: Send + Sync {
    /// An empty buffer for the next chunk.
    fn buffer(&self) -> Vec<u8> {
        Vec::with_capacity(SNAPSHOT_BUFFER_BYTES)
    }

    /// Takes whole records or commands, as its [`Extent`] has them. Chunks may go in any order.
    fn accept(&self, chunk: Vec<u8>);

    /// Whether the sweep should go on. What writes save is sent regardless.
    fn has_room(&self) -> bool;

    /// Whether nobody wants the rest any more.
    fn is_abandoned(&self) -> bool;
}

/// What a snapshot covers, and how it is written.
#[derive(Clone, Debug)]
pub enum Extent {
    /// As RDB records. Each chunk starts by selecting its database.
    Everything,
    /// Likewise, without the keys of these slots.
    AllBut(Arc<SlotSet>),
    /// As the commands that make their keys on another node.
    Slots(Arc<SlotSet>),
}

impl Extent {
    #[inline]
    fn covers(&self, key: &[u8]) -> bool {
        match self {
            Self::Everything => true,
            Self::AllBut(slots) => !slots.contains(Slot::of_key(key)),
            Self::Slots(slots) => slots.contains(Slot::of_key(key)),
        }
    }
}

/// What is about to happen to an entry's value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// Only the cell changes, or moves.
    Stays,
    Edited,
    Dropped,
}

pub struct Snapshot {
    db: DbIndex,
    extent: Extent,
    /// For each page that the sweep has yet to finish. It works from the last page down.
    owed: Vec<CellSet>,
    /// Long collections that the database still has.
    begun: BTreeMap<LargeId, PartialEntry>,
    /// Those that it has dropped.
    kept: Vec<(OwnedValue, PartialEntry)>,
    chunk: Vec<u8>,
    chunks_sent: usize,
    compression: Compression,
    pub sink: Arc<dyn SnapshotSink>,
}

impl Snapshot {
    pub fn cut(
        db: DbIndex,
        extent: Extent,
        (entries, tables): (&Entries, &Tables),
        compression: Compression,
        sink: Arc<dyn SnapshotSink>,
    ) -> Self {
        let arena = entries.arena();
        let key_count = |slots| tables.of(slots).map(|table| table.len()).sum::<usize>();
        let owed = match &extent {
            Extent::Slots(slots) if key_count(slots) <= MAX_KEYS_CUT_BY_TABLE => {
                let mut owed = vec![CellSet::default(); arena.page_count()];
                let handles = tables.of(slots).flat_map(|table| table.handles());
                handles.for_each(|handle| owed[handle.page()].insert(handle.cell()));
                owed
            }
            _ => (0..arena.page_count()).map(|page| arena.live_cells(page)).collect(),
        };
        let (begun, kept, chunk, chunks_sent) = Default::default();
        Self { db, extent, owed, begun, kept, chunk, chunks_sent, compression, sink }
    }

    /// Secures what the snapshot needs of an entry.
    #[inline(never)]
    pub fn before_change(&mut self, handle: Handle, fate: Fate, entries: &mut Entries) {
        self.save_if_owed(handle, entries);
        if fate == Fate::Stays || self.begun.is_empty() {
            return;
        }
        let begun = entries.large_id(handle).and_then(|id| self.begun.remove_entry(&id));
        let Some((id, mut partial)) = begun else { return };
        if fate == Fate::Dropped && self.kept.len() < MAX_KEPT_COLLECTIONS {
            self.kept.push((entries.large.take(id), partial));
        } else if !self.sink.is_abandoned() {
            self.sink
                .accept(partial.advance(entries.large.value(id), usize::MAX).expect("all fits"));
        }
    }

    /// Saves a part of a long collection, or else at most `max_keys` keys of one page and about a
    /// chunk at most. Returns whether everything has now gone to the sink.
    pub fn sweep(&mut self, max_keys: usize, entries: &mut Entries) -> bool {
        if let Some((value, partial)) = self.kept.last_mut() {
            if let Some(chunk) = partial.advance(value, STEP_BYTES) {
                self.sink.accept(chunk);
                self.kept.pop().into_iter().for_each(|(value, _)| entries.large.dispose_of(value));
            }
        } else if let Some(mut begun) = self.begun.first_entry() {
            let value = entries.large.value(*begun.key());
            if let Some(chunk) = begun.get_mut().advance(value, STEP_BYTES) {
                self.sink.accept(chunk);
                begun.remove();
            }
        } else if self.owed.is_empty() {
            self.send_chunk();
            return true;
        } else {
            self.sweep_page(max_keys, entries);
        }
        false
    }

    /// The collections that were kept for it alone.
    pub fn into_kept(self) -> impl Iterator<Item = OwnedValue> {
        self.kept.into_iter().map(|(value, _)| value)
    }

    fn sweep_page(&mut self, max_keys: usize, entries: &Entries) {
        let (page, sent_before) = (self.owed.len() - 1, self.chunks_sent);
        for (saved, cell) in self.owed[page].clone().into_cells().enumerate() {
            if saved == max_keys || self.chunks_sent > sent_before || !self.begun.is_empty() {
                return;
            }
            self.save_if_owed(Handle::new(page, cell), entries);
        }
        self.owed.pop();
    }

    #[inline]
    fn save_if_owed(&mut self, handle: Handle, entries: &Entries) {
        if self.owed.get_mut(handle.page()).is_some_and(|cells| cells.remove(handle.cell())) {
            self.save(handle, entries);
        }
    }

    fn save(&mut self, handle: Handle, entries: &Entries) {
        let entry = entries.get(handle);
        if !self.extent.covers(entry.key) {
            return;
        }
        if entry.value.flat().is_none()
            && let Some(id) = entries.large_id(handle)
            && entries.large.value(id).heap_bytes() > MAX_BYTES_SAVED_AT_ONCE
        {
            let partial = match self.extent {
                Extent::Everything | Extent::AllBut(_) => {
                    PartialEntry::begin(self.db, entry, self.compression)
                }
                Extent::Slots(_) => PartialEntry::begin_command(entry, self.compression),
            };
            self.begun.insert(id, partial);
            return;
        }
        if self.chunk.is_empty() {
            self.chunk = self.sink.buffer();
        }
        match self.extent {
            Extent::Everything | Extent::AllBut(_) => {
                if self.chunk.is_empty() {
                    rdb::select(&mut self.chunk, self.db);
                }
                rdb::entry(&mut self.chunk, entry, self.compression);
            }
            Extent::Slots(_) => rdb::commands::entry(&mut self.chunk, entry, self.compression),
        }
        if self.chunk.len() >= CHUNK_BYTES {
            self.send_chunk();
        }
    }

    fn send_chunk(&mut self) {
        if !self.chunk.is_empty() {
            self.chunks_sent += 1;
            self.sink.accept(mem::take(&mut self.chunk));
        }
    }
}
