//! Cuts a snapshot across all shards, and assembles their chunks into an RDB file's bytes.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bytes::Bytes;
use futures_lite::future;
use parking_lot::{MappedMutexGuard, Mutex};
use slotwise_protocol::SlotSet;
use slotwise_storage::rdb::{self, Checksum, Holdings, Metadata};
use slotwise_storage::{Extent, Kind, SNAPSHOT_BUFFER_BYTES, Shard, SnapshotSink};

use crate::journal::Journal;
use crate::node::{Node, SharedShards};
use crate::worker::Worker;
use crate::{clock, process, runtime};

/// The sweep rests while this much is on its way.
pub const MAX_READ_AHEAD_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// If the disk falls behind, writers wait for it.
    File,
    /// Replicas, which are dropped if they fall behind, or the target of a migration.
    Peers,
}

/// What the shards, the reader and the journal share of one snapshot.
pub struct Progress {
    node: &'static Node,
    destination: Destination,
    bytes_on_their_way: AtomicUsize,
    is_abandoned: AtomicBool,
    /// Wakes the reader when that is set, as the shards may be resting for long.
    alarm: (flume::Sender<()>, flume::Receiver<()>),
    /// Written to beforehand and used over and over. A worker that had to allocate them would meet
    /// page faults and the allocator's own housekeeping, for milliseconds at a time.
    buffers: Mutex<Vec<Vec<u8>>>,
}

pub struct Snapshot {
    /// Where in the stream it is exact.
    pub offset: u64,
    /// The node's count of changes at that point.
    pub changes: u64,
    header: Option<Bytes>,
    /// `None` after the file's end.
    chunks: Option<Chunks>,
    checksum: Option<Checksum>,
}

/// What the shards send. Dropping it abandons the snapshot.
pub struct Chunks {
    /// It closes when the last shard has finished.
    receiver: flume::Receiver<Bytes>,
    progress: Arc<Progress>,
}

struct Sink {
    chunks: flume::Sender<Bytes>,
    progress: Arc<Progress>,
}

/// A chunk that counts as on its way until its last reader has let go of it.
struct Metered(Vec<u8>, Arc<Progress>);

impl Journal {
    pub(in crate::journal) async fn cut_snapshot(&self, progress: Arc<Progress>) -> Snapshot {
        let (shards, chunks) = self.cut(progress, Extent::Everything).await;
        let (offset, changes) = (self.node.journal.offset(), self.node.shards.changes());
        let libraries = self.node.programs.libraries();
        let streams = shards.iter().any(|shard| shard.holds_large(Kind::Stream));
        drop(shards);

        let config = self.node.config();
        let (mut header, replication) = (Vec::new(), self.history.borrow().position(offset));
        let holdings = Holdings { streams, libraries: libraries.library_count() > 0 };
        rdb::header_for(&mut header, &Metadata { created: clock::now(), replication }, holdings);
        rdb::libraries(&mut header, libraries.sources(), config.compression());
        let checksum = config.rdbchecksum.then(Checksum::default);
        Snapshot { offset, changes, header: Some(header.into()), chunks: Some(chunks), checksum }
    }

    /// The commands that make the keys of some slots, as they are at the offset. Writes are logged
    /// from there on.
    pub(in crate::journal) async fn cut_slots(
        &self,
        progress: Arc<Progress>,
        slots: &Arc<SlotSet>,
    ) -> (u64, Chunks) {
        let (_locked, chunks) = self.cut(progress, Extent::Slots(slots.clone())).await;
        self.node.journal.recording.fetch_or(self.needs_recording(), Relaxed);
        (self.node.journal.offset(), chunks)
    }

