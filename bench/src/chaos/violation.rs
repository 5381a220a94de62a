//! The promises that a cluster can break. Each reads as one line.

use slotwise_protocol::Slot;

use super::ledger::Write;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("a write is lost outside the documented window: {0}")]
    Lost(Write),
    #[error("list {list} has lost element {id}, which it held before this fault")]
    LostEarlier { list: usize, id: u64 },
    #[error("list {list} holds element {id}, which was refused, removed or never sent")]
    Phantom { list: usize, id: u64 },
    #[error("list {list} holds element {id} twice")]
    Repeated { list: usize, id: u64 },
    #[error("list {list} holds element {id} after one that was written later")]
    Reordered { list: usize, id: u64 },
    #[error("replica {node} has caught up, but differs from its master in list {list}")]
    Diverged { node: usize, list: usize },
    #[error("node {node} answered a write with {reply}")]
    BadReply { node: usize, reply: String },
    #[error("nodes {} and {} both go on owning slot {slot}", nodes[0], nodes[1])]
    TwoOwners { slot: Slot, nodes: [usize; 2] },
    #[error("the cluster does not heal: {0}")]
    Unhealed(String),
    #[error("the slots are not in the shards where this fault should leave them")]
    MisplacedSlots,
    #[error("with no node at fault, {0}")]
    FalseAlarm(&'static str),
}
