//! Manual failover: the master stops writing, and its replica catches up and is elected at once.

use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::{info, warn};

use super::{Election, Failover};
use crate::wire::{Body, Header, MessageFlags};
use crate::{Bus, Effect, NodeId, PauseId, Stream};

const TIME_LIMIT: Duration = Duration::from_secs(5);

/// The three forms of CLUSTER FAILOVER.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    Coordinated,
    /// Without the master.
    Force,
    /// Without the master or a vote.
    Takeover,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Manual {
    phase: Phase,
    deadline: UnixMillis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// We are the master. There is an `offset` once every shard has stopped.
    Pausing {
        replica: NodeId,
        pause: PauseId,
        offset: Option<u64>,
    },
    /// We are the replica, and have sent MFSTART.
    Asked,
    CatchingUp {
        target: u64,
    },
    Standing,
}

impl Failover {
    fn phase(&self) -> Option<Phase> {
        self.manual.map(|manual| manual.phase)
    }

    fn advance(&mut self, phase: Phase) {
        self.manual.as_mut().expect("a manual failover is under way").phase = phase;
    }

    /// The offset at which we have stopped writing.
    pub fn paused_at(&self) -> Option<u64> {
        if let Phase::Pausing { offset, .. } = self.phase()? { offset } else { None }
    }

    /// Whether we wait for our offset to reach the master's.
    pub fn is_catching_up(&self) -> bool {
        matches!(self.phase(), Some(Phase::CatchingUp { .. }))
    }

    /// Whether a replica of ours has been asked to take over, or has asked to.
    pub fn is_handing_over(&self) -> bool {
        self.step_down.is_some() || matches!(self.phase(), Some(Phase::Pausing { .. }))
    }

    /// Whether we stand whatever the state of our master.
    pub fn is_forced(&self) -> bool {
        self.phase() == Some(Phase::Standing)
    }
}

/// The replica's side.
impl Bus {
    pub(crate) fn start_manual_failover(&mut self, master: NodeId, urgency: Urgency) {
        info!("Starting a manual failover ({urgency:?})");
        self.failover.election = Election::Idle;
        match urgency {
            Urgency::Coordinated => {
                self.begin(Phase::Asked);
                self.send_when_saved(master, Body::ManualFailoverStart);
            }
            Urgency::Force => self.begin(Phase::Standing),
            Urgency::Takeover => {
                let epoch = self.topology.open_epoch();
                self.promote(epoch);
            }
        }
    }

    pub(crate) fn note_paused_master(&mut self, header: &Header) {
        if header.flags.contains(MessageFlags::PAUSED)
            && matches!(self.failover.phase(), Some(Phase::Asked | Phase::CatchingUp { .. }))
            && self.topology.me().role.master() == Some(header.sender)
        {
            self.failover.advance(Phase::CatchingUp { target: header.offset });
        }
    }

    pub(crate) fn check_caught_up(&mut self) {
        let Some(Phase::CatchingUp { target }) = self.failover.phase() else { return };
        let is_streaming = self.replication.stream == Stream::Flowing
            && self.replication.synced_with == self.topology.me().role.master();
        if is_streaming && self.offset() == Some(target) {
            info!("Caught up with the paused master at offset {target}");
            self.failover.advance(Phase::Standing);
            self.failover.election = Election::Idle;
        }
    }
}

/// The master's side.
impl Bus {
    pub(crate) fn on_manual_failover_start(&mut self, request: &Header) {
        if self.topology.me().role.master() == Some(request.sender) {
            return self.on_invitation(request.sender);
        }
        let replica = request.sender;
        if request.claim.master != Some(self.id()) || !self.topology.me().is_master() {
            return;
        }
        info!("Pausing writes for a manual failover to replica {replica}");
        let (pause, offset) = match self.failover.phase() {
            Some(Phase::Pausing { pause, offset, .. }) => (pause, offset),
            _ => {
                self.failover.pauses += 1;
                let pause = PauseId(self.failover.pauses);
                self.outbox.push(Effect::PauseWrites(pause));
                (pause, None)
            }
        };
        self.begin(Phase::Pausing { replica, pause, offset });
        self.announce_pause();
    }

    pub(crate) fn on_writes_paused(&mut self, reported: PauseId, offset: u64) {
        if let Some(Phase::Pausing { replica, pause, .. }) = self.failover.phase()
            && pause == reported
        {
            self.failover.advance(Phase::Pausing { replica, pause, offset: Some(offset) });
            self.announce_pause();
        }
    }

    /// The replica may still win, so no write is taken in the time that it takes to exit.
    pub(super) fn prolong_pause(&mut self) {
        if let Some(pausing @ Phase::Pausing { .. }) = self.failover.phase() {
            self.begin(pausing);
        }
    }

    pub(crate) fn announce_pause(&mut self) {
        if let Some(Phase::Pausing { replica, offset: Some(_), .. }) = self.failover.phase() {
            self.announce_to(&[replica]);
        }
    }
}

/// Both sides.
impl Bus {
    fn begin(&mut self, phase: Phase) {
        self.failover.manual = Some(Manual { phase, deadline: self.now + TIME_LIMIT });
    }

    /// Runs before every count of votes: past the deadline the master may be writing again.
    pub(crate) fn expire_manual_failover(&mut self) {
        let is_leaving = self.failover.step_down.is_some();
        if self.failover.manual.is_some_and(|manual| self.now > manual.deadline) && !is_leaving {
            warn!("The manual failover timed out");
            self.end_manual_failover();
        }
    }

    pub(crate) fn end_manual_failover(&mut self) {
        if let Some(Manual { phase: Phase::Pausing { .. }, .. }) = self.failover.manual.take() {
            self.outbox.push_after_table(Effect::ResumeWrites);
        }
    }
}
