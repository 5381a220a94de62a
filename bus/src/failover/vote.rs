//! A voter's answer to a replica that stands for election.

use tracing::{info, warn};

use crate::topology::Epoch;
use crate::wire::{Body, Header, MessageFlags};
use crate::{Bus, NodeId};

/// The candidate is not told: silence is the only no.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("its master is unknown")]
    UnknownMaster,
    #[error("its slots are held at a newer epoch")]
    Superseded,
    #[error("the cluster has moved on to epoch {0}")]
    StaleEpoch(Epoch),
    #[error("this node has already voted in that epoch")]
    AlreadyVoted,
    #[error("its master is up")]
    MasterIsUp,
    #[error("its sibling {0} has just had this node's vote")]
    SiblingHadVote(NodeId),
}

impl Bus {
    pub(crate) fn on_vote_request(&mut self, request: &Header) {
        let (candidate, epoch) = (request.sender, request.current_epoch);
        if request.claim.master == Some(self.id()) {
            self.keep_yielding();
        }
        if !self.topology.me().is_voter() {
            return;
        }
        match self.weigh(request) {
            Ok(master) => {
                info!("Voting for node {candidate} in epoch {epoch}");
                self.topology.record_vote();
                self.topology[master].last_vote = Some((candidate, self.now));
                self.send_when_saved(candidate, Body::Vote);
            }
            Err(refusal) => warn!("No vote for node {candidate} in epoch {epoch}: {refusal}"),
        }
    }

    /// Returns the master that the candidate may replace.
    fn weigh(&mut self, request: &Header) -> Result<NodeId, Refusal> {
        // Without the UPDATE, a replica that missed its master's last epoch could never win.
        if self.correct(request.sender, &request.claim) {
            return Err(Refusal::Superseded);
        }
        let current_epoch = self.topology.current_epoch();
        if request.current_epoch < current_epoch {
            return Err(Refusal::StaleEpoch(current_epoch));
        }
        if self.topology.last_vote_epoch() == current_epoch {
            return Err(Refusal::AlreadyVoted);
        }
        let master = request.claim.master.and_then(|master| self.topology.get(master));
        let master = master.ok_or(Refusal::UnknownMaster)?;
        if request.flags.contains(MessageFlags::FORCE_ACK) {
            return Ok(master.id);
        }
        let has_failed =
            if master.id == self.id() { self.guard.is_yielding() } else { master.failed };
        match master.last_vote {
            _ if !has_failed => Err(Refusal::MasterIsUp),
            Some((sibling, at))
                if sibling != request.sender && self.now.since(at) < self.settings.timeouts(2) =>
            {
                Err(Refusal::SiblingHadVote(sibling))
            }
            _ => Ok(master.id),
        }
    }
}
