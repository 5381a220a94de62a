//! Whatever stops an atomic migration, one master has the slot and all its keys.

use super::steps::slot_of;
use crate::support::Kind::Slotwise;
use crate::support::{Cluster, Server, eventually};

const KEYS: i64 = 4;

/// Node 0 is moving the slot of the returned tag to node 1. Nodes 3 and 4 are their replicas.
fn in_mid_move() -> (Cluster, String) {
    let cluster = Cluster::of(&[Slotwise; 3]).replica(Slotwise, 0).replica(Slotwise, 1);
    let cluster = cluster.each(|node| node.workers(1)).start().steady();
    let tag = cluster.key_on(0);
    cluster.nodes[0].add_large_strings(&tag, KEYS as usize);
    cluster.nodes[3].catch_up_with(&cluster.nodes[0]);
    cluster.nodes[0].stall_move(&tag, &cluster.nodes[1]);
    cluster.nodes[4].catch_up_with(&cluster.nodes[1]);
    (cluster, tag)
}

/// The owner has every key, the other none, and a new attempt moves them all.
#[track_caller]
fn assert_can_start_over(owner: &Server, other: &Server, tag: &str) {
    eventually("the owner serves", || owner.call(&format!("EXISTS {{{tag}}}0")) == 1);
    assert_eq!(owner.keys_in_slot_of(tag), KEYS);
    let moved = format!("MOVED {} {}", slot_of(tag), owner.address());
    eventually("the other redirects", || other.call(&format!("GET {{{tag}}}0")).is_error(&moved));
    eventually("the other has no keys", || other.is_master() && other.keys_in_slot_of(tag) == 0);
    let is_master = |node: &Server| owner.view_of(&node.id()).unwrap().has("master");
    eventually("the owner knows the other's role", || is_master(other));
    owner.move_slots(&format!("{0} {0}", slot_of(tag)), other);
    assert_eq!(other.keys_in_slot_of(tag), KEYS);
}

#[test]
fn the_source_crashes() {
    let (mut cluster, tag) = in_mid_move();
    cluster.nodes[0].kill();
    assert_can_start_over(&cluster.nodes[3], &cluster.nodes[1], &tag);
}

#[test]
fn the_target_crashes() {
    let (mut cluster, tag) = in_mid_move();
    cluster.nodes[1].kill();
    assert_eq!(cluster.nodes[0].move_outcome().0, "failed");
    assert_can_start_over(&cluster.nodes[0], &cluster.nodes[4], &tag);
}

#[test]
fn either_side_fails_over_by_hand() {
    let (cluster, tag) = in_mid_move();
    cluster.hand_over(1, 4);
    assert_eq!(cluster.nodes[0].move_outcome().0, "failed");
    cluster.nodes[0].stall_move(&tag, &cluster.nodes[4]);
    cluster.hand_over(0, 3);
    assert_can_start_over(&cluster.nodes[3], &cluster.nodes[4], &tag);
}

#[test]
fn a_target_that_restarts_drops_the_keys_that_it_had_saved() {
    let mut cluster = Cluster::of(&[Slotwise; 2]).start().steady();
    let tag = cluster.key_on(0);
    cluster.nodes[0].add_large_strings(&tag, KEYS as usize);
    cluster.nodes[0].stall_move(&tag, &cluster.nodes[1]);
    cluster.nodes[1].ok("SAVE");
    cluster.nodes[1].restart();
    cluster.wait_until_healthy();
    assert_eq!(cluster.nodes[1].info("rdb_last_load_keys_loaded"), "1");
    assert_can_start_over(&cluster.nodes[0], &cluster.nodes[1], &tag);
}

