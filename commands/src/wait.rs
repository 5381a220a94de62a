//! How a blocking command says that it has nothing to give yet.
//!
//! Its handler replies as it would inside MULTI, where nothing blocks, and leaves a [`Wait`] in its
//! call. A server that lets the client wait drops that reply, and runs the command again whenever
//! one of the keys changes, until a run leaves no `Wait`. If time runs out first, the reply is a
//! null array.

use std::ops::Range;

use slotwise_protocol::{OwnedArgs, UnixMillis};
use slotwise_storage::Kind;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wait {
    /// The positions of the awaited keys among the arguments.
    pub keys: Range<usize>,
    pub until: Until,
    /// `None` waits for ever.
    pub deadline: Option<UnixMillis>,
    /// The command for later runs, if not this one: XREAD's `$` must keep its present meaning. Its
    /// keys are at the same positions.
    pub resumed_as: Option<OwnedArgs>,
}

/// Which changes to a key are worth another run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    /// Those that leave it holding this kind of value.
    Holds(Kind),
    /// All, since the command fails once its key is gone.
    Changes,
}
