//! The restart guard.
//!
//! A master that restarts before anyone notices may come back empty, or from an old snapshot, and
//! its replicas would copy that. So it serves nothing and gives no sync until they have told it
//! their offsets. If one is ahead, it declares itself failed and votes for its own replacement.

use std::time::Duration;

use slotwise_protocol::UnixMillis;
use tracing::{info, warn};

use super::election::retry_period;
use crate::topology::{Node, Topology};
use crate::wire::Body;
use crate::{Bus, Effect, Settings};

/// How long we listen for any replica. One that is not known to have failed gets a node timeout.
const MIN_WAIT: Duration = Duration::from_secs(2);
/// The FAIL is repeated for peers that had no link yet, or have since cleared it.
const NOTICE_PERIOD: Duration = Duration::from_millis(500);
/// What a replica's wait for its turn may add to the time between two of its elections.
const ELECTION_SLACK: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    Loading,
    Listening {
        loaded: u64,
        since: UnixMillis,
    },
    /// `last_bid` is when we began to yield or, since then, a replica last asked for votes.
    Yielding {
        loaded: u64,
        last_bid: UnixMillis,
        next_notice: UnixMillis,
    },
    Open,
}

impl Guard {
    pub fn new(topology: &Topology, settings: &Settings) -> Self {
        if Self::applies(topology, settings) { Self::Loading } else { Self::Open }
    }

    fn applies(topology: &Topology, settings: &Settings) -> bool {
        let may_have_heirs = heirs(topology).chain(unheard(topology)).next().is_some();
        settings.restart_guard && topology.me().is_voter() && may_have_heirs
    }

    pub fn is_open(self) -> bool {
        self == Self::Open
    }

    pub(super) fn is_yielding(self) -> bool {
        matches!(self, Self::Yielding { .. })
    }
}

/// Our replicas that may stand for election.
fn heirs(topology: &Topology) -> impl Iterator<Item = &Node> {
    topology.replicas_of(topology.my_id()).filter(|node| !node.no_failover)
}

/// Any of these may have become our replica too lately for nodes.conf to say so.
fn unheard(topology: &Topology) -> impl Iterator<Item = &Node> {
    topology.peers().filter(|node| !node.is_voter() && !node.has_answered())
}

impl Bus {
    pub(crate) fn arm_guard(&mut self, loaded: u64) {
        if self.guard == Guard::Loading {
            self.guard = Guard::Listening { loaded, since: self.now };
        }
    }

    /// One of our replicas is standing, so it is worth waiting for.
    pub(super) fn keep_yielding(&mut self) {
        if let Guard::Yielding { last_bid, .. } = &mut self.guard {
            *last_bid = self.now;
        }
    }

    pub(crate) fn run_guard(&mut self) {
        self.guard = match self.guard {
            Guard::Open => return,
            _ if !Guard::applies(&self.topology, &self.settings) => Guard::Open,
            Guard::Loading => Guard::Loading,
            Guard::Listening { loaded, since } => self.listen(loaded, since),
            Guard::Yielding { loaded, last_bid, .. } if self.yields_in_vain(loaded, last_bid) => {
                warn!("No replica is taking over, so this master serves the data that it loaded");
                Guard::Open
            }
            yielding @ Guard::Yielding { .. } => yielding,
        };
        match &mut self.guard {
            Guard::Yielding { next_notice, .. } if self.now >= *next_notice => {
                *next_notice = self.now + NOTICE_PERIOD;
                self.send_to_each(&self.topology.select(|_| true), Body::Fail(self.id()));
            }
            Guard::Open => {
                self.outbox.push(Effect::AllowSync(true));
                self.table_is_stale = true;
                self.update_state();
            }
            _ => {}
        }
    }

    fn listen(&self, loaded: u64, since: UnixMillis) -> Guard {
        if let Some(heir) = self.heir_ahead_of(loaded) {
            let (id, offset) = (heir.id, heir.offset);
            warn!(
                "Giving way to replica {id}: it is at offset {offset}, and this master at {loaded}"
            );
            return Guard::Yielding { loaded, last_bid: self.now, next_notice: self.now };
        }
        let is_awaited = |heir: &Node| {
            let patience =
                if heir.failed { MIN_WAIT } else { self.settings.node_timeout.max(MIN_WAIT) };
            !heir.has_answered() && self.now.since(since) < patience
        };
        let is_early = self.now.since(since) < MIN_WAIT;
        if heirs(&self.topology).any(is_awaited)
            || is_early && unheard(&self.topology).next().is_some()
        {
            return self.guard;
        }
        info!("No replica is known to be ahead of the data that this master loaded");
        Guard::Open
    }

    fn heir_ahead_of(&self, loaded: u64) -> Option<&Node> {
        heirs(&self.topology).find(|heir| heir.has_answered() && heir.offset > loaded)
    }

    /// A replica that lets a whole round of elections pass has died, or its data is too old.
    fn yields_in_vain(&self, loaded: u64, last_bid: UnixMillis) -> bool {
        self.heir_ahead_of(loaded).is_none()
            || self.now.since(last_bid)
                > retry_period(&self.settings).saturating_add(ELECTION_SLACK)
    }
}
