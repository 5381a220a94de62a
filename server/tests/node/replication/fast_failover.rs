//! Failovers that do not wait for the node timeout, which here outlasts every test.

use std::thread;

use super::steps::STALL;
use crate::support::Kind::{self, Redis, Slotwise};
use crate::support::{Client, Cluster, Server, eventually};

/// Nodes 3 and 4 are replicas of node 0.
fn cluster(replica: Kind) -> Cluster {
    let cluster = Cluster::of(&[Slotwise; 3]).replica(replica, 0).replica(replica, 0);
    let cluster = cluster.each(|node| node.workers(1)).start();
    cluster.nodes.iter().for_each(|it| it.ok(&format!("CONFIG SET cluster-node-timeout {STALL}")));
    cluster
}

fn await_heir(cluster: &Cluster, candidates: &[usize], key: &str) -> usize {
    let serves = |&at: &usize| cluster.nodes[at].call(&format!("EXISTS {key}")) == 1;
    eventually("a replica serves", || candidates.iter().any(serves));
    candidates.iter().copied().find(serves).unwrap()
}

/// The last count that was acknowledged before the node stopped serving the key.
fn count_until_refused(mut client: Client, key: &str) -> i64 {
    let replies = std::iter::from_fn(|| client.try_call(&format!("INCR {key}")).ok());
    replies.take_while(|reply| !reply.is_error("")).last().map_or(0, |reply| reply.integer())
}

#[test]
fn after_a_crash_the_replica_with_the_confirmed_write_takes_over() {
    let mut cluster = cluster(Slotwise);
    let (key, mut client) = (cluster.key_on(0), cluster.nodes[0].client());
    // The other would win a tie.
    let [behind, ahead] =
        if cluster.nodes[3].id() < cluster.nodes[4].id() { [3, 4] } else { [4, 3] };
    cluster.nodes[behind].ok("CONFIG SET masterauth wrong");
    cluster.nodes[behind].call("CLIENT KILL TYPE master");
    cluster.nodes[0].await_info("connected_slaves", "1");
    assert_eq!(client.pipeline([&format!("SET {key} confirmed"), "WAIT 1 0"])[1], 1);
    cluster.nodes[0].kill();
    assert_eq!(await_heir(&cluster, &[3, 4], &key), ahead);
}

#[test]
fn a_redis_replica_is_elected_once_the_crash_is_known() {
    let mut cluster = cluster(Redis);
    let (key, mut client) = (cluster.key_on(0), cluster.nodes[0].client());
    assert_eq!(client.pipeline([&format!("SET {key} confirmed"), "WAIT 2 0"])[1], 2);
    cluster.nodes[0].kill();
    await_heir(&cluster, &[3, 4], &key);
}

#[test]
fn a_master_that_a_majority_refuses_stops_taking_writes() {
    let mut cluster = cluster(Slotwise);
    let write = format!("SET {} value", cluster.key_on(0));
    cluster.nodes[0].ok("CONFIG SET cluster-require-full-coverage no");
    cluster.nodes[1].kill();
    cluster.nodes[0].ok(&write);
    cluster.nodes[2].kill();
    eventually("it stops", || cluster.nodes[0].call(&write).is_error("CLUSTERDOWN"));
}

#[test]
fn a_rolling_restart_by_sigterm_loses_no_acknowledged_write() {
    let (mut cluster, mut master) = (cluster(Slotwise), 0);
    let key = cluster.key_on(0);
    for _ in 0..3 {
        let count_on = |node: &Server| node.call(&format!("INCRBY {key} 0")).integer();
        let (client, before) = (cluster.nodes[master].client(), count_on(&cluster.nodes[master]));
        let acknowledged = thread::scope(|scope| {
            let writer = scope.spawn(|| count_until_refused(client, &key));
            eventually("writes flow", || count_on(&cluster.nodes[master]) > before + 20);
            assert!(cluster.nodes[master].terminate().success());
            writer.join().unwrap()
        });
        assert!(cluster.nodes[master].log().contains("This node now replicates"));
        let others = Vec::from_iter([0, 3, 4].into_iter().filter(|&at| at != master));
        let heir = await_heir(&cluster, &others, &key);
        assert!((acknowledged..=acknowledged + 1).contains(&count_on(&cluster.nodes[heir])));
        cluster.nodes[master].start();
        [0, 3, 4]
            .into_iter()
            .filter(|&at| at != heir)
            .for_each(|at| cluster.await_following(at, heir));
        master = heir;
    }
}

#[test]
fn with_the_setting_off_a_master_leaves_without_handing_over() {
    let mut cluster = cluster(Slotwise);
    cluster.nodes[0].ok("CONFIG SET cluster-fast-failover no");
    let id = cluster.nodes[0].id();
    assert!(cluster.nodes[0].terminate().success());
    assert!(!cluster.nodes[0].log().contains("This node now replicates"));
    eventually("its link is down", || !cluster.nodes[3].view_of(&id).unwrap().is_connected);
    assert!(cluster.nodes[3].view_of(&id).unwrap().has("master"));
}
