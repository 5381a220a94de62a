//! The thread that appends and syncs. Whatever arrives during one sync shares the next.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use bytes::Bytes;
use slotwise_storage::DbIndex;

use super::folder::{Draft, Folder, Sequel};
use super::format::Transcript;
use crate::config::AppendFsync;
use crate::node::Node;

const SYNC_PERIOD: Duration = Duration::from_secs(1);
const RETRY_DELAY: Duration = Duration::from_millis(250);
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// A place in the stream.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    /// All bytes that were ever passed to the writer. Unlike the offset, this never jumps.
    pub fed_bytes: u64,
    pub offset: u64,
}

pub enum Order {
    /// Whole commands, the database that is selected before them, and where they end.
    Append(Bytes, DbIndex, Place),
    Errand(Box<dyn FnOnce(&mut Writer) + Send>),
}

pub enum News {
    /// Nothing is left to write, and this many of the bytes fed are synced.
    Sound { synced_bytes: u64 },
    /// The writer keeps the bytes, and tries again.
    CannotWrite(io::Error),
    /// The kernel may have dropped the pages, and a second sync would not say so. The writer has
    /// given the file up.
    CannotSync(io::Error),
}

#[derive(Default)]
pub struct Sizes {
    pub total_bytes: AtomicU64,
    /// The total after the latest rewrite, or the size of the base that was loaded.
    pub base_bytes: AtomicU64,
}

pub struct Writer {
    node: &'static Node,
    sizes: Arc<Sizes>,
    pub policy: AppendFsync,
    /// The process is about to end, and must not do so in the middle of a write.
    pub is_sealed: bool,
    folder: Option<Folder>,
    /// Without one, what is fed is dropped.
    increment: Option<Increment>,
    place: Place,
    /// How much of the stream the increment's transcript stands for.
    unwritten_bytes: usize,
    synced_bytes: u64,
    /// Somebody waits for this many of the bytes fed to be synced.
    wanted_bytes: u64,
    last_sync: Instant,
    /// Present while writing fails.
    retry_at: Option<Instant>,
}

struct Increment {
    file: File,
    len: u64,
    transcript: Transcript,
    annotated_offset: Option<u64>,
    is_dirty: bool,
}

impl Writer {
    /// The channel needs no bound, as clients' writes wait while much is unwritten.
    pub fn start(node: &'static Node, sizes: Arc<Sizes>) -> io::Result<flume::Sender<Order>> {
        let (orders, inbox) = flume::unbounded();
        let writer = Self {
            node,
            sizes,
            policy: node.config().appendfsync,
            is_sealed: false,
            folder: None,
            increment: None,
            place: Place::default(),
            unwritten_bytes: 0,
            synced_bytes: 0,
            wanted_bytes: 0,
            last_sync: Instant::now(),
            retry_at: None,
        };
        thread::Builder::new().name("aof".into()).spawn(move || writer.run(&inbox))?;
        Ok(orders)
    }

    /// Goes on with the files that have just been loaded, up to `offset` in the stream.
    pub fn resume(&mut self, mut folder: Folder, offset: u64) -> io::Result<()> {
        folder.prepare()?;
        self.increment = Some(Increment::new(folder.open_last_increment()?)?);
        self.place.offset = offset;
        self.sizes.total_bytes.store(folder.total_bytes(), Relaxed);
        self.sizes.base_bytes.store(folder.base_bytes(), Relaxed);
        self.folder = Some(folder);
        Ok(())
    }

    /// A snapshot has been cut at `offset`, the end of what has been fed. Returns the file for it.
    pub fn begin_rewrite(&mut self, sequel: Sequel, offset: u64) -> io::Result<File> {
        self.place.offset = offset;
        if sequel == Sequel::LastIncrement {
            // Only the last file may ever be torn.
            self.flush()?;
        } else {
            let mut folder = Folder::survey(&self.node.config())?;
            folder.prepare()?;
            self.folder = Some(folder);
        }
        let folder = self.folder.as_mut().expect("it is open");
        let base = folder.create_draft(Draft::Base)?;
        self.increment = match sequel {
            Sequel::Nothing => None,
            Sequel::LastIncrement => Some(Increment::new(folder.add_increment()?)?),
            Sequel::Draft => Some(Increment::new(folder.create_draft(Draft::Increment)?)?),
        };
        Ok(base)
    }

    pub fn commit_rewrite(&mut self, sequel: Sequel) -> io::Result<()> {
        if sequel != Sequel::Nothing {
            self.flush()?;
        }
        let folder = self.folder.as_mut().expect("the rewrite has begun");
        folder.commit_rewrite(sequel)?;
        let bytes = folder.total_bytes();
        self.sizes.total_bytes.store(bytes, Relaxed);
        self.sizes.base_bytes.store(bytes, Relaxed);
        Ok(())
    }

    pub fn abandon_rewrite(&mut self, sequel: Sequel) {
        if sequel == Sequel::Draft {
            self.drop_increment();
        }
        self.folder.iter().for_each(Folder::remove_drafts);
    }

    /// Stops appending, after a last attempt to sync.
    pub fn close(&mut self) {
        if self.increment.is_some()
            && let Err(error) = self.flush()
        {
            tracing::warn!("The append-only file lacks the latest writes: {error}");
        }
        self.drop_increment();
    }

