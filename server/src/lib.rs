//! A shard-per-core Redis Cluster node.
//!
//! | Module | Subject |
//! | --- | --- |
//! | [`startup`], [`config`] | From the command line to running threads |
//! | `node` | What the threads share: shards, mailboxes, conditions |
//! | `worker`, `ring` | Clients and their commands |
//! | `cluster` | The bus core |
//! | `journal` | The write log, snapshots and replication |
//! | [`cluster_tool`] | `slotwise cluster` |

mod access;
mod clock;
mod cluster;
pub mod cluster_tool;
pub mod config;
mod daemon;
mod diagnostics;
mod files;
mod journal;
mod logging;
mod node;
mod process;
mod report;
mod ring;
mod runtime;
pub mod startup;
mod worker;

pub use slotwise_protocol::REDIS_VERSION;

pub use self::journal::aof::format as aof;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
