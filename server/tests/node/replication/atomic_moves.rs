//! CLUSTER MIGRATESLOTS, when all goes well or is called off.

use super::counting::CountingWriter;
use super::steps::{STALL, slot_of};
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Cluster, Server, Value, eventually, eventually_some};

impl Server {
    pub fn start_move(&self, ranges: &str, target: &Server) {
        self.ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {ranges} NODE {}", target.id()));
    }

    /// The state and the message of the latest migration, once it has ended.
    pub fn move_outcome(&self) -> (String, String) {
        eventually_some("the migration ends", || {
            let [state, message] = ["state", "message"].map(|field| self.latest_move(field));
            ["success", "failed", "cancelled"].contains(&&*state).then_some((state, message))
        })
    }

    #[track_caller]
    pub fn move_slots(&self, ranges: &str, target: &Server) {
        self.start_move(ranges, target);
        assert_eq!(self.move_outcome(), ("success".into(), "".into()));
    }

    /// Returns once the target has the first key of the tag's slot, and no other will follow.
    pub fn stall_move(&self, tag: &str, target: &Server) {
        let slot = slot_of(tag);
        self.ok(&format!("CONFIG SET rdb-key-save-delay {STALL}"));
        self.start_move(&format!("{slot} {slot}"), target);
        eventually("a key has arrived", || target.keys_in_slot_of(tag) > 0);
        self.ok("CONFIG SET rdb-key-save-delay 0");
    }

    /// Each fills a chunk of a snapshot.
    pub fn add_large_strings(&self, tag: &str, count: usize) {
        let fills = (0..count).map(|n| format!("SETRANGE {{{tag}}}{n} 70000 {n}"));
        assert!(self.client().pipeline(fills).iter().all(|it| matches!(it, Value::Integer(_))));
    }

    pub fn keys_in_slot_of(&self, tag: &str) -> i64 {
        self.call(&format!("CLUSTER COUNTKEYSINSLOT {}", slot_of(tag))).integer()
    }

    fn latest_move(&self, field: &str) -> String {
        self.call("CLUSTER GETSLOTMIGRATIONS").items()[0].get(field).text().into()
    }
}

#[test]
fn every_type_moves_there_and_back_and_the_replicas_follow() {
    let cluster =
        Cluster::of(&[Slotwise; 2]).replica(Slotwise, 0).replica(Redis, 1).start().steady();
    let [source, target, source_replica, target_replica] = &cluster.nodes[..] else { panic!() };
    let (tag, slot) = (format!("{{{}}}", cluster.key_on(0)), slot_of(&cluster.key_on(0)));
    source.add_collections(&tag);
    let long_list = (0..3000).map(|n| format!("RPUSH {tag}long {}{n}", "element".repeat(9)));
    let others = [
        format!("SET {tag}text value EX 100000"),
        format!("XADD {tag}stream 1-1 field value"),
        format!("XGROUP CREATE {tag}stream group 0"),
        format!("XREADGROUP GROUP group reader STREAMS {tag}stream >"),
        format!("PFADD {tag}sketch a b c"),
        format!("PEXPIREAT {tag}long 99999999999999"),
    ];
    assert!(!source.client().pipeline(long_list.chain(others)).iter().any(|it| it.is_error("")));
    let (digest, empty) = (source.digest(), target.digest());

    let mut waiting = source.client();
    waiting.send(&format!("BLPOP {tag}queue 0"));
    source.await_blocked(1);
    source.move_slots(&format!("{slot} {slot}"), target);
    assert_eq!(target_replica.digest(), digest, "it has the data before the switch");
    assert_eq!(waiting.read().error(), format!("MOVED {slot} {}", target.address()));
    assert_eq!(source.call("DBSIZE"), 0);
    assert_eq!(target.call(&format!("PEXPIRETIME {tag}long")), 99_999_999_999_999);
    assert_eq!(target.call(&format!("XPENDING {tag}stream group")).items()[0], 1);
    eventually("the source's replica drops the keys", || source_replica.digest() == empty);

    target.move_slots(&format!("{slot} {slot}"), source);
    assert_eq!([source.digest(), source_replica.digest()], [digest.clone(), digest]);
    let jobs = source.call("CLUSTER GETSLOTMIGRATIONS");
    let operations = jobs.items().iter().map(|job| job.get("operation").text());
    assert_eq!(Vec::from_iter(operations), ["IMPORT", "EXPORT"]);
}