    /// Syncs, whatever the policy, once this many bytes have been fed.
    pub fn sync_through(&mut self, fed_bytes: u64) {
        self.wanted_bytes = self.wanted_bytes.max(fed_bytes);
    }

    /// Writes and syncs all that has been fed.
    pub fn flush(&mut self) -> io::Result<()> {
        let increment = self.increment.as_mut().ok_or(io::Error::other("it cannot be synced"))?;
        increment.annotate(self.node, self.place.offset);
        self.write_out(true)
    }

    fn run(mut self, inbox: &flume::Receiver<Order>) {
        loop {
            let first = match self.next_duty() {
                Some(at) => inbox.recv_deadline(at).ok(),
                None => Some(inbox.recv().expect("the journal runs as long as the process")),
            };
            for order in first.into_iter().chain(inbox.drain()) {
                match order {
                    Order::Append(stream, db, place) => self.append(&stream, db, place),
                    Order::Errand(errand) => errand(&mut self),
                }
            }
            if !self.is_sealed && self.retry_at.is_none_or(|at| at <= Instant::now()) {
                // The journal has heard of any failure.
                self.write_out(self.is_sync_due()).ok();
            }
        }
    }

    fn next_duty(&self) -> Option<Instant> {
        let increment = self.increment.as_ref().filter(|_| !self.is_sealed)?;
        let awaits_sync = increment.is_dirty && self.policy == AppendFsync::EverySecond;
        self.retry_at.or(awaits_sync.then(|| self.last_sync + SYNC_PERIOD))
    }

    fn is_sync_due(&self) -> bool {
        (self.synced_bytes + 1..=self.place.fed_bytes).contains(&self.wanted_bytes)
            || match self.policy {
                AppendFsync::Always => true,
                AppendFsync::EverySecond => self.last_sync.elapsed() >= SYNC_PERIOD,
                AppendFsync::No => false,
            }
    }

    fn append(&mut self, stream: &[u8], db: DbIndex, place: Place) {
        self.place = place;
        self.unwritten_bytes += stream.len();
        match &mut self.increment {
            Some(increment) => increment.transcript.add(stream, db),
            None => self.make_room(),
        }
    }

    fn write_out(&mut self, syncs: bool) -> io::Result<()> {
        let Some(increment) = &mut self.increment else { return Ok(()) };
        if !increment.transcript.bytes.is_empty() && self.retry_at.is_none() {
            increment.annotate(self.node, self.place.offset);
        }
        match increment.write() {
            Ok(bytes) => _ = self.sizes.total_bytes.fetch_add(bytes, Relaxed),
            Err(error) => {
                self.retry_at = Some(Instant::now() + RETRY_DELAY);
                return self.fail(News::CannotWrite, error);
            }
        }
        if syncs && mem::take(&mut increment.is_dirty) {
            self.last_sync = Instant::now();
            if let Err(error) = increment.file.sync_data() {
                self.drop_increment();
                return self.fail(News::CannotSync, error);
            }
        }
        let synced_bytes =
            if increment.is_dirty { self.synced_bytes } else { self.place.fed_bytes };
        self.make_room();
        let has_advanced = mem::replace(&mut self.synced_bytes, synced_bytes) < synced_bytes;
        if self.retry_at.take().is_some() || has_advanced {
            self.tell(News::Sound { synced_bytes });
        }
        Ok(())
    }

    fn drop_increment(&mut self) {
        (self.increment, self.retry_at) = (None, None);
        self.make_room();
    }

    fn make_room(&mut self) {
        let meter = &self.node.journal.meters.unappended_bytes;
        meter.fetch_sub(mem::take(&mut self.unwritten_bytes), Relaxed);
    }

    fn fail(&self, news: fn(io::Error) -> News, error: io::Error) -> io::Result<()> {
        self.tell(news(io::Error::new(error.kind(), error.to_string())));
        Err(error)
    }

    fn tell(&self, news: News) {
        self.node.journal.run(|journal| journal.hear_from_writer(news));
    }
}

impl Increment {
    fn new(file: File) -> io::Result<Self> {
        let (len, transcript) = (file.metadata()?.len(), Transcript::default());
        Ok(Self { file, len, transcript, annotated_offset: None, is_dirty: false })
    }

    /// After a restart, this lets a cluster's master tell whether a replica is ahead of it.
    fn annotate(&mut self, node: &Node, offset: u64) {
        if node.bus.is_some() && self.annotated_offset.replace(offset) != Some(offset) {
            self.transcript.annotate(offset);
        }
    }

    /// Writes all of the transcript or none. Returns how many bytes that was.
    fn write(&mut self) -> io::Result<u64> {
        let bytes = &mut self.transcript.bytes;
        // Should the cut fail too, the next attempt writes the same bytes over what is there.
        self.file.write_all_at(bytes, self.len).inspect_err(|_| _ = self.file.set_len(self.len))?;
        let written = bytes.len() as u64;
        bytes.clear();
        bytes.shrink_to(KEPT_BUFFER_BYTES);
        self.len += written;
        self.is_dirty |= written > 0;
        Ok(written)
    }
}
