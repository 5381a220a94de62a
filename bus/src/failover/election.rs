//! A replica's bid to replace its master.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::info;

use super::haste::{self, Haste};
use crate::topology::{Epoch, Node};
use crate::wire::{Body, Header};
use crate::{Bus, NodeId, Settings};

/// Time for the FAIL to reach the voters. Up to as much again is added at random.
const BASE_DELAY_MS: u64 = 500;
const DELAY_PER_SIBLING: Duration = Duration::from_secs(1);
const DELAY_PER_SHARD: Duration = Duration::from_millis(500);
const MIN_TERM: Duration = Duration::from_secs(2);
/// How long votes that are on their way may still arrive once a later epoch has been won.
const GRACE: Duration = Duration::from_millis(500);

/// Each phase owns its data, so votes from a lost election cannot be counted in the next one.
#[derive(Debug)]
pub(super) enum Election {
    Idle,
    Waiting {
        rank: u32,
        start_at: UnixMillis,
    },
    Canvassing {
        epoch: Epoch,
        voters: BTreeSet<NodeId>,
        expires_at: UnixMillis,
        retry_at: UnixMillis,
    },
    Lost {
        retry_at: UnixMillis,
    },
}

/// Why a replica has not replaced its failed master.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Stall {
    #[error("cluster-replica-no-failover is set")]
    Forbidden,
    #[error("it has not synced with its master")]
    NotSynced,
    #[error("its data is older than cluster-replica-validity-factor allows")]
    DataTooOld,
    #[error("its election expired with {votes} of the {needed} votes needed")]
    Expired { votes: usize, needed: usize },
}

fn term(settings: &Settings) -> Duration {
    settings.timeouts(2).max(MIN_TERM)
}

/// The time from the start of one election to the scheduling of the next.
pub(super) fn retry_period(settings: &Settings) -> Duration {
    term(settings).saturating_mul(2)
}

impl Bus {
    pub(crate) fn run_election(&mut self) {
        let is_forced = self.failover.is_forced();
        let is_called_for = |master: &Node| (master.failed || is_forced) && master.is_voter();
        if !self.topology.my_master().is_some_and(is_called_for) {
            self.failover.election = Election::Idle;
            (self.failover.stall, self.failover.haste) = Default::default();
            return;
        }
        if let Some(stall) = self.disqualification().filter(|_| !is_forced) {
            self.failover.election = Election::Idle;
            return self.log_stall(stall);
        }
        match self.failover.election {
            Election::Idle => self.schedule(),
            Election::Lost { retry_at } if self.now >= retry_at => self.schedule(),
            Election::Canvassing { .. } => self.count_votes(),
            Election::Waiting { .. } | Election::Lost { .. } => {}
        }
        self.canvass_when_due();
    }

    fn disqualification(&self) -> Option<Stall> {
        let settings = &self.settings;
        // The master was bound to be silent for a node timeout before it was declared failed.
        let age =
            self.now.since(self.replication.last_contact).saturating_sub(settings.node_timeout);
        let factor = settings.replica_validity_factor;
        let max_age = settings.repl_ping_replica_period.saturating_add(settings.timeouts(factor));
        if settings.replica_no_failover {
            Some(Stall::Forbidden)
        } else if self.offset().is_none() {
            Some(Stall::NotSynced)
        } else {
            (factor > 0 && age > max_age).then_some(Stall::DataTooOld)
        }
    }

    fn schedule(&mut self) {
        let (rank, shards_ahead) = (self.rank(), self.failed_shards_ahead());
        self.prepare_haste(shards_ahead);
        let delay = Duration::from_millis(BASE_DELAY_MS + self.rng.u64(..BASE_DELAY_MS))
            + DELAY_PER_SIBLING * rank
            + DELAY_PER_SHARD * shards_ahead;
        self.failover.election = Election::Waiting { rank, start_at: self.now + delay };
        if self.failover.manual.is_none() {
            info!("An election starts within {} ms (rank {rank})", delay.as_millis());
            // Our siblings rank themselves by our offset.
            self.announce_to(&self.topology.shard_mates());
        }
    }

