//! The journal thread as other threads see it, and the write log's one offset.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use parking_lot::Mutex;
use slotwise_bus::Replication;

use super::Journal;

/// Writers wait while this much of the log has yet to reach the journal thread.
const MAX_QUEUED_LOG_BYTES: usize = 64 << 20;
/// Writers wait while this much of a snapshot has yet to reach the disk.
const MAX_UNSAVED_BYTES: usize = 8 << 20;
/// Writers wait while this much of the log has yet to be written to the append-only file.
const MAX_UNAPPENDED_BYTES: usize = 16 << 20;

pub(super) enum Mail {
    /// Part of the write log, which starts at this offset.
    Chunk(u64, Vec<u8>),
    /// The workers have applied our master's stream up to this offset.
    Applied(u64),
    Errand(Box<dyn FnOnce(&'static Journal) + Send>),
}

pub struct JournalHandle {
    mail: flume::Sender<Mail>,
    /// Changed only under every shard's lock, so a holder of any lock reads the truth.
    pub(super) recording: AtomicBool,
    /// How much of the log replies may tell of: what is synced, or `u64::MAX` if they do not wait.
    pub(super) released: AtomicU64,
    pub(super) meters: Meters,
    /// All of it but the offset's value, which is read live.
    pub(super) replication: Mutex<Replication>,
}

/// On a cache line of their own. With nothing to log or save, nobody writes to it.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Meters {
    pub offset: AtomicU64,
    pub queued_log_bytes: AtomicUsize,
    pub unsaved_bytes: AtomicUsize,
    pub unappended_bytes: AtomicUsize,
}

pub struct JournalInbox(pub(super) flume::Receiver<Mail>);

pub fn channel() -> (JournalHandle, JournalInbox) {
    let (mail, inbox) = flume::unbounded();
    let (recording, meters, replication) = Default::default();
    let released = AtomicU64::new(u64::MAX);
    (JournalHandle { mail, recording, released, meters, replication }, JournalInbox(inbox))
}

impl JournalHandle {
    /// Has the journal thread run `errand`, after all that was sent to it before.
    pub fn run(&self, errand: impl FnOnce(&'static Journal) + Send + 'static) {
        self.send(Mail::Errand(Box::new(errand)));
    }

    /// Like [`run`](Self::run), but also after every change of role that was asked for before.
    pub fn run_in_turn(&self, errand: impl FnOnce(&'static Journal) + Send + 'static) {
        self.run(|journal| journal.in_turn(async move { errand(journal) }));
    }

    /// Whether changes are to be logged. With no replica and no append-only file, they are not.
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.recording.load(Relaxed)
    }

    /// Whether a write may start.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.meters.queued_log_bytes.load(Relaxed) < MAX_QUEUED_LOG_BYTES
            && self.meters.unsaved_bytes.load(Relaxed) < MAX_UNSAVED_BYTES
            && self.meters.unappended_bytes.load(Relaxed) < MAX_UNAPPENDED_BYTES
    }

    /// Reserves the next range of the log for `chunk`. The caller still holds the locks under
    /// which it made these changes, so conflicting changes get offsets in the order made.
    pub fn append(&self, chunk: Vec<u8>) {
        self.meters.queued_log_bytes.fetch_add(chunk.len(), Relaxed);
        self.send(Mail::Chunk(self.meters.offset.fetch_add(chunk.len() as u64, Relaxed), chunk));
    }

    /// The end of a master's log, or how much of it a replica has applied.
    pub fn offset(&self) -> u64 {
        self.meters.offset.load(Relaxed)
    }

    /// Under `appendfsync always`, the mark that must pass before the replies that exist now are
    /// sent. Workers are woken whenever marks pass.
    ///
    /// If the disk fails, the journal has every connection with unsent replies closed, and only
    /// then lets the marks pass. So a closing connection must not flush what is held back.
    #[inline]
    pub fn reply_barrier(&self) -> Option<u64> {
        let released = self.released.load(Relaxed);
        (released != u64::MAX).then(|| self.offset()).filter(|&end| end > released)
    }

    #[inline]
    pub fn has_passed(&self, mark: u64) -> bool {
        // A mark beyond the end is of a stream that has been synced and replaced.
        mark <= self.released.load(Relaxed) || mark > self.offset()
    }

    pub fn report_applied(&self, offset: u64) {
        self.send(Mail::Applied(offset));
    }

    pub fn replication(&self) -> Replication {
        let status = self.replication.lock();
        Replication { offset: status.offset.map(|_| self.offset()), ..*status }
    }

    fn send(&self, mail: Mail) {
        self.mail.send(mail).expect("the journal runs as long as the process");
    }
}
