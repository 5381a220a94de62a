//! The append-only file: a copy of the stream on disk, behind a snapshot that it starts from.
//!
//! The journal decides, and feeds the [`writer`] thread, which does all that can block.

mod durability;
mod folder;
pub mod format;
mod replay;
mod rewrite;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use slotwise_storage::DbIndex;

use self::durability::Fault;
pub use self::folder::Folder;
use self::replay::Replay;
use self::rewrite::Rewrites;
use self::writer::{Order, Place, Sizes, Writer};
use super::Journal;
use crate::config::AppendFsync;
use crate::node::Node;
use crate::report::Report;
use crate::startup;

pub struct Aof {
    node: &'static Node,
    stage: Stage,
    /// The thread starts when it is first needed.
    writer: Option<flume::Sender<Order>>,
    sizes: Arc<Sizes>,
    /// As the writer has last been told.
    policy: Option<AppendFsync>,
    /// An order that the writer is to get at exactly this offset, which is still to be fed.
    boundary: Option<(u64, Order)>,
    fed_bytes: u64,
    synced_bytes: u64,
    fault: Option<Fault>,
    pub rewrites: Rewrites,
    pub replay: Replay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The node is starting, and has yet to load its data.
    Unopened,
    Off,
    /// The files on disk, if any, are of other data. A rewrite is due or under way.
    AwaitingBase,
    On,
}

impl Aof {
    pub fn new(node: &'static Node) -> Self {
        Self {
            node,
            stage: Stage::Unopened,
            writer: None,
            sizes: Arc::default(),
            policy: None,
            boundary: None,
            fed_bytes: 0,
            synced_bytes: 0,
            fault: None,
            rewrites: Rewrites::default(),
            replay: Replay::None,
        }
    }

    pub fn needs_stream(&self) -> bool {
        matches!(self.stage, Stage::AwaitingBase | Stage::On)
    }

    /// Takes the bytes of the stream that start at `offset`, where `db` is selected.
    pub fn feed(&mut self, offset: u64, stream: &Bytes, db: DbIndex) {
        if !self.needs_stream() {
            return;
        }
        let (mut rest, end) = (stream.clone(), offset + stream.len() as u64);
        if let Some((at, order)) = self.boundary.take_if(|(at, _)| *at <= end) {
            // It lies between two chunks of a master's log, and each names its database.
            self.append(rest.split_to((at - offset) as usize), db, at);
            self.send(order);
        }
        self.append(rest, db, end);
    }

    /// The files on disk will never lead to the data that the node has now.
    pub fn start_over(&mut self) {
        if self.needs_stream() {
            self.enter(Stage::AwaitingBase);
        }
    }

    /// For the stages in which the writer has no file to go on with.
    fn enter(&mut self, stage: Stage) {
        if self.needs_stream() {
            self.tell(Writer::close);
        }
        (self.stage, self.boundary) = (stage, None);
        self.fault.take_if(|_| stage == Stage::Off);
        self.rewrites.call_off();
    }

    fn append(&mut self, stream: Bytes, db: DbIndex, offset: u64) {
        self.node.journal.meters.unappended_bytes.fetch_add(stream.len(), Relaxed);
        self.fed_bytes += stream.len() as u64;
        self.send(Order::Append(stream, db, Place { fed_bytes: self.fed_bytes, offset }));
    }

    fn tell(&mut self, errand: impl FnOnce(&mut Writer) + Send + 'static) {
        self.send(Order::Errand(Box::new(errand)));
    }

    fn send(&mut self, order: Order) {
        let writer = self.writer.get_or_insert_with(|| {
            Writer::start(self.node, self.sizes.clone()).unwrap_or_else(|error| {
                startup::abort(format_args!("cannot start a thread ({error}): raise the limits"))
            })
        });
        writer.send(order).expect("the writer runs as long as the process");
    }
}

