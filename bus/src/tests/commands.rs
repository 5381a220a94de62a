//! The subcommands that change something, and Redis's words for refusing them.

use slotwise_protocol::{Protocol, SlotSet};

use super::*;

/// Each case is a host, a command and its error. `#n` stands for the ID of host `n`.
#[track_caller]
fn refuses(keys: usize, cases: &[(usize, &str, &str)]) {
    let mut sim = trio(0, 1);
    sim.ok(0, "DELSLOTS 1 2");
    for &(host, line, error) in cases {
        let line = (0..6)
            .fold(line.to_owned(), |line, n| line.replace(&format!("#{n}"), sim.id(n).as_str()));
        let revision = sim.bus(host).topology.revision();
        let request = sim.submit(host, &line, Protocol::Resp2, keys);
        assert_eq!(sim.await_answer(host, request), format!("-ERR {error}"), "{line}");
        assert_eq!(sim.bus(host).topology.revision(), revision, "{line} changed something");
    }
}

#[test]
fn bad_slot_assignments_are_refused_whole() {
    refuses(
        0,
        &[
            (0, "ADDSLOTS 1 x", "Invalid or out of range slot"),
            (0, "ADDSLOTS 0 16384", "Invalid or out of range slot"),
            (0, "ADDSLOTS 1 6000", "Slot 6000 is already busy"),
            (0, "ADDSLOTS 1 1", "Slot 1 specified multiple times"),
            (0, "DELSLOTS 0 1", "Slot 1 is already unassigned"),
            (0, "ADDSLOTSRANGE 2 1", "start slot number 2 is greater than end slot number 1"),
            (0, "ADDSLOTSRANGE 1 2 2 2", "Slot 2 specified multiple times"),
            (
                0,
                "ADDSLOTSRANGE 1 2 3",
                "wrong number of arguments for 'cluster|addslotsrange' command",
            ),
            (0, "DELSLOTSRANGE 0 5", "Slot 1 is already unassigned"),
            (0, "DELSLOTSRANGE 3 -1", "Invalid or out of range slot"),
        ],
    );
}

#[test]
fn bad_setslots_are_refused() {
    let usage = "Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP";
    refuses(
        0,
        &[
            (3, "SETSLOT 0 STABLE", "Please use SETSLOT only with masters."),
            (0, "SETSLOT x STABLE", "Invalid or out of range slot"),
            (0, "SETSLOT 6000 MIGRATING #1", "I'm not the owner of hash slot 6000"),
            (0, "SETSLOT 0 IMPORTING #1", "I'm already the owner of hash slot 0"),
            (0, "SETSLOT 0 MIGRATING nobody", "I don't know about node nobody"),
            (0, "SETSLOT 0 NODE nobody", "Unknown node nobody"),
            (0, "SETSLOT 0 MIGRATING #4", "Target node is not a master"),
            (0, "SETSLOT 0 NODE #4", "Target node is not a master"),
            (0, "SETSLOT 0 STABLE now", usage),
            (0, "SETSLOT 0 NODE", usage),
        ],
    );
}

#[test]
fn bad_changes_of_membership_and_role_are_refused() {
    refuses(
        0,
        &[
            (0, "MEET 10.0.0.1 x", "Invalid base port specified: x"),
            (0, "MEET 10.0.0.1 1 y", "Invalid bus port specified: y"),
            (0, "MEET localhost 7000", "Invalid node address specified: localhost:7000"),
            (0, "MEET 10.0.0.1 55536", "Invalid node address specified: 10.0.0.1:55536"),
            (
                0,
                "meet a b c d",
                "unknown subcommand or wrong number of arguments for 'meet'. Try CLUSTER HELP.",
            ),
            (0, "FORGET #0", "I tried hard but I can't forget myself..."),
            (3, "FORGET #0", "Can't forget my master!"),
            (0, "FORGET nobody", "Unknown node nobody"),
            (0, "REPLICATE #0", "Can't replicate myself"),
            (3, "REPLICATE #4", "I can only replicate a master, not a replica."),
            (
                0,
                "REPLICATE #1",
                "To set a master the node must be empty and without assigned slots.",
            ),
            (0, "REPLICAS #3", "The specified node is not a master"),
            (0, "FAILOVER", "You should send CLUSTER FAILOVER to a replica"),
            (3, "FAILOVER SOON", "syntax error"),
            (0, "RESET GENTLY", "syntax error"),
            (0, "SET-CONFIG-EPOCH x", "value is not an integer or out of range"),
            (0, "SET-CONFIG-EPOCH -1", "Invalid config epoch specified: -1"),
            (
                0,
                "SET-CONFIG-EPOCH 1",
                "The user can assign a config epoch only when the node does not know any other node.",
            ),
        ],
    );
}

