//! Rewrites: a snapshot becomes the base, and the stream from its offset on the one increment.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::folder::Sequel;
use super::{Aof, Stage, question};
use crate::config::Config;
use crate::journal::Journal;
use crate::journal::persistence::{Destination, Progress, Snapshot, whole_seconds};
use crate::node::Ticket;
use crate::report::Report;
use crate::runtime;

/// It doubles with each failure in a row, as each may leave one more increment.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// While there is no base, nothing that is written is durable.
const LONGEST_RETRY_WITHOUT_BASE: Duration = Duration::from_secs(8);

#[derive(Default)]
pub struct Rewrites {
    running: Option<Running>,
    is_scheduled: bool,
    last_duration: Option<Duration>,
    /// When the latest one failed, and how many in a row have.
    failures: Option<(Instant, u32)>,
    pub started: u64,
}

struct Running {
    since: Instant,
    progress: Arc<Progress>,
    is_called_off: bool,
}

impl Rewrites {
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(super) fn begin(&mut self, progress: &Arc<Progress>) {
        let (since, progress) = (Instant::now(), progress.clone());
        self.running = Some(Running { since, progress, is_called_off: false });
        (self.is_scheduled, self.started) = (false, self.started + 1);
    }

    pub(super) fn call_off(&mut self) {
        self.is_scheduled = false;
        if let Some(running) = &mut self.running {
            running.is_called_off = true;
            running.progress.abandon();
        }
    }

    pub(super) fn is_waiting(&self, stage: Stage) -> bool {
        self.is_scheduled || (stage == Stage::AwaitingBase && self.check_wanted().is_err())
    }

    pub(super) fn report(&self, stage: Stage, report: &mut Report) {
        let running_for = self.running.as_ref().map(|running| running.since.elapsed());
        let failures = self.failures.map_or(0, |(_, count)| count);
        report.flag("aof_rewrite_in_progress", self.is_running());
        report.flag("aof_rewrite_scheduled", self.is_waiting(stage));
        report.field("aof_last_rewrite_time_sec", whole_seconds(self.last_duration));
        report.field("aof_current_rewrite_time_sec", whole_seconds(running_for));
        report.field("aof_last_bgrewrite_status", if failures > 0 { "err" } else { "ok" });
        report.field("aof_rewrites", self.started);
        report.field("aof_rewrites_consecutive_failures", failures);
    }

    fn check_wanted(&self) -> io::Result<()> {
        let is_wanted = self.running.as_ref().is_some_and(|running| !running.is_called_off);
        is_wanted.then_some(()).ok_or(io::ErrorKind::Interrupted.into())
    }

    fn has_rested(&self, longest: Duration) -> bool {
        self.failures.is_none_or(|(last, count)| {
            last.elapsed() >= longest.min(FIRST_RETRY * 2_u32.saturating_pow(count - 1))
        })
    }

    fn end(&mut self, outcome: &io::Result<()>) {
        self.last_duration = self.running.take().map(|running| running.since.elapsed());
        match outcome {
            Ok(()) => {
                tracing::info!("Background AOF rewrite finished successfully");
                self.failures = None;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => {
                tracing::warn!("Cannot rewrite the append-only file, so it stays: {error}");
                let earlier = self.failures.map_or(0, |(_, count)| count);
                self.failures = Some((Instant::now(), earlier + 1));
            }
        }
    }
}

impl Aof {
    fn is_rewrite_due(&self, config: &Config) -> bool {
        self.rewrites.is_scheduled
            || match self.stage {
                Stage::AwaitingBase => self.rewrites.has_rested(LONGEST_RETRY_WITHOUT_BASE),
                Stage::On if self.fault.is_none() => {
                    self.has_outgrown(config) && self.rewrites.has_rested(LONGEST_RETRY)
                }
                _ => false,
            }
    }

