//! What must hold at every step, judged by what nodes send, save and become.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Sim;
use crate::topology::Epoch;
use crate::wire::{Body, Extension, Header, MessageFlags};
use crate::{Message, NodeId, NodesConf, RoleChange};

#[derive(Default)]
pub struct Checks {
    /// By epoch and voter.
    votes: BTreeMap<(Epoch, usize), Vote>,
    /// By epoch and candidate.
    bids: BTreeMap<(Epoch, usize), Bid>,
    /// Those by election. A takeover asks nobody and promises nothing.
    pub promotions: Vec<Promotion>,
    /// The current epoch that each host had at its last step, in which life and under which name.
    current_epochs: BTreeMap<usize, ((u32, NodeId), Epoch)>,
    /// The greatest config epoch that each node has announced as a master with slots.
    claimed_epochs: BTreeMap<NodeId, Epoch>,
    /// Where the data of each node came from, when it last spoke as a master with slots.
    origins: BTreeMap<NodeId, usize>,
    /// The master that has asked each replica to take over, unless an operator has since forced it.
    pub(super) invitations: BTreeMap<usize, usize>,
    /// Hosts that every other has had the time to take for another program.
    pub(super) foreigners: BTreeSet<usize>,
}

impl Checks {
    pub(super) fn forget_step_down(&mut self, host: usize) {
        self.invitations.retain(|heir, master| ![*heir, *master].contains(&host));
    }
}

#[derive(Clone, Copy)]
struct Vote {
    candidate: usize,
    at: Duration,
    voter_life: u32,
}

#[derive(Clone, Copy, Debug)]
struct Bid {
    /// The master to be replaced, and the epoch of its claim.
    target: (NodeId, Epoch),
    is_forced: bool,
    is_hasty: bool,
    at: Duration,
}

impl Promotion {
    pub fn is_hasty(&self) -> bool {
        self.bid.is_hasty
    }
}

#[derive(Clone, Debug)]
pub struct Promotion {
    pub host: usize,
    pub epoch: Epoch,
    bid: Bid,
    /// The voters that the winner knew of.
    electorate: BTreeSet<NodeId>,
}

impl Sim {
    pub(super) fn check_message(&mut self, from: usize, to: usize, message: &Message) {
        let Header { sender, current_epoch, claim, flags, .. } = &*message.header;
        let saved = self.hosts[from].conf.as_ref();
        let is_our_own = match &message.body {
            Body::Offer(_) | Body::Verdict(..) => true,
            Body::ManualFailoverStart => claim.master.is_none(),
            Body::Heartbeat(heartbeat) => heartbeat.extensions.iter().any(|it| {
                matches!(
                    it,
                    Extension::Status(_) | Extension::OpenSlots(_) | Extension::Consignments(_)
                )
            }),
            _ => false,
        };
        let is_foreign = self.checks.foreigners.contains(&to);
        assert!(!(is_our_own && is_foreign), "host {from} speaks Slotwise to host {to}");
        match message.body {
            Body::ManualFailoverStart if is_our_own => _ = self.checks.invitations.insert(to, from),
            Body::Vote => {
                let is_saved = saved.is_some_and(|conf| conf.last_vote_epoch >= *current_epoch);
                assert!(is_saved, "host {from} sent an unsaved vote");
                let vote = Vote { candidate: to, at: self.now, voter_life: self.hosts[from].life };
                let earlier = self.checks.votes.insert((*current_epoch, from), vote);
                assert!(earlier.is_none(), "host {from} voted twice in epoch {current_epoch}");
            }
            Body::VoteRequest => {
                let is_saved = saved.is_some_and(|conf| conf.current_epoch >= *current_epoch);
                assert!(is_saved, "host {from} stood in an unsaved epoch");
                let target = (claim.master.expect("only a replica stands"), claim.epoch);
                let bid = Bid {
                    target,
                    is_forced: flags.contains(MessageFlags::FORCE_ACK),
                    is_hasty: self.bus(from).failover.is_hasty(),
                    at: self.now,
                };
                if self.checks.bids.insert((*current_epoch, from), bid).is_none() && bid.is_hasty {
                    self.check_confirmed_writes(from, target.0);
                }
            }
            Body::Heartbeat(_) if claim.master.is_none() && !claim.slots.is_empty() => {
                let earlier = self.checks.claimed_epochs.insert(*sender, claim.epoch);
                assert!(earlier <= Some(claim.epoch), "the config epoch of host {from} fell");
                if self.is_master(from) {
                    self.checks.origins.insert(*sender, self.hosts[from].data.origin);
                }
            }
            _ => {}
        }
    }

