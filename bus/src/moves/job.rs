//! One migration, as CLUSTER GETSLOTMIGRATIONS lists it.

use std::fmt;
use std::sync::Arc;

use slotwise_protocol::{SlotSet, UnixMillis};
use tracing::{info, warn};

use super::LOG_LEN;
use crate::{Bus, NodeId};

/// A migration's name on both sides. It is spelled like a node's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MoveId(pub(crate) NodeId);

impl MoveId {
    pub fn parse(text: &[u8]) -> Option<Self> {
        NodeId::parse(text).map(Self)
    }
}

impl fmt::Display for MoveId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Export,
    Import,
}

#[derive(Debug)]
pub struct Job {
    pub id: MoveId,
    pub operation: Operation,
    pub slots: Arc<SlotSet>,
    /// The master at the other end.
    pub peer: NodeId,
    pub created_at: UnixMillis,
    pub updated_at: UnixMillis,
    /// When the target last confirmed what it had been sent.
    pub confirmed_at: UnixMillis,
    /// Changes that have yet to reach the target.
    pub backlog_bytes: usize,
    pub(super) serial: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    Success,
    Cancelled,
    Failed(String),
}

impl Ending {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Cancelled => "cancelled",
            Self::Failed(_) => "failed",
        }
    }

    pub(super) fn message(&self) -> &str {
        if let Self::Failed(reason) = self { reason } else { "" }
    }
}

impl Bus {
    pub(super) fn open_job(
        &mut self,
        id: MoveId,
        operation: Operation,
        slots: Arc<SlotSet>,
        peer: NodeId,
    ) -> Job {
        let direction = if operation == Operation::Export { "to" } else { "from" };
        info!("Slot migration {id} moves {} slots {direction} node {peer}", slots.len());
        self.moves.begun += 1;
        Job {
            id,
            operation,
            slots,
            peer,
            created_at: self.now,
            updated_at: self.now,
            confirmed_at: self.now,
            backlog_bytes: 0,
            serial: self.moves.begun,
        }
    }

    pub(super) fn close_job(&mut self, job: Job, ending: Ending) {
        match &ending {
            Ending::Success => info!("Slot migration {} is complete", job.id),
            Ending::Cancelled => info!("Slot migration {} is cancelled", job.id),
            Ending::Failed(reason) => warn!("Slot migration {} has failed: {reason}", job.id),
        }
        self.moves.log.push_front((Job { updated_at: self.now, backlog_bytes: 0, ..job }, ending));
        self.moves.log.truncate(LOG_LEN);
        self.table_is_stale = true;
    }
}
