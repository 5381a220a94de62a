//! A shard-per-core Redis Cluster node.
