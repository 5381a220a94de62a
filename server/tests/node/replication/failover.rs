//! A replica takes its master's place in a cluster.

use std::thread;

use super::counting::CountingWriter;
use super::steps::slot_of;
use crate::support::Kind::{self, Redis, Slotwise, Valkey};
use crate::support::{Cluster, Server, Value, eventually};

/// Kills a master under a client that has each increment confirmed by WAIT.
fn kill_under_confirmed_writes(master: Kind, voters: Kind, replica: Kind) {
    let mut cluster = Cluster::of(&[master, voters, voters]).replica(replica, 0).start();
    let (key, mut client) = (cluster.key_on(0), cluster.nodes[0].client());
    let increment = format!("INCR {key}");
    let writer = thread::spawn(move || {
        let mut confirmed = 0;
        while let (Ok(count), Ok(replicas)) =
            (client.try_call(&increment), client.try_call("WAIT 1 0"))
        {
            assert_eq!(replicas, 1);
            confirmed = count.integer();
        }
        confirmed
    });
    let count_on = |node: &Server| {
        let count = node.call(&format!("GET {key}"));
        if count == Value::Nil { 0 } else { count.text().parse::<i64>().unwrap() }
    };
    eventually("some writes are confirmed", || count_on(&cluster.nodes[0]) > 20);
    cluster.nodes[0].kill();
    let confirmed = writer.join().unwrap();

    let heir = &cluster.nodes[3];
    eventually("the replica serves", || heir.call(&format!("EXISTS {key}")) == 1);
    assert!((confirmed..=confirmed + 1).contains(&count_on(heir)));
    cluster.nodes[0].start();
    cluster.await_following(0, 3);
    cluster.nodes[0].catch_up_with(&cluster.nodes[3]);
}

#[test]
fn a_killed_master_loses_no_confirmed_write_and_returns_as_a_replica() {
    kill_under_confirmed_writes(Slotwise, Slotwise, Slotwise);
}

#[test]
fn slotwise_masters_elect_a_redis_replica() {
    kill_under_confirmed_writes(Slotwise, Slotwise, Redis);
}

#[test]
fn slotwise_masters_elect_a_valkey_replica() {
    kill_under_confirmed_writes(Slotwise, Slotwise, Valkey);
}

#[test]
fn redis_masters_elect_a_slotwise_replica() {
    kill_under_confirmed_writes(Redis, Redis, Slotwise);
}

#[test]
fn valkey_masters_elect_a_slotwise_replica() {
    kill_under_confirmed_writes(Valkey, Valkey, Slotwise);
}

/// Slotwise nodes join a cluster as replicas, take every shard over, and give it back.
fn pass_every_shard_there_and_back(peer: Kind) {
    let cluster =
        Cluster::of(&[peer; 2]).replica(Slotwise, 0).replica(Slotwise, 1).start().steady();
    let writer = CountingWriter::start(&cluster.nodes[0], (0..20).map(|n| format!("count:{n}")));
    for (master, replica) in [(0, 2), (1, 3), (2, 0), (3, 1)] {
        let (full, partial) = cluster.nodes[replica].syncs();
        cluster.hand_over(master, replica);
        writer.await_round();
        // An old master that comes at once resumes twice: before and after the stream is renamed.
        let syncs = cluster.nodes[replica].syncs();
        assert!(syncs.0 == full && syncs.1 > partial, "{master} to {replica}: {syncs:?}");
    }
    writer.finish();
    cluster.nodes[2].catch_up_with(&cluster.nodes[0]);
    cluster.nodes[3].catch_up_with(&cluster.nodes[1]);
}

#[test]
fn shards_pass_from_redis_and_back_with_no_increment_lost() {
    pass_every_shard_there_and_back(Redis);
}

#[test]
fn shards_pass_from_valkey_and_back_with_no_increment_lost() {
    pass_every_shard_there_and_back(Valkey);
}

