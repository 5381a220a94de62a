//! Slots move between masters.

use std::collections::BTreeSet;

use super::counting::CountingWriter;
use super::steps::slot_of;
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Cluster, Server, eventually};

impl Cluster {
    /// Runs `redis-cli --cluster` once every node has the same view, as the tool demands.
    #[track_caller]
    fn manage(&self, arguments: &str) {
        self.await_agreement();
        self.nodes[0].cli(&format!("--cluster {arguments} --cluster-yes"));
    }

    fn await_agreement(&self) {
        let view = |node: &Server| {
            let lines = node.cluster_nodes().into_iter().map(|line| {
                let owned = line.slots.into_iter().filter(|range| !range.starts_with('['));
                (line.id, line.config_epoch, Vec::from_iter(owned))
            });
            BTreeSet::from_iter(lines)
        };
        self.wait_until_healthy();
        eventually("all agree", || {
            self.nodes.iter().all(|node| view(node) == view(&self.nodes[0]))
        });
    }

    fn reshard(&self, from: usize, to: usize, slots: usize) {
        let (entry, from, to) =
            (self.nodes[0].address(), self.nodes[from].id(), self.nodes[to].id());
        self.manage(&format!(
            "reshard {entry} --cluster-from {from} --cluster-to {to} --cluster-slots {slots}"
        ));
    }
}

/// Three keys for each of the first slots, which are those that the tool moves first.
fn keys_in_first_slots(slots: usize) -> impl Iterator<Item = String> {
    let tags =
        (0..slots).map(|slot| (0_u32..).find(|tag| slot_of(&tag.to_string()).index() == slot));
    tags.flatten().flat_map(|tag| (0..3).map(move |n| format!("{{{tag}}}{n}")))
}

#[test]
fn slots_move_both_ways_with_no_increment_lost() {
    for peer in [Redis, Valkey] {
        let cluster = Cluster::of(&[peer, Slotwise]).replica(Slotwise, 1).start().steady();
        let writer = CountingWriter::start(&cluster.nodes[0], keys_in_first_slots(8));
        cluster.reshard(0, 1, 8);
        writer.await_round();
        assert_eq!([0, 1].map(|at| cluster.nodes[at].call("DBSIZE")), [0, 24]);
        cluster.reshard(1, 0, 8);
        writer.finish();
        assert_eq!([0, 1].map(|at| cluster.nodes[at].call("DBSIZE")), [24, 0]);
        cluster.nodes[2].catch_up_with(&cluster.nodes[1]);
    }
}

#[test]
fn the_tool_adds_fills_drains_and_removes_a_node() {
    let mut cluster = Cluster::of(&[Redis, Slotwise]).start().steady();
    let writer = CountingWriter::start(&cluster.nodes[0], keys_in_first_slots(3));
    let newcomer = Cluster::node(Slotwise).set("cluster-allow-replica-migration", "no");
    let newcomer = newcomer.set("cluster-node-timeout", 60_000).start();
    let (entry, id) = (cluster.nodes[0].address(), newcomer.id());
    cluster.manage(&format!("add-node {} {entry}", newcomer.address()));
    cluster.nodes.push(newcomer);

    // A small weight is a few slots, which keeps this quick.
    let rebalance = format!("rebalance {entry} --cluster-threshold 0.0001 --cluster-weight {id}");
    cluster.manage(&format!("{rebalance}=0.002 --cluster-use-empty-masters"));
    writer.await_round();
    assert_eq!(cluster.nodes[2].call("DBSIZE"), 9);
    cluster.manage(&format!("{rebalance}=0"));
    writer.finish();
    assert_eq!(cluster.nodes[2].call("DBSIZE"), 0);

    cluster.manage(&format!("del-node {entry} {id}"));
    assert_eq!(cluster.nodes.pop().unwrap().cluster_nodes().len(), 1);
    cluster.manage(&format!("check {entry}"));
}

#[test]
fn a_half_moved_slot_redirects_by_key_until_the_tool_fixes_it() {
    let cluster = Cluster::of(&[Slotwise, Redis]).start().steady();
    for (from, to) in [(0, 1), (1, 0)] {
        let (source, target, tag) =
            (&cluster.nodes[from], &cluster.nodes[to], cluster.key_on(from));
        let (slot, moved, left) =
            (slot_of(&tag), format!("{{{tag}}}moved"), format!("{{{tag}}}left"));
        source.ok(&format!("MSET {moved} 1 {left} 2"));
        cluster.open_slot(slot, from, to);
        source.ok(&format!("MIGRATE 127.0.0.1 {} {moved} 0 60000", target.port()));

        let (get, get_both) = (format!("GET {moved}"), format!("MGET {moved} {left}"));
        assert_eq!(source.call(&format!("GET {left}")), "2");
        assert_eq!(source.call(&get).error(), format!("ASK {slot} {}", target.address()));
        assert!(source.call(&get_both).is_error("TRYAGAIN"));
        let replies = target.client().pipeline(["ASKING", &get, &get, "ASKING", &get_both]);
        assert_eq!(replies[1], "1");
        assert_eq!(replies[2].error(), format!("MOVED {slot} {}", source.address()));
        assert!(replies[4].is_error("TRYAGAIN"));
        let replies = target.client().pipeline(["ASKING", "MULTI", &get, &get, "EXEC"]);
        assert_eq!(replies[4].texts(), ["1", "1"]);
        let early = source.call(&format!("CLUSTER SETSLOT {slot} NODE {}", target.id()));
        assert!(early.is_error("ERR"), "keys remain: {early:?}");

        cluster.manage(&format!("fix {}", source.address()));
        // With as many keys on each side, the tool may pick either.
        cluster.await_agreement();
        let is_given_up = source.call(&get).is_error("MOVED");
        let (owner, other) = if is_given_up { (target, source) } else { (source, target) };
        assert_eq!(owner.call(&get_both).texts(), ["1", "2"]);
        assert_eq!(other.call(&get).error(), format!("MOVED {slot} {}", owner.address()));
    }
}
