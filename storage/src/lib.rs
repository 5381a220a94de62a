//! A shard of the keyspace: slot tables, entries, expiry and eviction. No I/O and no clock.
//!
//! ```text
//! Keyspace   what a command sees: one database across the shards that its caller has locked
//! └ Shard    one worker's part of every database
//!   └ Database
//!     ├ Table, one for each slot    hash → handle
//!     └ Entries, in an arena        handle → key, value, expiry and use, side by side
//!       └ Value                     a string, or a collection that is packed or large
//! ```

mod allocator;
mod arena;
mod chunked;
mod database;
mod digest;
mod effects;
mod entry;
mod eviction;
mod key;
mod keyspace;
mod pager;
mod prefetch;
pub mod rdb;
mod shard;
mod table;
mod value;
mod watch;

pub use allocator::Allocator;
pub use database::{Census, Extent, SNAPSHOT_BUFFER_BYTES, SnapshotSink};
pub use digest::{Digest, digest};
pub use effects::{Effects, Event, EventClasses, Interest, Notice, Notices, WriteLog};
pub use entry::Entry;
pub use eviction::{Coldness, EvictionPolicy, EvictionSettings, Usage};
pub use key::{Key, KeyHasher, Locator};
pub use keyspace::{Cursor, ExpiredKeys, Expiry, Keyspace, Release, Scope};
pub use prefetch::Target;
pub use shard::{
    DbIndex, Guests, PageUsage, Prefetch, Shard, ShardStats, Shards, SnapshotStep, Sweep,
};
pub use value::*;
pub use watch::Watch;
