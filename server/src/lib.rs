//! A shard-per-core Redis Cluster node.
//!
//! | Module | Subject |
//! | --- | --- |
//! | [`startup`], [`config`] | From the command line to running threads |
//! | `node` | What the threads share: shards, mailboxes, conditions |
//! | `worker`, `ring` | Clients and their commands |
//! | `access`, `tls` | Users and certificates |
//! | `cluster` | The bus core |
//! | `journal` | The write log, snapshots, the append-only file and replication |
//! | `diagnostics` | INFO's facts, latency events and metrics |
//! | [`cluster_tool`], [`pipeline_tool`] | `slotwise cluster` and `slotwise pipeline` |

mod acceptor;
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
pub mod pipeline_tool;
mod process;
mod report;
mod ring;
mod runtime;
pub mod startup;
mod tls;
mod worker;

pub use slotwise_protocol::REDIS_VERSION;

pub use self::journal::aof::format as aof;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
