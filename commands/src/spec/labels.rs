//! The labels of a command: flags for the server, categories for ACLs and tips for clients.

bitflags::bitflags! {
    /// Redis's command flags, with the names and in the order that COMMAND shows.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1 << 0;
        const READONLY = 1 << 1;
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        /// May leave a [`Wait`](crate::Wait).
        const BLOCKING = 1 << 6;
        /// Allowed while the data loads.
        const LOADING = 1 << 7;
        /// Allowed on a replica that serves no stale data.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        /// Acts as if ASKING came before it.
        const ASKING = 1 << 11;
        const FAST = 1 << 12;
        const NO_AUTH = 1 << 13;
        /// Reaches replicas without being a write, so a pause of writes holds it too.
        const MAY_REPLICATE = 1 << 14;
        /// Its keys may be none.
        const NO_MANDATORY_KEYS = 1 << 15;
        const NO_ASYNC_LOADING = 1 << 16;
        const NO_MULTI = 1 << 17;
        /// A first key, a last key and a step cannot describe its keys.
        const MOVABLEKEYS = 1 << 18;
        const ALLOW_BUSY = 1 << 19;
        /// As quick as a fast command, though Redis does not call it one.
        const BRIEF = 1 << 20;
        /// Moves keys that it does not name to another database.
        const MOVES_EVERY_KEY = 1 << 21;
    }
}

impl Flags {
    /// Those that COMMAND does not show.
    pub(crate) const HIDDEN: Self =
        Self::MAY_REPLICATE.union(Self::BRIEF).union(Self::MOVES_EVERY_KEY);
}

/// Joins [`Flags`] in a constant, where `|` cannot be used.
macro_rules! flags {
    ($($flag:ident)|+) => { $crate::Flags::empty()$(.union($crate::Flags::$flag))+ };
}
pub(crate) use flags;

bitflags::bitflags! {
    /// ACL categories, with the names and in the order that COMMAND shows.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1 << 0;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Categories {
    pub(crate) fn implied_by(flags: Flags) -> Self {
        let when = |flag, categories| if flags.contains(flag) { categories } else { Self::empty() };
        let speed = if flags.contains(Flags::FAST) { Self::FAST } else { Self::SLOW };
        speed
            | when(Flags::READONLY, Self::READ)
            | when(Flags::WRITE, Self::WRITE)
            | when(Flags::BLOCKING, Self::BLOCKING)
            | when(Flags::PUBSUB, Self::PUBSUB)
            | when(Flags::ADMIN, Self::ADMIN | Self::DANGEROUS)
    }
}

/// Tells a cluster client where to send a command and what to make of the replies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tip(pub &'static str);

impl Tip {
    pub const OUTPUT_VARIES: Self = Self("nondeterministic_output");
    pub const ORDER_VARIES: Self = Self("nondeterministic_output_order");

    pub const TO_ALL_NODES: Self = Self("request_policy:all_nodes");
    pub const TO_ALL_SHARDS: Self = Self("request_policy:all_shards");
    pub const SPLIT_BY_SLOT: Self = Self("request_policy:multi_shard");
    pub const SPECIAL_REQUEST: Self = Self("request_policy:special");

    pub const ALL_MUST_SUCCEED: Self = Self("response_policy:all_succeeded");
    pub const ONE_MUST_SUCCEED: Self = Self("response_policy:one_succeeded");
    pub const ALL_MUST_BE_TRUE: Self = Self("response_policy:agg_logical_and");
    pub const TAKE_SUM: Self = Self("response_policy:agg_sum");
    pub const TAKE_MINIMUM: Self = Self("response_policy:agg_min");
    pub const SPECIAL_RESPONSE: Self = Self("response_policy:special");
}
