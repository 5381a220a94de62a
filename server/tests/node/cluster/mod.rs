//! Slotwise as a member of a cluster.

mod failures;
mod launcher;
mod routing;
mod tools;

use crate::support::{Cluster, ClusterBuilder, Kind};

/// A cluster in which a busy machine cannot make a node look dead.
fn steady(masters: &[Kind]) -> ClusterBuilder {
    Cluster::of(masters).set("cluster-node-timeout", 15_000)
}