#[test]
fn a_master_with_keys_keeps_its_slots_and_its_cluster() {
    refuses(
        1,
        &[
            (0, "FLUSHSLOTS", "DB must be empty to perform CLUSTER FLUSHSLOTS."),
            (0, "RESET", "CLUSTER RESET can't be called with master nodes containing keys"),
        ],
    );
}

#[test]
fn a_replica_takes_no_slots_and_asks_no_dead_master() {
    let mut sim = classic_trio(0, 1);
    sim.crash(0);
    sim.run_for(TICK);
    assert_eq!(
        sim.command(3, "FAILOVER"),
        "-ERR Master is down or failed, please use CLUSTER FAILOVER FORCE"
    );
    sim.ok(3, "DELSLOTS 0");
    assert_eq!(sim.command(3, "ADDSLOTS 0"), "-ERR Please use ADDSLOTS only with masters.");
}

#[test]
fn slots_are_added_deleted_and_flushed() {
    let mut sim = Sim::empty(0, |_| {});
    sim.add_host();
    for (line, slots) in [
        ("ADDSLOTS 5 3", " 3 5"),
        ("addslotsrange 6 9 20 30", " 3 5-9 20-30"),
        ("DELSLOTS 7", " 3 5-6 8-9 20-30"),
        ("DELSLOTSRANGE 8 9 21 30", " 3 5-6 20"),
        ("FLUSHSLOTS", ""),
    ] {
        sim.ok(0, line);
        assert!(sim.command(0, "NODES").ends_with(&format!("connected{slots}")), "{line}");
    }
}

#[test]
fn the_epoch_is_set_once_and_bumped_only_if_it_is_not_the_greatest() {
    let mut sim = trio(0, 0);
    assert_eq!([0, 0].map(|host| sim.command(host, "BUMPEPOCH")), ["+BUMPED 4", "+STILL 4"]);
    let lone = sim.add_host();
    sim.ok(lone, "SET-CONFIG-EPOCH 9");
    assert_eq!(
        sim.command(lone, "SET-CONFIG-EPOCH 10"),
        "-ERR Node config epoch is already non-zero"
    );
}

#[test]
fn a_soft_reset_keeps_name_and_epoch_and_a_hard_one_does_not() {
    let mut sim = trio(0, 0);
    let id = sim.id(2);
    sim.ok(2, "RESET");
    assert!(
        sim.command(2, "NODES")
            .ends_with(&format!("{id} 10.0.0.2:7000@17000 myself,master - 0 0 3 connected"))
    );
    sim.ok(2, "RESET HARD");
    sim.restart(2);
    assert!(
        sim.id(2) != id && sim.command(2, "INFO").contains("current_epoch:0 cluster_my_epoch:0")
    );
}

#[test]
fn a_reset_replica_becomes_an_empty_master_in_a_new_shard() {
    let mut sim = trio(0, 1);
    let request = sim.submit(3, "RESET", Protocol::Resp2, 100);
    assert_eq!(sim.await_answer(3, request), "+OK");
    assert!(sim.is_master(3) && sim.process(3).dropped == SlotSet::FULL);
    assert_ne!(sim.command(3, "MYSHARDID"), sim.command(0, "MYSHARDID"));
}
