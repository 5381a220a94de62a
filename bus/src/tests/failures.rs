//! PFAIL, FAIL and the cluster's state.

use super::*;

#[test]
fn a_node_is_suspected_after_a_timeout_of_silence_and_cleared_by_a_pong() {
    let mut sim = trio(0, 0);
    sim.cut(0, 1);
    sim.run_until(T, |sim| sim.view(0, 1).pings.waiting_since.is_some());
    sim.hold_for(T, |sim| !sim.view(0, 1).suspected);
    sim.run_until(TICK * 2, |sim| sim.view(0, 1).suspected);
    sim.hold_for(T * 3, |sim| !sim.view(0, 1).failed && sim.is_up(0));
    assert!(sim.command(0, "INFO").contains("cluster_slots_pfail:5461 "));
    sim.heal();
    sim.run_until(T, |sim| !sim.view(0, 1).suspected);
}

#[test]
fn any_packet_at_all_holds_off_suspicion() {
    let mut sim = trio(0, 0);
    sim.network.swallowed.push((1, 0, Kind::PONG));
    sim.hold_for(T * 4, |sim| !sim.view(0, 1).suspected);
    assert!(sim.view(0, 1).pings.waiting_since.is_some());
}

#[test]
fn a_majority_of_voters_fails_a_node_and_the_others_believe_it() {
    let mut sim = Sim::new(0, Layout { masters: 5, replicas_each: 0 });
    sim.cut(4, 0);
    sim.cut(4, 1);
    sim.hold_for(T * 4, |sim| !sim.view(0, 4).failed);
    assert_eq!(sim.command(3, &format!("COUNT-FAILURE-REPORTS {}", sim.id(4))), ":2");
    sim.cut(4, 2);
    sim.run_until(T * 3, |sim| sim.view(3, 4).failed);
    assert_eq!(sim.logged(3, "has failed, says node"), 1);
}

#[test]
fn a_report_lapses_after_two_timeouts() {
    let mut sim = trio(0, 0);
    let reports = |sim: &Sim| sim.bus(0).reporters(sim.view(0, 2)).count();
    sim.cut(1, 2);
    sim.run_until(T * 3, |sim| reports(sim) == 1);
    sim.cut(0, 1);
    sim.hold_for(T * 2 - TICK, |sim| reports(sim) == 1);
    sim.run_until(TICK * 3, |sim| reports(sim) == 0);
}

#[test]
fn masters_without_slots_do_not_count_towards_fail() {
    let mut sim = trio(0, 0);
    for host in [0, sim.join(), sim.join(), sim.join()] {
        sim.cut(host, 2);
    }
    sim.hold_for(T * 5, |sim| sim.running().all(|host| !sim.view(host, 2).failed));
}

#[test]
fn a_sole_voter_is_a_majority() {
    let mut sim = Sim::new(0, Layout { masters: 1, replicas_each: 1 });
    sim.crash(1);
    sim.run_until(T + TICK * 3, |sim| sim.view(0, 1).failed);
}

#[test]
fn fail_clears_at_once_without_slots_and_after_two_timeouts_with_them() {
    let layout = Layout { masters: 5, replicas_each: 0 };
    let mut sim = Sim::with_settings(0, layout, |settings| settings.fast_failover = false);
    let (voter, empty, replica) = (4, sim.join(), sim.join());
    sim.ok(replica, &format!("REPLICATE {}", sim.id(1)));
    let casualties = [voter, empty, replica];
    casualties.into_iter().for_each(|host| sim.crash(host));
    sim.run_until(T * 3, |sim| casualties.iter().all(|&host| sim.view(0, host).failed));
    casualties.into_iter().for_each(|host| sim.start(host));
    sim.run_until(TICK * 2, |sim| !sim.view(0, empty).failed && !sim.view(0, replica).failed);
    let failed_at = sim.view(0, voter).failed_at;
    sim.run_until(T * 3, |sim| !sim.view(0, voter).failed);
    assert!(sim.clock(0).since(failed_at) > T * 2);
}

#[test]
fn gossip_does_not_keep_a_failed_node_from_being_pinged() {
    let mut sim = trio(0, 3);
    let verdict = Message { body: Body::Fail(sim.id(4)), ..next_ping(&mut sim, 1, 0) };
    for _ in 0..20 {
        sim.inject(1, 0, verdict.clone());
        assert!(sim.view(0, 4).failed);
        sim.run_until(T / 2 + millis(500) + TICK * 2, |sim| !sim.view(0, 4).failed);
    }
}

#[test]
fn a_master_that_returns_under_a_new_id_is_failed_and_replaced() {
    let mut sim = trio(0, 1);
    let old = sim.id(0);
    sim.crash(0);
    sim.hosts[0].conf = None;
    sim.start(0);
    sim.run_until(T, |sim| sim.is_master(3));
    assert!(sim.command(1, "NODES").contains(&format!("{old} :0@0 master,fail,noaddr")));
}

#[test]
fn an_unowned_slot_takes_the_cluster_down_unless_coverage_is_optional() {
    let mut sim = trio(0, 0);
    sim.ok(0, "DELSLOTS 0");
    assert_eq!(sim.route(0, 0, Access::Read), "CLUSTERDOWN Hash slot not served");
    assert_eq!(sim.route(0, 1, Access::Read), "CLUSTERDOWN The cluster is down");
    sim.configure(0, |settings| settings.require_full_coverage = false);
    assert_eq!(sim.route(0, 1, Access::Write), "served");
}

#[test]
fn a_failed_owner_takes_the_cluster_down_unless_coverage_is_optional() {
    let mut sim = trio(0, 0);
    sim.configure(1, |settings| settings.require_full_coverage = false);
    sim.crash(2);
    sim.run_until(T * 2, |sim| !sim.is_up(0));
    sim.hold_for(T, |sim| sim.is_up(1));
    assert!(sim.command(1, "INFO").contains("cluster_slots_fail:5462 "));
}

#[test]
fn a_master_is_down_in_a_minority_and_for_a_clamped_timeout_after() {
    for (timeout, delay) in [(millis(200), millis(500)), (T, T), (secs(8), secs(5))] {
        let layout = Layout { masters: 3, replicas_each: 0 };
        let mut sim = Sim::with_settings(0, layout, |settings| {
            settings.node_timeout = timeout;
            settings.require_full_coverage = false;
        });
        sim.isolate(&[0]);
        sim.run_until(timeout * 2 + TICK * 2, |sim| !sim.is_up(0));
        sim.heal();
        sim.run_until(timeout * 3, |sim| !sim.view(0, 1).suspected || !sim.view(0, 2).suspected);
        let waited = sim.run_until(delay + TICK, |sim| sim.is_up(0));
        assert!(waited >= delay - TICK, "{waited:?} of {delay:?}");
    }
}

#[test]
fn a_master_is_down_for_two_seconds_after_it_starts_and_a_replica_is_not() {
    let mut sim = trio(0, 1);
    quiesce(&mut sim);
    sim.restart(0);
    sim.restart(4);
    assert!(sim.is_up(4));
    sim.hold_for(secs(2) - millis(1), |sim| !sim.is_up(0));
    sim.run_until(TICK * 2, |sim| sim.is_up(0));
}
