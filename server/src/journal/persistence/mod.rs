//! Snapshots: when one is taken, and saving it to the RDB file. One runs at a time.

mod load;
mod reload;
mod snapshot;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_protocol::UnixMillis;

pub use self::load::{LoadError, Loaded, check, load};
pub use self::reload::Reload;
pub use self::snapshot::{Destination, MAX_READ_AHEAD_BYTES, Progress, Snapshot};
use super::Journal;
use crate::files::Replacement;
use crate::node::{Loading, Ticket};
use crate::report::Report;
use crate::{clock, runtime};

/// How long save points rest after a save has failed.
const RETRY_DELAY: Duration = Duration::from_secs(5);

pub struct Persistence {
    running: Option<(Instant, Arc<Progress>)>,
    /// A snapshot waits for a replica's workers to drain, so they must be fed nothing new.
    pub is_cutting: bool,
    /// BGSAVE SCHEDULE.
    is_scheduled: bool,
    last_success: UnixMillis,
    saved_changes: u64,
    last_failure: Option<Instant>,
    last_duration: Option<Duration>,
    /// The CPU time for which the latest cut held every shard.
    last_cut: Duration,
    pub saves: u64,
    last_loaded_keys: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SaveMode {
    /// SAVE, which holds up only the client that sent it.
    AnswerWhenDone,
    Background,
    /// BGSAVE SCHEDULE.
    Scheduled,
}

impl Default for Persistence {
    fn default() -> Self {
        Self {
            running: None,
            is_cutting: false,
            is_scheduled: false,
            last_success: clock::now(),
            saved_changes: 0,
            last_failure: None,
            last_duration: None,
            last_cut: Duration::ZERO,
            saves: 0,
            last_loaded_keys: 0,
        }
    }
}

impl Persistence {
    pub fn has_failed(&self) -> bool {
        self.last_failure.is_some()
    }

    fn note_outcome(&mut self, saved: &io::Result<File>, changes: u64) {
        match saved {
            Ok(_) => {
                tracing::info!("DB saved on disk");
                (self.last_success, self.saved_changes) = (clock::now(), changes);
                (self.last_failure, self.saves) = (None, self.saves + 1);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => {
                tracing::warn!("Cannot save, so the last good file stays: {error}");
                self.last_failure = Some(Instant::now());
            }
        }
    }
}

impl Journal {
    pub fn save_for_client(&'static self, mode: SaveMode, ticket: Ticket) {
        let node = self.node;
        let is_rewriting = move || self.aof.borrow().rewrites.is_running();
        if is_rewriting() && mode == SaveMode::AnswerWhenDone {
            let saving = async move {
                self.changed.until(|| !is_rewriting()).await;
                self.save_for_client(mode, ticket);
            };
            return drop(runtime::spawn(saving).detach());
        }
        let Some(progress) = self.claim_snapshot(Destination::File) else {
            self.persistence.borrow_mut().is_scheduled |= mode == SaveMode::Scheduled;
            return ticket.answer(node, |reply| match mode {
                SaveMode::Scheduled => reply.status("Background saving scheduled"),
                _ if is_rewriting() => reply.error(
                    "ERR Another child process is active (AOF?): can't BGSAVE right now. Use \
                     BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
                ),
                _ => reply.error("ERR Background save already in progress"),
            });
        };
        let saving = async move {
            let snapshot = self.cut_snapshot(progress).await;
            if mode != SaveMode::AnswerWhenDone {
                // Only after the cut, so that the client's next write is not in the snapshot.
                ticket.answer(node, |reply| reply.status("Background saving started"));
                return drop(self.save(snapshot).await);
            }
            match self.save(snapshot).await {
                Ok(_) => ticket.answer(node, |reply| reply.ok()),
                Err(error) => {
                    ticket.answer(node, |reply| reply.error(format!("ERR cannot save: {error}")))
                }
            }
        };
        runtime::spawn(saving).detach();
    }

    pub fn answer_last_save(&self, ticket: Ticket) {
        let seconds = self.persistence.borrow().last_success.0 / 1000;
        ticket.answer(self.node, |reply| reply.integer(seconds));
    }

    pub fn report_persistence(&self, report: &mut Report) {
        let state = self.persistence.borrow();
        let running = state.running.as_ref().filter(|_| !self.aof.borrow().rewrites.is_running());
        report.flag("loading", self.loading.get() == Some(Loading::Exclusive));
        report.flag("async_loading", self.loading.get() == Some(Loading::Aside));
        report.field("rdb_changes_since_last_save", self.unsaved_changes());
        report.flag("rdb_bgsave_in_progress", running.is_some());
        report.field("rdb_last_save_time", state.last_success.0 / 1000);
        report.field("rdb_last_bgsave_status", if state.has_failed() { "err" } else { "ok" });
        report.field("rdb_last_bgsave_time_sec", whole_seconds(state.last_duration));
        let running_for = running.map(|(started, _)| started.elapsed());
        report.field("rdb_current_bgsave_time_sec", whole_seconds(running_for));
        report.field("rdb_last_cut_usec", state.last_cut.as_micros());
        report.field("rdb_saves", state.saves);
        report.field("rdb_last_load_keys_loaded", state.last_loaded_keys);
        self.report_aof(report);
    }