    /// Nothing changes for as long as the caller keeps the shards.
    async fn cut(
        &self,
        progress: Arc<Progress>,
        extent: Extent,
    ) -> (Vec<MappedMutexGuard<'static, Shard>>, Chunks) {
        // A master's offset is exact under the locks. A replica's is once its workers have drained.
        let is_exact = || self.node.journal.is_recording() || self.is_drained();
        self.persistence.borrow_mut().is_cutting = true;
        // Waiting for a script's locks must not stop this thread, which may owe the script a reply.
        let mut shards = loop {
            self.changed.until(is_exact).await;
            if let Some(shards) = self.node.shards.try_lock_all() {
                break shards;
            }
            runtime::sleep(SharedShards::RETRY_PAUSE).await;
        };
        self.persistence.borrow_mut().is_cutting = false;
        self.changed.notify();

        let (compression, (sender, receiver)) =
            (self.node.config().compression(), flume::unbounded());
        let sink: Arc<dyn SnapshotSink> =
            Arc::new(Sink { chunks: sender, progress: progress.clone() });
        let started = process::thread_time();
        shards.iter_mut().for_each(|shard| shard.begin_snapshot(&extent, compression, &sink));
        self.persistence.borrow_mut().last_cut = process::thread_time() - started;
        self.node.visit_all(Worker::join_snapshot, drop);
        (shards, Chunks { receiver, progress })
    }
}

impl Snapshot {
    /// It blocks.
    pub fn write_to(mut self, file: &mut impl Write) -> io::Result<()> {
        while let Some(part) = future::block_on(self.next())? {
            file.write_all(&part)?;
        }
        Ok(())
    }

    /// The next part of the file, or `None` after the last.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        let Some(chunks) = &self.chunks else { return Ok(None) };
        let part = match self.header.take() {
            Some(header) => Some(header),
            None => chunks.next().await?,
        };
        let Some(part) = part else {
            let mut end = Vec::new();
            rdb::end(&mut end, self.checksum.take());
            self.chunks = None;
            return Ok(Some(end.into()));
        };
        self.checksum.iter_mut().for_each(|checksum| checksum.update(&part));
        Ok(Some(part))
    }
}

impl Chunks {
    pub async fn next(&self) -> io::Result<Option<Bytes>> {
        let alarm = async { self.progress.alarm.1.recv_async().await.ok().and(None) };
        let chunk = future::or(async { self.receiver.recv_async().await.ok() }, alarm).await;
        if self.progress.is_abandoned.load(Relaxed) {
            return Err(io::Error::new(io::ErrorKind::Interrupted, "the snapshot was abandoned"));
        }
        Ok(chunk)
    }
}

impl Drop for Chunks {
    fn drop(&mut self) {
        self.progress.abandon();
    }
}

impl Progress {
    pub fn new(node: &'static Node, destination: Destination) -> Arc<Self> {
        let (bytes_on_their_way, is_abandoned) = Default::default();
        // Chunks do not fill their buffers, and each worker has one more in hand.
        let count = MAX_READ_AHEAD_BYTES / SNAPSHOT_BUFFER_BYTES * 5 / 4 + node.workers().len();
        Arc::new(Self {
            buffers: Mutex::new(vec![vec![u8::MAX; SNAPSHOT_BUFFER_BYTES]; count]),
            node,
            destination,
            bytes_on_their_way,
            is_abandoned,
            alarm: flume::bounded(1),
        })
    }

    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
        self.alarm.0.try_send(()).ok();
    }

    fn meters(&self) -> impl Iterator<Item = &AtomicUsize> {
        let for_writers = &self.node.journal.meters.unsaved_bytes;
        let slows_writers = self.destination == Destination::File;
        [&self.bytes_on_their_way].into_iter().chain(slows_writers.then_some(for_writers))
    }
}

impl SnapshotSink for Sink {
    fn buffer(&self) -> Vec<u8> {
        let used = self.progress.buffers.lock().pop();
        let mut buffer = used.unwrap_or_else(|| Vec::with_capacity(SNAPSHOT_BUFFER_BYTES));
        buffer.clear();
        buffer
    }

    fn accept(&self, chunk: Vec<u8>) {
        self.progress.meters().for_each(|meter| _ = meter.fetch_add(chunk.len(), Relaxed));
        self.chunks.send(Bytes::from_owner(Metered(chunk, self.progress.clone()))).ok();
    }

    fn has_room(&self) -> bool {
        self.progress.bytes_on_their_way.load(Relaxed) < MAX_READ_AHEAD_BYTES
    }

    fn is_abandoned(&self) -> bool {
        self.progress.is_abandoned.load(Relaxed)
    }
}

impl AsRef<[u8]> for Metered {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        self.1.meters().for_each(|meter| _ = meter.fetch_sub(self.0.len(), Relaxed));
        if self.0.capacity() == SNAPSHOT_BUFFER_BYTES {
            self.1.buffers.lock().push(std::mem::take(&mut self.0));
        }
    }
}
