//! Replacing a master with one of its replicas.

mod election;
mod guard;
mod haste;
mod manual;
mod migration;
mod role;
mod step_down;
mod vote;

use std::collections::BTreeMap;

use slotwise_protocol::UnixMillis;

pub use guard::Guard;
pub use manual::Urgency;

use self::election::{Election, Stall};
use self::haste::Haste;
use self::manual::Manual;
use self::step_down::StepDown;
use crate::NodeId;
use crate::topology::Topology;

#[derive(Debug)]
pub struct Failover {
    /// The masters whose data is our shard's: the present one, and those that it replaced while
    /// we were a replica.
    lineage: Vec<NodeId>,
    election: Election,
    /// The last reason that we logged for not having won.
    stall: Option<Stall>,
    haste: Haste,
    manual: Option<Manual>,
    step_down: Option<StepDown>,
    pauses: u64,
    /// The slots that our master has stopped claiming may be on offer, and then nobody else's yet.
    pub may_have_missed_offer: bool,
    /// Since when each master has had no replica.
    orphans: BTreeMap<NodeId, UnixMillis>,
}

impl Failover {
    pub fn new(topology: &Topology) -> Self {
        let lineage = topology.me().role.master().into_iter().collect();
        let (stall, haste, manual, step_down, pauses, may_have_missed_offer, orphans) =
            Default::default();
        Self {
            lineage,
            election: Election::Idle,
            stall,
            haste,
            manual,
            step_down,
            pauses,
            may_have_missed_offer,
            orphans,
        }
    }

    pub fn is_canvassing(&self) -> bool {
        matches!(self.election, Election::Canvassing { .. })
    }
}
