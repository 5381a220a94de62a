//! The shortest way through a cluster of every kind of node.

use crate::support::{Cluster, Kind};

#[test]
fn a_mixed_cluster_serves_a_key_on_each_master() {
    let cluster = Cluster::of(&Kind::ALL).start();
    for (at, node) in cluster.nodes.iter().enumerate() {
        let (mut client, key) = (node.client(), cluster.key_on(at));
        client.ok(&format!("SET {key} value"));
        assert_eq!(client.call(&format!("GET {key}")), "value");
    }
}