    /// How many siblings should stand before us: those with more data, or as much and a smaller ID.
    fn rank(&self) -> u32 {
        let ours = (self.offset().unwrap_or(0), Reverse(self.id()));
        let rivals = self.contenders(self.topology.my_leader().id).filter(|it| it.id != self.id());
        rivals.filter(|rival| (rival.offset, Reverse(rival.id)) > ours).count() as u32
    }

    /// Shards that fail together take turns, because an epoch has only one winner.
    pub(super) fn failed_shards_ahead(&self) -> u32 {
        let ours = self.topology.my_leader().id;
        let failed = self.topology.voters().filter(|it| it.failed || self.seems_crashed(it));
        let earlier = failed.take_while(|master| master.id < ours);
        earlier.filter(|master| self.contenders(master.id).next().is_some()).count() as u32
    }

    pub(crate) fn contenders(&self, master: NodeId) -> impl Iterator<Item = &Node> {
        self.topology.replicas_of(master).filter(|node| !node.no_failover && !node.failed)
    }

    fn canvass_when_due(&mut self) {
        let Election::Waiting { rank, start_at } = self.failover.election else { return };
        let fallen_by = self.rank().saturating_sub(rank);
        let (rank, start_at) = (rank + fallen_by, start_at + DELAY_PER_SIBLING * fallen_by);
        self.failover.election = Election::Waiting { rank, start_at };
        if self.now >= start_at || self.failover.manual.is_some() {
            self.canvass(term(&self.settings), retry_period(&self.settings));
        } else if self.may_stand_at_once() {
            info!("Standing at once: the master has crashed, and no sibling is further");
            let master = self.topology.my_leader().id;
            self.send_to_each(&self.topology.select(|it| it.is_voter()), Body::Fail(master));
            self.failover.haste = Haste::Standing;
            self.canvass(haste::TERM, haste::TERM);
        }
    }

    fn canvass(&mut self, term: Duration, retry_period: Duration) {
        let epoch = self.topology.open_epoch();
        info!("Asking for votes in epoch {epoch}");
        self.failover.election = Election::Canvassing {
            epoch,
            voters: BTreeSet::new(),
            expires_at: self.now + term,
            retry_at: self.now + retry_period,
        };
        for id in self.topology.select(|_| true) {
            self.send_when_saved(id, Body::VoteRequest);
        }
    }

    pub(crate) fn on_vote(&mut self, vote: &Header) {
        if let Election::Canvassing { epoch, voters, .. } = &mut self.failover.election
            && vote.current_epoch == *epoch
        {
            voters.insert(vote.sender);
        }
    }

    fn count_votes(&mut self) {
        let Election::Canvassing { epoch, ref voters, expires_at, retry_at } =
            self.failover.election
        else {
            return;
        };
        let needed = self.topology.quorum();
        if voters.len() < needed && self.now <= expires_at {
            return;
        }
        let votes = self.topology.voters().filter(|voter| voters.contains(&voter.id)).count();
        if self.now > expires_at {
            self.failover.election = Election::Lost { retry_at };
            self.failover.haste = Haste::Spent;
            self.log_stall(Stall::Expired { votes, needed });
        } else if votes >= needed {
            info!("Won the election of epoch {epoch}: this node is now a master");
            self.promote(epoch);
        }
    }

    /// A master has a new config epoch, which may show that waiting out our election is in vain.
    pub(crate) fn note_rival_epoch(&mut self, master: NodeId, taken: Epoch) {
        let is_ours = master == self.topology.my_leader().id;
        match &mut self.failover.election {
            // We asked with an outdated claim, or for the epoch that another has won.
            Election::Canvassing { .. } | Election::Lost { .. } if is_ours => {
                self.failover.election = Election::Idle;
            }
            Election::Canvassing { epoch, .. } if taken == *epoch => {
                self.failover.election = Election::Idle;
            }
            Election::Canvassing { epoch, expires_at, retry_at, .. } if taken > *epoch => {
                *expires_at = (self.now + GRACE).min(*expires_at);
                *retry_at = *expires_at;
            }
            _ => {}
        }
    }

    fn log_stall(&mut self, stall: Stall) {
        if self.failover.stall.replace(stall) != Some(stall) {
            info!("This replica cannot replace its master: {stall}");
        }
    }
}
