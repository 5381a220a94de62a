//! Standing for election without the fixed delay, after a master's crash.
//!
//! The delay gives the FAIL time to spread and the siblings time to compare offsets. Here the
//! candidate sends the FAIL ahead of its request, and asks each live sibling where its stream ended.
//! A stream that has ended confirms no more writes, so the furthest holds all that WAIT has confirmed.

use std::cmp::Reverse;
use std::time::Duration;

use slotwise_protocol::UnixMillis;

use crate::membership::RollCall;
use crate::topology::Node;
use crate::{Bus, Stream};

/// A hasty bid may split the vote with another shard's, so it soon gives way to an ordinary one.
pub const TERM: Duration = Duration::from_millis(500);
/// How long each shard before ours may hold us up while none of them is replaced.
const PATIENCE_PER_SHARD: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Haste {
    #[default]
    Untried,
    Preparing {
        siblings: RollCall,
        shards_ahead: u32,
        /// When that count last changed.
        since: UnixMillis,
    },
    Standing,
    /// An election for this failure has expired.
    Spent,
}

#[cfg(test)]
impl super::Failover {
    pub fn is_hasty(&self) -> bool {
        self.haste == Haste::Standing
    }
}

impl Bus {
    pub(super) fn prepare_haste(&mut self, shards_ahead: u32) {
        if self.failover.haste != Haste::Spent {
            let siblings = self.start_roll_call();
            self.failover.haste = Haste::Preparing { siblings, shards_ahead, since: self.now };
        }
    }

    pub(super) fn may_stand_at_once(&mut self) -> bool {
        let Haste::Preparing { siblings, shards_ahead, since } = self.failover.haste else {
            return false;
        };
        if !self.seems_crashed(self.topology.my_leader()) || !self.is_furthest(siblings) {
            return false;
        }
        let ahead = self.failed_shards_ahead();
        let since = if ahead == shards_ahead { since } else { self.now };
        self.failover.haste = Haste::Preparing { siblings, shards_ahead: ahead, since };
        self.now.since(since) >= PATIENCE_PER_SHARD * ahead
    }

    /// FAIL can outlast its cause, as for a master that has given way and replicates already.
    fn seems_alive(&self, node: &Node) -> bool {
        let has_spoken = self.now.since(node.heard_at) < self.settings.node_timeout;
        !self.seems_crashed(node) && (has_spoken || !node.failed)
    }

    fn is_furthest(&mut self, roll_call: RollCall) -> bool {
        let siblings = self.topology.replicas_of(self.topology.my_leader().id);
        let rivals = siblings.filter(|it| it.id != self.id() && !it.no_failover);
        let live: Vec<_> = rivals.filter(|it| self.seems_alive(it)).map(|it| it.id).collect();
        let ours = (self.offset().unwrap_or(0), Reverse(self.id()));
        self.have_all_answered(roll_call, &live)
            && self.replication.stream == Stream::Ended
            && live.iter().all(|&id| {
                self.topology[id].final_offset.is_some_and(|theirs| (theirs, Reverse(id)) < ours)
            })
    }
}
