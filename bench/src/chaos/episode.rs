//! One fault in full. It names roles instead of nodes, so that it depends on the seed alone.

use std::cmp::Reverse;
use std::time::Duration;

use slotwise_protocol::SlotSet;

use super::health::Shard;
use super::network::{Cut, Firewall};

/// The states that an export passes through, at the least.
pub const STAGES: [&str; 5] =
    ["connecting", "snapshotting", "replicating", "failover-paused", "failover-granted"];

#[derive(Clone, Debug, PartialEq)]
pub enum Episode {
    Strike(Seat, Strike),
    LaggingCrash { laggard: Seat, hold: Hold },
    Rolling { first: usize },
    Failover(Seat),
    Migration(Move),
    Load(Duration),
}

/// Place 0 is the shard's master, and the others go round its replicas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seat {
    pub shard: usize,
    pub place: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strike {
    pub blow: Blow,
    pub hold: Hold,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blow {
    Kill,
    Term,
    Pause,
    Cut(Firewall, Shape),
}

/// A mask has a bit for each node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// The victim and the replicas in the mask are parted from all other nodes.
    Whole { company: u64 },
    /// The victim is parted from the nodes in the mask, and still reaches the others.
    Partial { from: u64 },
}

/// How long a fault lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hold {
    For(Duration),
    UntilReplaced,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Move {
    /// The one that has more slots is the source.
    pub shards: [usize; 2],
    /// Where among the source's slots the moving ones begin, from 0 to 1.
    pub offset: f64,
    pub slots: usize,
    pub upset: Option<(Moment, Upset)>,
}

/// This long after the source has reached the stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    /// A position in [`STAGES`].
    pub stage: usize,
    pub delay: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Upset {
    Cancel,
    Failover(Seat),
    Strike(Seat, Strike),
}

impl Episode {
    /// The slots that it puts most at risk.
    pub fn focus(&self, shards: &[Shard]) -> SlotSet {
        match self {
            Self::Strike(seat, _)
            | Self::LaggingCrash { laggard: seat, .. }
            | Self::Failover(seat) => shards[seat.shard].slots.clone(),
            Self::Migration(planned) => planned.resolve(shards).1,
            Self::Rolling { .. } | Self::Load(_) => SlotSet::EMPTY,
        }
    }
}

impl Move {
    /// The source's and the target's shard, and the slots. The source keeps half of its own or more.
    pub fn resolve(&self, shards: &[Shard]) -> ([usize; 2], SlotSet) {
        let mut ends = self.shards;
        ends.sort_by_key(|&shard| Reverse(shards[shard].slots.len()));
        let owned = &shards[ends[0]].slots;
        let count = self.slots.min(owned.len() / 2);
        let skipped = (self.offset * (owned.len() - count) as f64) as usize;
        (ends, owned.iter().skip(skipped).take(count).collect())
    }
}

impl Shape {
    pub fn cut(self, victim: usize, firewall: Firewall, masters: &[usize], nodes: usize) -> Cut {
        let has = |mask: u64, node: usize| mask >> node & 1 == 1;
        let (near, far) = match self {
            Self::Whole { company } => (0..nodes)
                .partition(|&it| it == victim || has(company, it) && !masters.contains(&it)),
            Self::Partial { from } => {
                let others = Vec::from_iter((0..nodes).filter(|&it| it != victim));
                let one_at_least = others[(from >> 32) as usize % others.len()];
                let far = others.into_iter().filter(|&it| has(from, it) || it == one_at_least);
                (vec![victim], far.collect())
            }
        };
        Cut { near, far, firewall }
    }
}