#[test]
fn a_refusal_or_a_flush_fails_the_move_and_says_why() {
    let cluster = Cluster::of(&[Slotwise; 2]).start().steady();
    let ([source, target], tag) = (cluster.nodes.first_chunk().unwrap(), cluster.key_on(0));
    let range = format!("{0} {0}", slot_of(&tag));
    let assert_fails = |cause: &str| {
        let (state, message) = source.move_outcome();
        assert!(state == "failed" && message.contains(cause), "{state}: {message}");
    };
    source.add_large_strings(&tag, KEYS as usize);

    target.ok("CONFIG SET maxmemory 1");
    source.start_move(&range, target);
    assert_fails("OOM");
    target.ok("CONFIG SET maxmemory 0");

    let (start, mut admin) =
        (format!("CLUSTER MIGRATESLOTS SLOTSRANGE {range} NODE {}", target.id()), target.client());
    admin.ok("CONFIG SET requirepass secret");
    source.ok(&start);
    assert_fails("NOAUTH");
    source.ok("CONFIG SET masterauth wrong");
    source.ok(&start);
    assert_fails("WRONGPASS");
    admin.call_args(&["CONFIG", "SET", "requirepass", ""]);
    source.client().call_args(&["CONFIG", "SET", "masterauth", ""]);

    source.stall_move(&tag, target);
    source.ok("FLUSHALL");
    assert_fails("flushed");
    eventually("the target drops its copy", || target.keys_in_slot_of(&tag) == 0);

    source.add_large_strings(&tag, KEYS as usize);
    source.ok("CONFIG SET rdb-key-save-delay 500000");
    source.start_move(&range, target);
    eventually("a key has arrived", || target.keys_in_slot_of(&tag) > 0);
    source.pause();
    target.ok("FLUSHALL");
    source.resume();
    source.ok("CONFIG SET rdb-key-save-delay 0");
    assert_fails("flushed");

    admin.ok("CONFIG SET requirepass secret");
    source.ok("CONFIG SET masterauth secret");
    source.ok(&start);
    assert_eq!(source.move_outcome().0, "success");
    assert_eq!(admin.call("DBSIZE"), KEYS);
}

#[test]
fn a_target_that_crashes_right_after_the_switch_has_the_keys_in_its_append_only_file() {
    let cluster = Cluster::of(&[Slotwise; 2]).set("appendonly", "yes").set("appendfsync", "no");
    let mut cluster = cluster.start().steady();
    let tag = cluster.key_on(0);
    cluster.nodes[0].add_large_strings(&tag, KEYS as usize);
    cluster.nodes[0].move_slots(&format!("{0} {0}", slot_of(&tag)), &cluster.nodes[1]);
    cluster.nodes[1].restart();
    assert_can_start_over(&cluster.nodes[1], &cluster.nodes[0], &tag);
}

#[test]
fn an_imports_link_can_only_write_to_its_slots_and_ends_the_import_when_it_closes() {
    let cluster = Cluster::of(&[Slotwise; 2]).start().steady();
    let ([source, target], tag) = (cluster.nodes.first_chunk().unwrap(), cluster.key_on(0));
    let (mut link, name, slot) = (target.client(), "a".repeat(40), slot_of(&tag));
    link.ok(&format!("CLUSTER IMPORTSLOTS BEGIN {name} {} {slot} {slot}", source.id()));
    link.send(&format!("SET {tag} value"));
    let own_key = cluster.key_on(1);
    for command in
        [&format!("SET {own_key} v"), &format!("GET {tag}"), "RESET", "FLUSHALL", "MULTI"]
    {
        assert!(link.call(command).is_error("ERR This connection may only write"), "{command}");
    }
    let huge = link.call(&format!("SETRANGE {tag} 4000000000000000000 x"));
    assert!(huge.is_error("ERR string exceeds maximum allowed size"));
    assert_eq!(target.keys_in_slot_of(&tag), 1);
    drop(link);
    assert_eq!(target.move_outcome().0, "failed");
    eventually("its key goes", || target.keys_in_slot_of(&tag) == 0);
}

#[test]
fn a_source_that_restarts_from_an_older_snapshot_drops_the_keys_that_have_left() {
    let cluster =
        Cluster::of(&[Slotwise; 2]).each(|node| node.config_file("rename-command RESTORE other\n"));
    let mut cluster = cluster.start().steady();
    let tag = cluster.key_on(0);
    cluster.nodes[0].add_large_strings(&tag, KEYS as usize);
    assert_eq!(cluster.nodes[0].call(&format!("EXPIRE {{{tag}}}0 100000")), 1);
    cluster.nodes[0].ok("SAVE");
    cluster.nodes[0].move_slots(&format!("{0} {0}", slot_of(&tag)), &cluster.nodes[1]);
    cluster.nodes[0].ok("CLUSTER SAVECONFIG");
    cluster.nodes[0].restart();
    cluster.wait_until_healthy();
    assert_can_start_over(&cluster.nodes[1], &cluster.nodes[0], &tag);
}