    fn has_outgrown(&self, config: &Config) -> bool {
        let (total, base) =
            (self.sizes.total_bytes.load(Relaxed), self.sizes.base_bytes.load(Relaxed));
        let growth_percent = total.saturating_sub(base) * 100 / base.max(1);
        total > config.auto_aof_rewrite_min_size as u64
            && config.auto_aof_rewrite_percentage.is_some_and(|it| growth_percent >= it.into())
    }
}

impl Journal {
    /// BGREWRITEAOF.
    pub fn rewrite_for_client(&'static self, may_start: bool, ticket: Ticket) {
        let node = self.node;
        if self.aof.borrow().rewrites.is_running() {
            let error = "ERR Background append only file rewriting already in progress";
            return ticket.answer(node, |reply| reply.error(error));
        }
        let Some(progress) = may_start.then(|| self.claim_rewrite()).flatten() else {
            self.aof.borrow_mut().rewrites.is_scheduled = true;
            let status = "Background append only file rewriting scheduled";
            return ticket.answer(node, |reply| reply.status(status));
        };
        let rewriting = async move {
            let snapshot = self.cut_snapshot(progress).await;
            let status = "Background append only file rewriting started";
            ticket.answer(node, |reply| reply.status(status));
            self.rewrite_aof(snapshot).await.ok();
        };
        runtime::spawn(rewriting).detach();
    }

    pub(in crate::journal) fn start_rewrite_if_due(&'static self) {
        let is_due = self.aof.borrow().is_rewrite_due(&self.node.config());
        if is_due && let Some(progress) = self.claim_rewrite() {
            let rewriting = async { _ = self.rewrite_aof(self.cut_snapshot(progress).await).await };
            runtime::spawn(rewriting).detach();
        }
    }

    pub(super) async fn rewrite_aof_now(&self) -> io::Result<()> {
        let progress = self.changed.until_some(|| self.claim_rewrite()).await;
        self.rewrite_aof(self.cut_snapshot(progress).await).await
    }

    /// Ends the snapshot, which must have been cut with no wait since.
    pub(super) async fn rewrite_aof(&self, snapshot: Snapshot) -> io::Result<()> {
        tracing::info!("Background append only file rewriting started");
        let sequel = match self.aof.borrow().stage {
            Stage::Unopened | Stage::Off => Sequel::Nothing,
            Stage::AwaitingBase => Sequel::Draft,
            Stage::On => Sequel::LastIncrement,
        };
        let outcome = self.replace_base(snapshot, sequel).await;
        if outcome.is_err() {
            self.aof.borrow_mut().tell(move |writer| writer.abandon_rewrite(sequel));
        } else if sequel == Sequel::Draft {
            self.aof.borrow_mut().stage = Stage::On;
            self.note_sound_disk();
        }
        self.aof.borrow_mut().rewrites.end(&outcome);
        self.release_snapshot();
        outcome
    }

    fn claim_rewrite(&self) -> Option<Arc<Progress>> {
        self.claim_snapshot(Destination::File)
            .inspect(|it| self.aof.borrow_mut().rewrites.begin(it))
    }

    async fn replace_base(&self, snapshot: Snapshot, sequel: Sequel) -> io::Result<()> {
        let check_wanted = || self.aof.borrow().rewrites.check_wanted();
        check_wanted()?;
        let mut file = self.divide_stream(snapshot.offset, sequel).await?;
        runtime::in_background(move || snapshot.write_to(&mut file).and_then(|()| file.sync_all()))
            .await?;
        check_wanted()?;
        self.ask_writer(move |writer| writer.commit_rewrite(sequel)).await?;
        check_wanted()
    }

    /// Has the stream from `offset` on go to a new increment. Returns the file for the base.
    async fn divide_stream(&self, offset: u64, sequel: Sequel) -> io::Result<File> {
        let (order, base) = question(self.node, move |it| it.begin_rewrite(sequel, offset));
        if sequel != Sequel::Nothing && self.history.borrow().offset < offset {
            self.aof.borrow_mut().boundary = Some((offset, order));
        } else {
            self.aof.borrow_mut().send(order);
        }
        base.await
    }
}