    pub(super) fn check_promotion(&mut self, host: usize, master: NodeId, was_streaming: bool) {
        let epoch = self.bus(host).topology.me().config_epoch;
        let bid = self.checks.bids.get(&(epoch, host)).copied();
        self.ledger.excuse_uninformed(host);
        let origin = self.hosts[host].data.origin;
        let is_foreign = self.checks.origins.get(&master).is_some_and(|it| *it != origin);
        let is_forced = bid.is_none_or(|bid| bid.is_forced);
        assert!(is_forced || !is_foreign, "host {host} won with the data of another shard");
        let is_blind_takeover = bid.is_none() && !was_streaming;
        if is_foreign || is_blind_takeover {
            let occupied = self.hosts[host].data.occupied();
            self.ledger.excuse(&self.view(host, host).slots.union(&occupied));
        }
        let Some(bid) = bid else { return };
        let voters = self.bus(host).topology.select(|node| node.is_voter());
        let electorate = voters.into_iter().chain([master]).collect();
        let promotion = Promotion { host, epoch, bid, electorate };
        for earlier in &self.checks.promotions {
            // Majorities of different electorates need not overlap: a master that was replaced
            // without hearing of it votes on one side of a partition, its successor on the other.
            let is_rival = earlier.epoch == epoch && earlier.electorate == promotion.electorate;
            assert!(!is_rival, "hosts {} and {host} both won epoch {epoch}", earlier.host);
            assert!(!self.is_one_failure(earlier, &promotion), "{earlier:?} and {promotion:?}");
        }
        if let Some(&leaver) = self.checks.invitations.get(&host).filter(|_| bid.is_forced) {
            let [ours, theirs] = [host, leaver].map(|it| self.hosts[it].data.offset);
            assert_eq!(ours, theirs, "host {leaver} lost writes in stepping down");
        }
        self.checks.invitations.remove(&host);
        self.checks.promotions.push(promotion);
    }

    /// Unless the candidate had to do without a sibling, it has all that WAIT has confirmed there.
    fn check_confirmed_writes(&self, candidate: usize, master: NodeId) {
        let is_sibling = |&host: &usize| {
            let process = self.process(host);
            matches!(process.role, RoleChange::Replica { master: it, .. } if it == master)
                && process.replication.synced_with == Some(master)
                && self
                    .bus(candidate)
                    .contenders(master)
                    .any(|it| it.id == self.id(host) && it.refused_at.is_none())
        };
        for sibling in self.running().filter(is_sibling) {
            let (confirmed, ours) =
                (self.process(sibling).confirmed_offset, self.hosts[candidate].data.offset);
            assert!(
                confirmed <= ours,
                "host {candidate} lacks writes that host {sibling} confirmed"
            );
        }
    }

    /// A master that has invited a replica takes no write once that has begun to catch up.
    pub(super) fn check_resumption(&self, host: usize) {
        let is_leaving = self.checks.invitations.values().any(|master| *master == host);
        assert!(!(is_leaving && self.is_master(host)), "host {host} resumes writes as it leaves");
    }

    /// Whether two replicas were elected for one failure of their master. A voter that hears
    /// nothing from the first for two node timeouts, or restarts, rightly sees a second failure.
    fn is_one_failure(&self, first: &Promotion, second: &Promotion) -> bool {
        let vote_for = |winner: &Promotion, voter| {
            let vote = self.checks.votes.get(&(winner.epoch, voter));
            vote.filter(|vote| vote.candidate == winner.host)
        };
        // Less a tenth for drift. A voter decides between the request and the sending of its vote.
        let window = self.settings.timeouts(2) * 9 / 10;
        let backed_both = |voter: usize| {
            vote_for(first, voter).zip(vote_for(second, voter)).is_some_and(|(a, b)| {
                a.voter_life == b.voter_life
                    && a.at.max(b.at) - first.bid.at.min(second.bid.at) < window
            })
        };
        first.bid.target == second.bid.target
            && first.host != second.host
            && !(first.bid.is_forced || second.bid.is_forced)
            && (0..self.hosts.len()).any(backed_both)
    }

    pub(super) fn check_epochs(&mut self, host: usize) {
        let topology = &self.bus(host).topology;
        let (identity, epoch) =
            ((self.hosts[host].life, topology.my_id()), topology.current_epoch());
        assert!(topology.me().config_epoch <= epoch, "host {host} is ahead of its current epoch");
        if let Some((was, earlier)) = self.checks.current_epochs.insert(host, (identity, epoch)) {
            assert!(was != identity || earlier <= epoch, "the current epoch of host {host} fell");
        }
    }

    pub(super) fn check_saved_epochs(&self, host: usize, new: &NodesConf) {
        if let Some(old) = self.hosts[host].conf.as_ref().filter(|old| old.my_id == new.my_id) {
            assert!(old.current_epoch <= new.current_epoch, "host {host} saved a lower epoch");
            assert!(old.last_vote_epoch <= new.last_vote_epoch, "host {host} forgot a vote");
        }
    }
}