/// An order, and its outcome. That comes by way of the journal's mail, behind the writer's news.
fn question<T, F>(node: &'static Node, work: F) -> (Order, impl Future<Output = io::Result<T>>)
where
    T: Send + 'static,
    F: FnOnce(&mut Writer) -> io::Result<T> + Send + 'static,
{
    let (report, outcome) = flume::bounded(1);
    let errand = move |writer: &mut Writer| {
        let result = work(writer);
        node.journal.run(move |_| _ = report.send(result));
    };
    let outcome = async move { outcome.recv_async().await.or(Err(io::ErrorKind::Interrupted))? };
    (Order::Errand(Box::new(errand)), outcome)
}

impl Journal {
    /// Start-up has loaded the data, from `loaded` if it was from an append-only file. With
    /// `appendonly`, this returns once the files hold all of it.
    pub(super) async fn open_aof(
        &self,
        appendonly: bool,
        loaded: Option<Folder>,
    ) -> io::Result<()> {
        let offset = self.node.journal.offset();
        let stage = match loaded {
            Some(folder) => {
                self.ask_writer(move |writer| writer.resume(folder, offset)).await?;
                Stage::On
            }
            None if appendonly => Stage::AwaitingBase,
            None => Stage::Off,
        };
        self.aof.borrow_mut().stage = stage;
        self.review_recording();
        self.review_aof();
        if stage == Stage::AwaitingBase {
            let progress = self.claim_first_snapshot();
            self.aof.borrow_mut().rewrites.begin(&progress);
            let written = self.rewrite_aof(self.cut_snapshot(progress).await).await;
            // Only a shutdown interrupts it.
            return written.or_else(|error| self.is_shutting_down().then_some(()).ok_or(error));
        }
        Ok(())
    }

    pub(super) fn is_aof_switch_due(&self) -> bool {
        let aof = self.aof.borrow();
        aof.stage != Stage::Unopened && aof.needs_stream() != self.node.config().appendonly
    }

    /// Follows `appendonly`. It must run in turn, as it changes what is recorded.
    pub(super) async fn switch_aof(&'static self) {
        if !self.is_aof_switch_due() {
            return;
        }
        if self.aof.borrow().needs_stream() {
            self.catch_up_with_log().await;
            self.aof.borrow_mut().enter(Stage::Off);
            self.ask_writer(|_closed| Ok(())).await.ok();
        } else {
            self.aof.borrow_mut().enter(Stage::AwaitingBase);
        }
        self.review_recording();
        self.review_aof();
        self.start_snapshot_if_due();
    }

    /// Returns once the files hold all that has been logged. No snapshot may be running.
    pub(super) async fn flush_aof(&self) -> io::Result<()> {
        self.catch_up_with_log().await;
        let stage = self.aof.borrow().stage;
        match stage {
            Stage::AwaitingBase if self.has_whole_data() => self.rewrite_aof_now().await,
            Stage::On => self.ask_writer(Writer::flush).await,
            _ => Ok(()),
        }
    }

    /// Has the writer keep still, so that the end of the process tears nothing.
    pub(super) async fn seal_aof(&self) {
        if self.aof.borrow().needs_stream() {
            self.aof.borrow_mut().tell(|writer| writer.is_sealed = true);
            self.ask_writer(|_sealed| Ok(())).await.ok();
        }
    }

    pub(super) fn unseal_aof(&self) {
        let mut aof = self.aof.borrow_mut();
        if aof.writer.is_some() {
            aof.tell(|writer| writer.is_sealed = false);
        }
    }

    pub(super) fn report_aof(&self, report: &mut Report) {
        let aof = self.aof.borrow();
        report.flag("aof_enabled", self.node.config().appendonly);
        aof.rewrites.report(aof.stage, report);
        report.field("aof_last_write_status", if aof.fault.is_some() { "err" } else { "ok" });
        if aof.needs_stream() {
            report.field("aof_current_size", aof.sizes.total_bytes.load(Relaxed));
            report.field("aof_base_size", aof.sizes.base_bytes.load(Relaxed));
            report.flag("aof_pending_rewrite", aof.rewrites.is_waiting(aof.stage));
            let unappended = self.node.journal.meters.unappended_bytes.load(Relaxed);
            report.field("aof_buffer_length", unappended);
        }
    }

    async fn ask_writer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (order, outcome) = question(self.node, work);
        self.aof.borrow_mut().send(order);
        outcome.await
    }

    async fn catch_up_with_log(&self) {
        let end = self.node.journal.offset();
        self.changed.until(|| self.history.borrow().offset >= end || self.is_drained()).await;
    }
}
