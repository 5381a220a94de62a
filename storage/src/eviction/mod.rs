//! Which keys go when memory is short.
//!
//! ```text
//! Stamp     42 bits in each entry: when it was last used, and how much
//! Meter     one for each shard: updates stamps by the policy's rule, and says how cold one is
//! Victims   one for each database: the coldest of a sample, in the order in which they go
//! ```
//!
//! The budget is the node's, so a shard evicts nothing of its own accord. It tells its caller the
//! [`Coldness`] of its next victim, and evicts that key when asked.

mod lrfu;
mod meter;
mod settings;
mod stamp;
mod victims;

use std::time::Duration;

pub(crate) use self::lrfu::Turnover;
pub(crate) use self::meter::Meter;
pub(crate) use self::settings::Candidates;
pub use self::settings::{EvictionPolicy, EvictionSettings};
pub(crate) use self::stamp::Stamp;
pub(crate) use self::victims::{Population, Victim, Victims};

/// How little a key would be missed: the greater goes first. Values compare between the shards of
/// a node, if they were asked for at about the same time and under the same settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Coldness(pub u64);

/// What a client can learn of a key's use. The policy decides which of the two that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Idle(Duration),
    /// The logarithmic counter of the LFU policies.
    Frequency(u8),
}
