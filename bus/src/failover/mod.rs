//! Replacing a master with one of its replicas.

mod election;
mod guard;
mod manual;
mod migration;
mod role;
mod vote;

pub use guard::Guard;
pub use manual::Urgency;

use self::election::{Election, Stall};
use self::manual::Manual;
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
    manual: Option<Manual>,
    pauses: u64,
}

impl Failover {
    pub fn new(topology: &Topology) -> Self {
        let lineage = topology.me().role.master().into_iter().collect();
        Self { lineage, election: Election::Idle, stall: None, manual: None, pauses: 0 }
    }
}
