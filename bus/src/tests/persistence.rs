//! What a restart keeps, and what waits for the disk.

use slotwise_protocol::{Protocol, SlotSet};

use super::*;

#[test]
fn a_new_node_has_a_random_id_of_40_hex_digits() {
    let sim = trio(0, 0);
    assert_eq!(sim.id(0).as_str().matches(|it: char| it.is_ascii_hexdigit()).count(), 40);
    assert_ne!(sim.id(0), sim.id(1));
}

#[test]
fn a_restart_keeps_the_id_the_topology_and_the_epochs() {
    let mut sim = trio(0, 1);
    sim.ok(3, "FAILOVER");
    sim.run_for(T);
    sim.open_slot(6000, 1, 2);
    for host in 0..6 {
        let saved = |sim: &Sim| sim.bus(host).topology.to_conf().to_string();
        let (before, role) = (saved(&sim), sim.process(host).role);
        sim.restart(host);
        assert_eq!((saved(&sim), sim.is_master(host)), (before, role == crate::RoleChange::Master));
    }
    assert!(sim.bus(1).topology.last_vote_epoch() > Epoch(0) && sim.follows(0, 3));
}

#[test]
fn a_change_routes_at_once_but_is_answered_and_announced_only_when_saved() {
    let mut sim = trio(0, 0);
    sim.ok(0, &format!("SETSLOT 6000 IMPORTING {}", sim.id(1)));
    sim.hosts[0].fsync_time = T * 6;
    let change = sim.submit(0, &format!("SETSLOT 6000 NODE {}", sim.id(0)), Protocol::Resp2, 0);
    assert_eq!(sim.route(0, 6000, Access::Write), "served");
    assert!(sim.command(0, "INFO").contains("cluster_state:ok"));
    sim.hold_for(T * 3 - TICK, |sim| {
        let view = sim.view(2, 0);
        !sim.process(0).answers.contains_key(&change)
            && view.is_reachable()
            && view.slots.len() == 5461
    });
    assert_eq!(sim.await_answer(0, change), "+OK");
    sim.run_until(TICK, |sim| sim.view(2, 0).slots.len() == 5462);
}

#[test]
fn an_idle_cluster_saves_nothing() {
    let mut sim = trio(0, 1);
    sim.run_for(T * 2);
    let revision = sim.bus(0).topology.revision();
    sim.hold_for(T * 5, |sim| sim.bus(0).topology.revision() == revision);
    sim.hosts[0].conf = None;
    sim.ok(0, "SAVECONFIG");
    assert!(sim.hosts[0].conf.is_some());
}

#[test]
fn loaded_keys_make_an_unowned_slot_ours_and_a_foreign_one_importing() {
    let mut sim = trio(0, 0);
    sim.ok(0, "DELSLOTS 5");
    sim.crash(0);
    sim.start_with_keys_in(0, SlotSet::from_iter([1, 5, 6000].map(slot)));
    assert!(sim.command(0, "NODES").contains(&format!(" 0-5460 [6000-<-{}]", sim.id(1))));
}
