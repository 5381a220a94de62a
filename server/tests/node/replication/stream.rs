//! What a master sends after the snapshot, and what a replica makes of it.

use super::steps::{PAIRS, read_snapshot, read_stream, slot_of};
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Cluster, Server, Value, eventually};

#[test]
fn every_kind_of_write_has_the_same_effect_on_the_replica() {
    for (master, replica) in PAIRS {
        let master = Server::of(master).workers(3).start();
        let replica = Server::of(replica).start_under(&master);
        let writes = "SET gone v, FLUSHALL, MSET a 1 b 2 c 3 d 4, INCRBYFLOAT a 0.1, APPEND b x, \
            SETRANGE b 5 y, GETDEL c, GETSET d 5, SETEX e 1000 v, GETEX d EX 2000, PERSIST e, \
            RENAME a f, COPY b g DB 2, MOVE d 3, EXPIRE b -1, MSETNX h 1 i 2, DECRBY h 7, UNLINK i, \
            SELECT 4, SET j v, FLUSHDB, MULTI, SET k v, SELECT 5, INCR k, EXEC, SET l v EX 3000";
        let replies = master.client().pipeline(writes.split(", "));
        assert!(!replies.iter().any(|reply| reply.is_error("")), "{replies:?}");
        replica.catch_up_with(&master);
        let expiry = |node: &Server| node.client().pipeline(["SELECT 5", "PEXPIRETIME l"]);
        assert_eq!(expiry(&replica), expiry(&master));
        assert_eq!(master.syncs(), (1, 0));
    }
}

#[test]
fn expiry_is_sent_as_del_and_a_transaction_as_one_unit() {
    let master = Server::slotwise().workers(4).start();
    let mut link = master.mock_replica();
    read_snapshot(&mut link);

    master.ok("SET brief v PX 20");
    let commands = read_stream(&mut link, 2);
    assert!(commands[0].starts_with("SET brief v PXAT "), "{commands:?}");
    assert_eq!(commands[1], "DEL brief");

    master
        .client()
        .pipeline(["MULTI", "GET a", "EXEC", "MULTI", "INCR a", "GET b", "INCR c", "EXEC"]);
    assert_eq!(read_stream(&mut link, 4), ["MULTI", "INCR a", "INCR c", "EXEC"]);
}

#[test]
fn a_replica_hides_an_expired_key_until_its_master_deletes_it() {
    let master = Server::of(Redis).start();
    let replica = Server::slotwise().start_under(&master);
    master.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    master.ok("SET brief v PX 20");
    eventually("the key arrives", || replica.call("DBSIZE") == 1);
    eventually("the key is hidden", || replica.call("GET brief") == Value::Nil);
    assert_eq!(replica.call("DBSIZE"), 1);
    master.ok("DEBUG SET-ACTIVE-EXPIRE 1");
    eventually("the key is deleted", || replica.call("DBSIZE") == 0);
}

#[test]
fn the_keys_of_a_lost_slot_leave_the_replicas_too() {
    let cluster = Cluster::of(&[Slotwise, Slotwise]).replica(Redis, 0).start().steady();
    let [loser, winner, replica] = &cluster.nodes[..] else { unreachable!() };
    let [lost, kept] = [0, 1].map(|at| cluster.keys_on(0).nth(at).unwrap());
    loser.client().pipeline([format!("SET {lost} v"), format!("SET {kept} v")]);
    replica.catch_up_with(loser);

    winner.ok(&format!("CLUSTER SETSLOT {} NODE {}", slot_of(&lost), winner.id()));
    eventually("the replica has one key left", || replica.call("DBSIZE") == 1);
    assert_eq!(loser.call("KEYS *").texts(), [kept]);
    replica.catch_up_with(loser);
}

#[test]
fn a_scripts_effects_on_several_slots_reach_the_replica() {
    let cluster = Cluster::of(&[Redis]).replica(Slotwise, 0).start().steady();
    let script = "redis.call('SET', 'a', 1); redis.call('SET', 'b', 2); return 2";
    assert_eq!(cluster.nodes[0].client().call_args(&["EVAL", script, "0"]), 2);
    cluster.nodes[1].catch_up_with(&cluster.nodes[0]);
}

#[test]
fn valkeys_word_on_open_slots_costs_no_sync() {
    let cluster = Cluster::of(&[Valkey, Slotwise]).replica(Valkey, 0).replica(Slotwise, 0);
    let cluster = cluster.start().steady();
    let (master, replica) = (&cluster.nodes[0], &cluster.nodes[3]);
    let syncs = master.syncs();
    master.ok(&format!("CLUSTER SETSLOT 0 MIGRATING {} TIMEOUT 60000", cluster.nodes[1].id()));
    master.ok(&format!("SET {} v", cluster.key_on(0)));
    replica.catch_up_with(master);
    assert_eq!(master.syncs(), syncs);
}

#[test]
fn a_stalled_replica_is_cut_off_while_the_master_goes_on() {
    let master = Server::slotwise().set("client-output-buffer-limit", "replica 4mb 0 0").start();
    let [stalled, healthy] = [Redis, Slotwise].map(|kind| Server::of(kind).start_under(&master));
    stalled.pause();
    let (mut client, write) = (master.client(), format!("SET key {}", "v".repeat(1 << 20)));
    eventually("the stalled replica is dropped", || {
        client.ok(&write);
        assert_eq!(client.call("WAIT 1 0"), 1);
        client.info("connected_slaves") == "1"
    });
    master.await_log("over client-output-buffer-limit");
    healthy.catch_up_with(&master);
    stalled.resume();
    stalled.catch_up_with(&master);
}
