use serde_json::json;

use super::{CRITICAL, WARNINGS, assert_says, await_problems, expect_exit, succeeds, tool};
use crate::replication::steps::slot_of;
use crate::support::Cluster;
use crate::support::Kind::{Redis, Slotwise, Valkey};

#[test]
fn a_mixed_cluster_is_drawn_and_its_problems_are_named_as_they_come() {
    let cluster = Cluster::of(&[Slotwise, Redis, Valkey]).replica(Redis, 0);
    let mut cluster = cluster.replica(Valkey, 1).replica(Slotwise, 2).start().steady();
    let (entry, key) = (cluster.nodes[1].address(), cluster.key_on(0));
    cluster.nodes[0].ok(&format!("SET {key} value"));

    let (_, report) = await_problems(&entry, &["one-host"]);
    let (master, replica) = (cluster.nodes[0].id(), cluster.nodes[3].id());
    let shard =
        json!({"master": master, "replicas": [replica], "slots": [[0, 5460]], "slot_count": 5461});
    assert_eq!(report["shards"][0], shard);
    assert_eq!([0, 1, 2].map(|at| &report["nodes"][at]["server"]), ["slotwise", "redis", "valkey"]);
    assert!(report["nodes"][3]["lag_bytes"].is_u64());
    let drawing = succeeds(&format!("status {entry}"));
    assert_says(
        &drawing,
        &["3 shards, 6 nodes", "1 key,", "█", "0-5460", "└ 127.0.0.1", "Valkey 9"],
    );

    cluster.open_slot(slot_of(&key), 0, 1);
    cluster.nodes[5].kill();
    let mut kinds = vec!["one-host", "open-slots", "unreachable", "no-replica"];
    assert_eq!(await_problems(&entry, &kinds).0, WARNINGS);

    cluster.nodes[1].ok("CONFIG SET maxmemory 1");
    cluster.nodes[0].kill();
    kinds.extend(["memory", "replication-broken"]);
    await_problems(&entry, &kinds);
    let dead = cluster.nodes[0].address();
    let drawing = expect_exit(&mut tool(&format!("status {dead} {entry}")), CRITICAL);
    let promotion = format!("-p {} CLUSTER FAILOVER FORCE", cluster.nodes[3].port());
    assert_says(&drawing, &[&format!("CRITICAL  {dead} cannot be reached"), &promotion]);
}
