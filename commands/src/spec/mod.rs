//! What is known of a command before it runs.

use slotwise_protocol::Args;

use crate::{Handler, NodeCommand};

pub struct Spec {
    /// In lower case. A subcommand's is `container|name`.
    pub name: &'static str,
    pub arity: Arity,
    pub flags: Flags,
    pub key_at: Option<usize>,
    pub action: Action,
}

/// How many arguments a command takes, counting its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arity {
    Exactly(usize),
    AtLeast(usize),
}

#[derive(Clone, Copy)]
pub enum Action {
    /// Runs on the shards of its keys, which may be none.
    OnKeys(Handler),
    /// Runs on every shard at once.
    OnKeyspace(Handler),
    Node(NodeCommand),
}

bitflags::bitflags! {
    /// Redis's command flags.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1 << 0;
        const READONLY = 1 << 1;
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        /// Allowed while the data loads.
        const LOADING = 1 << 6;
        /// Allowed on a replica that serves no stale data.
        const STALE = 1 << 7;
        const SKIP_MONITOR = 1 << 8;
        const SKIP_SLOWLOG = 1 << 9;
        /// Acts as if ASKING came before it.
        const ASKING = 1 << 10;
        const FAST = 1 << 11;
        const NO_AUTH = 1 << 12;
        /// Reaches replicas without being a write, so a pause of writes holds it too.
        const MAY_REPLICATE = 1 << 13;
        const NO_ASYNC_LOADING = 1 << 14;
        const NO_MULTI = 1 << 15;
        const ALLOW_BUSY = 1 << 16;
    }
}

impl Spec {
    /// The position of the only key, for a command that always has exactly one.
    #[inline]
    pub fn sole_key(&self) -> Option<usize> {
        self.key_at
    }

    /// The arguments that decide the command's slot: its keys, or its shard channels.
    pub fn keys<'a>(&self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.key_at.map(|at| args.at(at)).into_iter()
    }
}
