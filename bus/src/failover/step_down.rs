//! A master that is about to exit invites a replica to a manual failover.
//!
//! The invitation is an MFSTART the other way round, from master to replica.

use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::{info, warn};

use super::Urgency;
use crate::membership::RollCall;
use crate::wire::{Body, Status};
use crate::{Bus, Effect, NodeId, Stream, TICK};

/// With the tick that notices it, five seconds.
const TIME_LIMIT: Duration = Duration::from_millis(4900);

#[derive(Clone, Copy, Debug)]
pub(super) struct StepDown {
    began: UnixMillis,
    heir: Heir,
}

#[derive(Clone, Copy, Debug)]
enum Heir {
    Sought(RollCall),
    /// Only ever one: a second could be elected after the first has taken writes.
    Invited(NodeId),
}

#[derive(Debug, thiserror::Error)]
enum Hindrance {
    #[error("no replica that may stand is online")]
    NoHeir,
    #[error("no majority of voters can be reached")]
    NoMajority,
    #[error("no replica has done so in time")]
    TimedOut,
}

impl Bus {
    pub(crate) fn step_down(&mut self) {
        if self.settings.fast_failover && self.topology.me().is_voter() {
            let heir = Heir::Sought(self.start_roll_call());
            self.failover.step_down.get_or_insert(StepDown { began: self.now, heir });
        } else {
            self.outbox.push_after_table(Effect::MayExit);
        }
    }

    pub(crate) fn run_step_down(&mut self) {
        let Some(step_down) = self.failover.step_down else { return };
        if self.topology.me().is_master() {
            let Err(hindrance) = self.hand_over_role(step_down) else { return };
            warn!("This master leaves without a replica taking over: {hindrance}");
            self.prolong_pause();
        } else if !self.outbox.is_saved_as_replica() {
            return;
        }
        self.failover.step_down = None;
        self.outbox.push_after_table(Effect::MayExit);
    }

    fn hand_over_role(&mut self, StepDown { began, heir }: StepDown) -> Result<(), Hindrance> {
        let waited = self.now.since(began);
        match heir {
            _ if waited > TIME_LIMIT => Err(Hindrance::TimedOut),
            _ if !self.state.has_majority() => Err(Hindrance::NoMajority),
            Heir::Invited(id) => self.open_link_to(id).map(drop).ok_or(Hindrance::NoHeir),
            Heir::Sought(roll_call) => {
                if let Some(id) = self.choose_heir(roll_call, waited)? {
                    info!("Asking replica {id} to take over");
                    self.send_to_each(&[id], Body::ManualFailoverStart);
                    self.failover.step_down = Some(StepDown { began, heir: Heir::Invited(id) });
                }
                Ok(())
            }
        }
    }

    /// The furthest of those that answer promptly, or else the first to answer.
    fn choose_heir(
        &mut self,
        roll_call: RollCall,
        waited: Duration,
    ) -> Result<Option<NodeId>, Hindrance> {
        let able = (self.contenders(self.id()))
            .filter(|node| self.fails_fast(node) && self.open_link_to(node.id).is_some());
        let able: Vec<_> = able.map(|node| node.id).collect();
        let is_complete = self.have_all_answered(roll_call, &able);
        let online = (able.iter().map(|&id| &self.topology[id])).filter(|node| {
            self.has_answered(roll_call, node) && node.status.contains(Status::STREAMING)
        });
        match online.max_by_key(|node| node.offset) {
            None if is_complete => Err(Hindrance::NoHeir),
            best => Ok(best.map(|node| node.id).filter(|_| is_complete || waited >= TICK)),
        }
    }

    pub(super) fn on_invitation(&mut self, master: NodeId) {
        if self.settings.fast_failover
            && !self.settings.replica_no_failover
            && self.replication.stream == Stream::Flowing
        {
            info!("This node's master is leaving, and asks it to take over");
            self.start_manual_failover(master, Urgency::Coordinated);
        }
    }
}
