//! Sends the keys of an atomic slot migration: a snapshot of the slots, and then their changes.
//!
//! The bus decides when that begins, when commands are held for the last changes, and when it ends.

mod link;
mod tap;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;

use futures_lite::future;
use slotwise_bus::{Export, Input, MoveId, Progress};

use self::link::Link;
use self::tap::Tap;
use super::Journal;
use super::persistence::Destination;
use crate::config::Config;
use crate::node::SharedShards;
use crate::runtime::{self, Pacer};

/// Commands are held once no more than this is left, which takes a target about a millisecond.
const SMALL_BACKLOG_BYTES: usize = 64 << 10;
/// Under heavy writes it never gets that small, so each round doubles what counts as small.
const MAX_DOUBLINGS: u32 = 8;

#[derive(Default)]
pub struct Exports(BTreeMap<MoveId, Underway>);

#[derive(Default)]
struct Underway {
    /// From the cut on.
    tap: Option<Tap>,
    is_sealed: bool,
}

#[derive(Debug, thiserror::Error)]
enum ExportError {
    #[error("Connection lost to target ({0}). Check CLUSTER GETSLOTMIGRATIONS on the target node")]
    Io(#[from] io::Error),
    #[error("The target answered: {0}")]
    Refused(String),
    #[error("The snapshot was abandoned")]
    Abandoned,
    #[error("The data was flushed or replaced")]
    Flushed,
    #[error("The unsent changes passed the client-output-buffer-limit of replicas")]
    Overflowed,
}

/// The right to take the node's one snapshot, which a cancelled task gives back too.
struct SnapshotTurn(&'static Journal);

impl Drop for SnapshotTurn {
    fn drop(&mut self) {
        self.0.persistence.borrow_mut().is_cutting = false;
        self.0.release_snapshot();
    }
}

impl Exports {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The bytes of the write log that start at `offset`.
    pub fn feed(&mut self, offset: u64, bytes: &[u8], config: &Config) {
        let limit = &config.client_output_buffer_limit.replica;
        self.taps().for_each(|tap| tap.feed(offset, bytes, limit));
    }

    /// The log does not lead from what was sent to what the node has now.
    pub fn note_new_data(&mut self) {
        self.taps().for_each(|tap| tap.fault = Some(ExportError::Flushed));
    }

    fn taps(&mut self) -> impl Iterator<Item = &mut Tap> {
        self.0.values_mut().filter_map(|export| export.tap.as_mut())
    }
}

impl Journal {
    pub fn start_export(&'static self, export: Export) {
        let id = export.id;
        self.exports.borrow_mut().0.insert(id, Underway::default());
        let stopped = self.changed.until(move || self.with_export(id, |_| ()).is_none());
        let work = async move {
            let fault = self.changed.until_some(|| self.with_tap(id, |tap| tap.fault.take())?);
            let Err(error) = future::or(async { Err(fault.await) }, self.export(&export)).await;
            self.with_export(id, |export| export.tap = None);
            self.report_export(id, Progress::Failed(error.to_string()));
        };
        runtime::spawn(future::or(stopped, work)).detach();
    }

    /// The workers have been sent the table that holds the slots.
    pub fn seal_export(&self, id: MoveId) {
        self.with_export(id, |export| export.is_sealed = true);
        self.changed.notify();
    }

    pub fn stop_export(&self, id: MoveId) {
        self.exports.borrow_mut().0.remove(&id);
        self.changed.notify();
    }

    async fn export(&'static self, export: &Export) -> Result<Infallible, ExportError> {
        let (mut link, replies) = Link::open(self.node, export).await?;
        let send = async {
            link.begin(export).await?;
            self.report_export(export.id, Progress::Connected);
            self.send_slots(export, &mut link).await?;
            self.catch_up(export.id, &mut link).await?;
            self.send_the_rest(export.id, &mut link).await?;
            // The target gives up if the link ends before the offer has come.
            future::pending().await
        };
        future::or(replies, send).await
    }

    async fn send_slots(
        &'static self,
        export: &Export,
        link: &mut Link,
    ) -> Result<(), ExportError> {
        let progress = self.changed.until_some(|| self.claim_snapshot(Destination::Peers)).await;
        let _turn = SnapshotTurn(self);
        let (offset, chunks) = self.cut_slots(progress, &export.slots).await;
        self.with_export(export.id, |it| it.tap = Some(Tap::new(export.slots.clone(), offset)));
        self.report_export(export.id, Progress::Snapshotting);
        let mut pacer = Pacer::default();
        while let Some(chunk) = chunks.next().await.or(Err(ExportError::Abandoned))? {
            link.send(&chunk).await?;
            pacer.step().await;
        }
        Ok(())
    }

    /// Each round sends what was written during the one before.
    async fn catch_up(&self, id: MoveId, link: &mut Link) -> Result<(), ExportError> {
        for round in 0.. {
            self.send_changes(id, link).await?;
            let backlog_bytes = self.with_tap(id, |tap| tap.len()).unwrap_or(0);
            self.report_export(id, Progress::Streaming { backlog_bytes });
            if round > 0 && backlog_bytes <= SMALL_BACKLOG_BYTES << (round / 2).min(MAX_DOUBLINGS) {
                break;
            }
        }
        self.report_export(id, Progress::CaughtUp);
        Ok(())
    }

    async fn send_the_rest(&self, id: MoveId, link: &mut Link) -> Result<(), ExportError> {
        self.changed.until(|| self.with_export(id, |export| export.is_sealed) == Some(true)).await;
        // Behind that table, and behind every script that began before it.
        self.publish_standing().await;
        // A MIGRATE that began before it has yet to delete its keys.
        while !self.node.in_flight.is_empty() {
            runtime::sleep(SharedShards::RETRY_PAUSE).await;
            self.await_workers().await;
        }
        let end = self.node.journal.offset();
        self.changed.until(|| self.history.borrow().offset >= end).await;
        self.send_changes(id, link).await?;
        self.report_export(id, Progress::Delivered);
        Ok(())
    }

    /// Returns once the target and its replicas have them.
    async fn send_changes(&self, id: MoveId, link: &mut Link) -> Result<(), ExportError> {
        let changes = self.with_tap(id, Tap::take).unwrap_or_default();
        link.send(&changes).await?;
        link.confirm(id).await
    }

    fn report_export(&self, id: MoveId, progress: Progress) {
        self.node.bus.as_ref().expect("the bus asked").tell(Input::Export(id, progress));
    }

    fn with_export<T>(&self, id: MoveId, work: impl FnOnce(&mut Underway) -> T) -> Option<T> {
        self.exports.borrow_mut().0.get_mut(&id).map(work)
    }

    fn with_tap<T>(&self, id: MoveId, work: impl FnOnce(&mut Tap) -> T) -> Option<T> {
        self.with_export(id, |export| export.tap.as_mut().map(work))?
    }
}
