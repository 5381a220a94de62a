//! A shard-per-core Redis Cluster node.

pub mod cluster_tool;
pub mod config;
pub mod files;
pub mod logging;