#[test]
fn slots_move_under_a_counting_writer_that_sees_no_ask() {
    let cluster = Cluster::of(&[Slotwise, Slotwise, Redis, Valkey]).replica(Slotwise, 1);
    let cluster = cluster.start().steady();
    let [first, second, peers @ .., _] = &cluster.nodes[..] else { panic!() };
    let bulk = cluster.keys_on(0).skip(20).take(5000).map(|key| format!("SET {key} bulk"));
    first.client().pipeline(bulk);
    let writer = CountingWriter::start_without_asking(first, cluster.keys_on(0).take(20));
    for (source, target) in [(first, second), (second, first), (first, second)] {
        source.move_slots("0 1999 2001 4095", target);
        writer.await_round();
    }
    writer.finish();
    assert_eq!(first.call("DBSIZE").integer() + second.call("DBSIZE").integer(), 5020);
    for peer in peers {
        let knows = || peer.view_of(&second.id()).unwrap().slots == ["0-1999", "2001-8191"];
        eventually("a peer of another kind knows the new owner", knows);
    }
    cluster.nodes[4].catch_up_with(second);
}

#[test]
fn arriving_keys_are_hidden_and_kept_until_a_cancel_drops_them() {
    let cluster = Cluster::of(&[Slotwise; 2]).replica(Slotwise, 1).start().steady();
    let ([source, target, replica], tag) =
        (cluster.nodes.first_chunk().unwrap(), cluster.key_on(0));
    source.add_large_strings(&tag, 3);
    let own_key = cluster.key_on(1);
    target.ok(&format!("SET {own_key} value"));
    source.stall_move(&tag, target);

    eventually("the replica has the key too", || replica.keys_in_slot_of(&tag) == 1);
    for node in [target, replica] {
        eventually("only its own key shows", || node.call("DBSIZE") == 1);
        assert_eq!(node.call("KEYS *").texts(), [&own_key]);
        assert_eq!(node.call("SCAN 0 COUNT 100").items()[1].texts(), [&own_key]);
        assert_eq!(node.call("RANDOMKEY"), &*own_key);
    }
    assert!(target.call(&format!("GET {{{tag}}}0")).is_error("MOVED"));
    let stable = format!("CLUSTER SETSLOT {} STABLE", slot_of(&tag));
    assert_eq!(source.call(&stable).error(), "ERR Slot export in progress.");
    assert_eq!(target.call(&stable).error(), "ERR Slot import in progress.");

    target.ok("CONFIG SET maxmemory-policy allkeys-random maxmemory 1");
    eventually("its own key is evicted", || target.call("DBSIZE") == 0);
    assert_eq!(target.keys_in_slot_of(&tag), 1);
    target.ok("CONFIG SET maxmemory 0");

    source.ok("CLUSTER CANCELSLOTMIGRATIONS");
    assert_eq!(source.move_outcome().0, "cancelled");
    assert_eq!(target.move_outcome().0, "failed");
    eventually("the copies go", || [target, replica].map(|it| it.keys_in_slot_of(&tag)) == [0, 0]);
    assert_eq!(source.keys_in_slot_of(&tag), 3);
    assert_eq!(source.call("CLUSTER CANCELSLOTMIGRATIONS").error(), "ERR No migrations ongoing");

    source.move_slots(&format!("{0} {0}", slot_of(&tag)), target);
    assert_eq!(target.call("DBSIZE"), 3);
}

#[test]
fn a_node_that_gives_all_its_slots_away_follows_the_target() {
    let cluster = Cluster::of(&[Slotwise; 2]).start().steady();
    let key = cluster.key_on(0);
    cluster.nodes[0].ok(&format!("SET {key} value"));
    cluster.nodes[0].move_slots("0 8191", &cluster.nodes[1]);
    cluster.await_following(0, 1);
    assert_eq!(cluster.nodes[1].call(&format!("GET {key}")), "value");
    cluster.nodes[0].catch_up_with(&cluster.nodes[1]);
}

#[test]
fn only_a_slotwise_master_can_be_the_target() {
    let cluster = Cluster::of(&[Slotwise, Redis, Valkey]).start().steady();
    for peer in &cluster.nodes[1..] {
        let command = format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 0 NODE {}", peer.id());
        assert!(cluster.nodes[0].call(&command).error().contains("SETSLOT and MIGRATE"));
    }
    assert!(cluster.nodes[0].call("CLUSTER GETSLOTMIGRATIONS").items().is_empty());
}
