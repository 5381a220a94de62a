//! All that moves data off a node: snapshots, replication, failover, resharding and pub/sub.

pub mod counting;
pub mod steps;

mod atomic_moves;
mod broken_moves;
mod endpoints;
mod failover;
mod fast_failover;
mod full_sync;
mod handover;
mod migrate;
mod partial_sync;
mod pause;
mod pubsub;
mod resharding;
mod roles;
mod shutdown;
mod snapshots;
mod stream;
mod transactions;
