//! What is on disk, which replies may tell of it, and what happens when the disk fails.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::writer::News;
use super::{Aof, Stage};
use crate::config::AppendFsync;
use crate::journal::Journal;
use crate::node::WriteRefusal;
use crate::runtime;
use crate::worker::Worker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// Tells it from a later one.
    since: Instant,
    is_disk_full: bool,
    /// No reply to a write that the disk lacks is left anywhere, and no write is taken.
    is_contained: bool,
}

impl Aof {
    pub fn write_refusal(&self) -> Option<WriteRefusal> {
        self.fault.map(|Fault { is_disk_full, .. }| WriteRefusal::CannotAppend { is_disk_full })
    }
}

impl Journal {
    /// How much of the stream a restart is sure to find.
    pub(in crate::journal) fn synced_offset(&self) -> Option<u64> {
        let aof = self.aof.borrow();
        let unsynced_bytes = aof.fed_bytes - aof.synced_bytes;
        (aof.stage == Stage::On)
            .then(|| self.history.borrow().offset.saturating_sub(unsynced_bytes))
    }

    /// Has the log synced up to `offset` as soon as it gets there, whatever `appendfsync` says.
    pub(in crate::journal) fn request_sync(&self, offset: u64) {
        let mut aof = self.aof.borrow_mut();
        if aof.needs_stream() {
            let fed_bytes = aof.fed_bytes + offset.saturating_sub(self.history.borrow().offset);
            aof.tell(move |writer| writer.sync_through(fed_bytes));
        }
    }

    /// Runs `then` once all that is logged so far is synced, or there is no file to sync.
    pub fn when_synced(&'static self, then: impl FnOnce() + 'static) {
        let offset = self.node.journal.offset();
        self.request_sync(offset);
        let waiting = async move {
            self.changed.until(|| self.synced_offset().is_none_or(|synced| synced >= offset)).await;
            then();
        };
        runtime::spawn(waiting).detach();
    }

    /// Brings the writer's policy and the workers' barrier in line with the node's state.
    pub(in crate::journal) fn review_aof(&self) {
        let config = self.node.config();
        let rests = config.no_appendfsync_on_rewrite && self.is_taking_snapshot();
        let policy = if rests { AppendFsync::No } else { config.appendfsync };
        let synced_offset = self.synced_offset();
        let mut aof = self.aof.borrow_mut();
        if aof.needs_stream() && aof.policy.replace(policy) != Some(policy) {
            aof.tell(move |writer| writer.policy = policy);
        }
        let released = match aof.fault {
            Some(Fault { is_contained: false, .. }) => return,
            None if policy == AppendFsync::Always => synced_offset.unwrap_or(u64::MAX),
            _ => u64::MAX,
        };
        if self.node.journal.released.swap(released, Relaxed) != released {
            self.node.visit_all(|_| (), drop);
        }
    }

    pub(super) fn hear_from_writer(&'static self, news: News) {
        match news {
            News::Sound { synced_bytes } => {
                self.aof.borrow_mut().synced_bytes = synced_bytes;
                self.note_sound_disk();
            }
            News::CannotWrite(error) => {
                self.note_fault(&error);
                // Our master cannot be refused, and a rewrite makes up for what is dropped.
                if !self.is_master() && !self.node.journal.has_room() {
                    self.aof.borrow_mut().start_over();
                }
            }
            News::CannotSync(error) => {
                self.note_fault(&error);
                self.aof.borrow_mut().start_over();
            }
        }
    }

    pub(super) fn note_sound_disk(&self) {
        let is_on = self.aof.borrow().stage == Stage::On;
        let has_recovered = self.aof.borrow_mut().fault.take_if(|_| is_on).is_some();
        // The barrier is back before the first write is taken.
        self.review_aof();
        if has_recovered {
            tracing::warn!("The append-only file can be written again");
            self.update_standing();
        }
        self.answer_waiters();
        self.changed.notify();
    }

    fn note_fault(&'static self, error: &io::Error) {
        let mut aof = self.aof.borrow_mut();
        if aof.needs_stream() && aof.fault.is_none() {
            tracing::warn!("Cannot write to the append-only file, so writes are refused: {error}");
            let is_disk_full = error.kind() == io::ErrorKind::StorageFull;
            let fault = Fault { since: Instant::now(), is_disk_full, is_contained: false };
            aof.fault = Some(fault);
            runtime::spawn(self.contain(fault)).detach();
        }
    }

    /// Lifts the barrier, so that reads go on. The replies behind it can be neither sent nor taken
    /// back, so their connections are closed, as by the crash that they are meant to survive.
    async fn contain(&self, fault: Fault) {
        // After one round no worker takes a write, and after a second each has posted its replies.
        self.publish_standing().await;
        self.publish_standing().await;
        let is_current = || self.aof.borrow().fault == Some(fault);
        if is_current() && self.node.journal.reply_barrier().is_some() {
            let (closed, all_have) = flume::bounded(1);
            self.node.visit_all(Worker::drop_unsent_replies, move |_| _ = closed.send(()));
            all_have.recv_async().await.expect("every worker answers");
        }
        if is_current() {
            self.aof.borrow_mut().fault = Some(Fault { is_contained: true, ..fault });
            self.review_aof();
        }
    }
}
