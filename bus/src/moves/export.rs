//! The source's side, while it may still give up by itself.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{SlotSet, UnixMillis};

use super::offer::Parley;
use super::{Ending, Job, MoveId, Operation};
use crate::{Bus, Effect, NodeId};

/// How long commands are held for the last changes to reach the target and its replicas.
const MAX_SEAL: Duration = Duration::from_secs(5);

/// The keys that a driver is to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Export {
    pub id: MoveId,
    pub slots: Arc<SlotSet>,
    pub source: NodeId,
    /// The target's client port.
    pub address: SocketAddr,
}

/// How far a driver has got with an [`Export`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The target has agreed to import the slots.
    Connected,
    Snapshotting,
    /// The target has confirmed the snapshot, and all changes but for this many bytes.
    Streaming {
        backlog_bytes: usize,
    },
    /// So little is left that commands may be held for it.
    CaughtUp,
    /// The answer to [`Effect::SealExport`]: the target has confirmed everything.
    Delivered,
    Failed(String),
}

#[derive(Debug)]
pub(super) struct Exporting {
    pub job: Job,
    pub stage: Stage,
    /// Whether the target's shard has been heard to claim the slots.
    pub is_claimed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Stage {
    Connecting,
    AwaitingSnapshot,
    Snapshotting,
    Streaming,
    Sealed { since: UnixMillis },
    Offered(Parley),
}

impl Stage {
    /// Valkey's name for the like of it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::AwaitingSnapshot => "waiting-to-snapshot",
            Self::Snapshotting => "snapshotting",
            Self::Streaming => "replicating",
            Self::Sealed { .. } => "failover-paused",
            Self::Offered(_) => "failover-granted",
        }
    }

    pub fn holds(self) -> bool {
        matches!(self, Self::Sealed { .. } | Self::Offered(_))
    }
}

impl Bus {
    pub(crate) fn start_export(&mut self, slots: SlotSet, target: NodeId, address: SocketAddr) {
        let (id, slots) = (MoveId(NodeId::random(&mut self.rng)), Arc::new(slots));
        let job = self.open_job(id, Operation::Export, slots.clone(), target);
        self.moves
            .exports
            .insert(id, Exporting { job, stage: Stage::Connecting, is_claimed: false });
        self.outbox.push(Effect::StartExport(Export { id, slots, source: self.id(), address }));
    }

    /// Returns how many there were that had not been offered yet.
    pub(crate) fn cancel_exports(&mut self) -> usize {
        let open = self.moves.exports.values().filter(|it| !matches!(it.stage, Stage::Offered(_)));
        let open: Vec<_> = open.map(|it| it.job.id).collect();
        open.iter().for_each(|&id| self.end_export(id, Ending::Cancelled));
        open.len()
    }

    pub(crate) fn on_progress(&mut self, id: MoveId, progress: Progress) {
        let Some(Exporting { job, stage, .. }) = self.moves.exports.get_mut(&id) else { return };
        if matches!(stage, Stage::Offered(_)) {
            return;
        }
        match progress {
            Progress::Connected => self.enter_export_stage(id, Stage::AwaitingSnapshot),
            Progress::Snapshotting => self.enter_export_stage(id, Stage::Snapshotting),
            Progress::Streaming { backlog_bytes } => {
                (job.backlog_bytes, job.confirmed_at) = (backlog_bytes, self.now);
                self.enter_export_stage(id, Stage::Streaming);
            }
            Progress::CaughtUp => {
                self.enter_export_stage(id, Stage::Sealed { since: self.now });
                self.table_is_stale = true;
                self.outbox.push_after_table(Effect::SealExport(id));
            }
            Progress::Delivered => {
                (job.backlog_bytes, job.confirmed_at) = (0, self.now);
                self.make_offer(id);
            }
            Progress::Failed(reason) => self.end_export(id, Ending::Failed(reason)),
        }
    }

    pub(super) fn run_export(&mut self, id: MoveId) {
        let Some(Exporting { job, stage, .. }) = self.moves.exports.get(&id) else { return };
        let target = self.topology.get(job.peer);
        let reason = match *stage {
            Stage::Offered(parley) => return self.run_parley(id, parley),
            _ if !job.slots.without(&self.topology.me().slots).is_empty() => {
                "This node no longer owns all of the slots"
            }
            _ if target.is_none_or(|it| it.failed) => "The target has failed or was forgotten",
            _ if target.is_some_and(|it| !it.is_master()) => "The target is no longer a master",
            Stage::Sealed { since } if self.now.since(since) > MAX_SEAL => {
                "The target or a replica of it did not confirm the last changes in time"
            }
            _ => return,
        };
        self.end_export(id, Ending::Failed(reason.into()));
    }

    pub(super) fn enter_export_stage(&mut self, id: MoveId, stage: Stage) {
        let export = self.moves.exports.get_mut(&id).expect("the export is under way");
        (export.stage, export.job.updated_at) = (stage, self.now);
    }

    pub(super) fn end_export(&mut self, id: MoveId, ending: Ending) {
        let export = self.moves.exports.remove(&id).expect("the export is under way");
        if matches!(export.stage, Stage::Offered(_)) {
            self.topology.edit_consignments().offers.retain(|offer| offer.id != id);
        }
        self.outbox.push(Effect::StopExport(id));
        self.close_job(export.job, ending);
    }
}