#[test]
fn a_master_that_restarts_empty_does_not_wipe_its_replica() {
    for replica in [Slotwise, Redis] {
        let mut cluster =
            Cluster::of(&[Slotwise, Redis, Slotwise]).replica(replica, 0).start().steady();
        let key = cluster.key_on(0);
        cluster.nodes[0].client().pipeline([&format!("SET {key} precious"), "WAIT 1 0"]);
        cluster.nodes[0].set_flag("cluster-node-timeout", 60_000);
        cluster.nodes[0].restart();
        let reply = cluster.nodes[0].call(&format!("GET {key}"));
        assert!(reply.is_error("CLUSTERDOWN") || reply.is_error("MOVED"), "{reply:?}");

        cluster.await_following(0, 3);
        eventually("the replica serves the key", || {
            cluster.nodes[3].call(&format!("GET {key}")) == "precious"
        });
        cluster.nodes[0].catch_up_with(&cluster.nodes[3]);
    }
}

#[test]
fn force_needs_no_master_and_takeover_needs_no_votes() {
    let cluster = Cluster::of(&[Slotwise, Redis, Slotwise]).replica(Slotwise, 0).start().steady();
    let [first, voters @ .., second] = &cluster.nodes[..] else { unreachable!() };
    let increment = format!("INCR {}", cluster.key_on(0));
    first.client().pipeline([&increment, "WAIT 1 0"]);

    first.pause();
    second.ok("CLUSTER FAILOVER FORCE");
    eventually("the replica is elected", || second.call(&increment) == 2);
    first.resume();
    cluster.await_following(0, 3);
    first.catch_up_with(second);

    voters.iter().chain([second]).for_each(Server::pause);
    first.ok("CLUSTER FAILOVER TAKEOVER");
    assert_eq!(first.call(&increment), 3);
    voters.iter().chain([second]).for_each(Server::resume);
    cluster.await_following(3, 0);
    second.catch_up_with(first);
}

#[test]
fn a_spare_replica_moves_to_a_master_that_has_lost_its_own() {
    let cluster = Cluster::of(&[Slotwise, Redis]).replica(Slotwise, 0).replica(Slotwise, 0);
    let mut cluster = cluster.replica(Slotwise, 1).start();
    cluster.nodes[0].ok(&format!("SET {} left-behind", cluster.key_on(0)));
    cluster.nodes[1].ok(&format!("SET {} adopted", cluster.key_on(1)));
    cluster.nodes.pop();

    let (spare, staying) =
        if cluster.nodes[2].id() < cluster.nodes[3].id() { (2, 3) } else { (3, 2) };
    cluster.await_following(spare, 1);
    cluster.nodes[spare].catch_up_with(&cluster.nodes[1]);
    cluster.nodes[staying].catch_up_with(&cluster.nodes[0]);
}

#[test]
fn a_replica_serves_its_shards_reads_to_those_who_ask() {
    let cluster = Cluster::of(&[Redis, Slotwise]).replica(Slotwise, 0).start().steady();
    let [ours, theirs] = [0, 1].map(|master| cluster.key_on(master));
    let moved =
        |key, master: usize| format!("MOVED {} {}", slot_of(key), cluster.nodes[master].address());
    cluster.nodes[0].client().pipeline([&format!("SET {ours} value"), "WAIT 1 0"]);

    let mut client = cluster.nodes[2].client();
    assert_eq!(client.call(&format!("GET {ours}")).error(), moved(&ours, 0));
    client.ok("READONLY");
    assert_eq!(client.call(&format!("GET {ours}")), "value");
    assert_eq!(client.call(&format!("DEL {ours}")).error(), moved(&ours, 0));
    assert_eq!(client.call(&format!("GET {theirs}")).error(), moved(&theirs, 1));
    assert!(client.call("FLUSHALL").is_error("READONLY"));
    client.ok("READWRITE");
    assert_eq!(client.call(&format!("GET {ours}")).error(), moved(&ours, 0));
}