    pub(super) fn has_whole_data(&self) -> bool {
        self.loading.get() != Some(Loading::Exclusive)
    }

    pub(super) fn start_snapshot_if_due(&'static self) {
        if self.is_shutting_down() {
            return;
        }
        self.start_full_sync_if_due();
        self.start_rewrite_if_due();
        if self.is_save_due()
            && let Some(progress) = self.claim_snapshot(Destination::File)
        {
            self.persistence.borrow_mut().is_scheduled = false;
            runtime::spawn(async { _ = self.save(self.cut_snapshot(progress).await).await })
                .detach();
        }
    }

    /// The right to take the one snapshot. [`end_snapshot`](Self::end_snapshot) gives it back.
    pub(super) fn claim_snapshot(&self, destination: Destination) -> Option<Arc<Progress>> {
        (!self.is_taking_snapshot() && self.has_whole_data()).then(|| self.occupy(destination))
    }

    /// For start-up, which has all the data before it lets anybody else at it.
    pub(super) fn claim_first_snapshot(&self) -> Arc<Progress> {
        assert!(!self.is_taking_snapshot(), "none is taken during a load");
        self.occupy(Destination::File)
    }

    pub(super) fn is_taking_snapshot(&self) -> bool {
        self.persistence.borrow().running.is_some()
    }

    pub(super) fn end_snapshot(&self) {
        let duration = self.persistence.borrow().running.as_ref().map(|it| it.0.elapsed());
        self.persistence.borrow_mut().last_duration = duration;
        self.release_snapshot();
    }

    /// Ends a snapshot that does not count as a save.
    pub(super) fn release_snapshot(&self) {
        self.persistence.borrow_mut().running = None;
        self.review_aof();
        self.changed.notify();
    }

    /// Stops the snapshot that is running, if any, and waits until it has cleared up.
    pub(super) async fn abandon_snapshot(&self) {
        let is_gone = || {
            let running = &self.persistence.borrow().running;
            running.as_ref().inspect(|(_, progress)| progress.abandon()).is_none()
        };
        self.changed.until(is_gone).await;
    }

    /// Returns whether it succeeded.
    pub(super) async fn save_now(&self) -> bool {
        let progress = self.changed.until_some(|| self.claim_snapshot(Destination::File)).await;
        self.save(self.cut_snapshot(progress).await).await.is_ok()
    }

    /// Writes a snapshot to the RDB file, ends it, and returns that file.
    pub(super) async fn save(&self, snapshot: Snapshot) -> io::Result<File> {
        let (path, changes) = (self.node.config().rdb_path(), snapshot.changes);
        tracing::info!("Saving to {}", path.display());
        let saved = runtime::in_background(move || write_file(snapshot, &path)).await;
        self.persistence.borrow_mut().note_outcome(&saved, changes);
        self.publish_standing().await;
        self.end_snapshot();
        saved
    }

    fn occupy(&self, destination: Destination) -> Arc<Progress> {
        let progress = Progress::new(self.node, destination);
        self.persistence.borrow_mut().running = Some((Instant::now(), progress.clone()));
        self.review_aof();
        progress
    }

    fn unsaved_changes(&self) -> u64 {
        self.node.shards.changes().saturating_sub(self.persistence.borrow().saved_changes)
    }

    fn is_save_due(&self) -> bool {
        let state = self.persistence.borrow();
        let (age, changes) = (clock::now().since(state.last_success), self.unsaved_changes());
        let is_at_point = self
            .node
            .config()
            .save
            .iter()
            .any(|it| age >= it.after && changes >= it.changes.max(1));
        let may_retry = state.last_failure.is_none_or(|failed| failed.elapsed() >= RETRY_DELAY);
        (state.is_scheduled || is_at_point) && may_retry
    }
}

/// As INFO gives a span, or the lack of one.
pub fn whole_seconds(span: Option<Duration>) -> i64 {
    span.map_or(-1, |span| span.as_secs().cast_signed())
}

fn write_file(snapshot: Snapshot, path: &Path) -> io::Result<File> {
    let mut file = Replacement::create(path)?;
    snapshot.write_to(&mut file)?;
    file.commit()
}
