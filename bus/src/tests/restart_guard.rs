//! A master that restarts before anyone notices.

use super::*;

fn restart_empty(sim: &mut Sim) {
    sim.crash(0);
    sim.hosts[0].data.offset = 0;
    sim.start(0);
}

fn is_withholding(sim: &Sim) -> bool {
    !sim.process(0).allows_sync && sim.route(0, 0, Access::Read) != "served"
}

#[test]
fn a_master_that_restarts_behind_its_replica_gives_way_and_no_data_is_lost() {
    for seed in SEEDS {
        for masters in [1, 2, 3] {
            let mut sim = Sim::new(seed, Layout { masters, replicas_each: 1 });
            quiesce(&mut sim);
            let data = sim.hosts[0].data;
            sim.hosts[0].settings.allow_reads_when_down = true;
            restart_empty(&mut sim);
            sim.run_until(secs(2), |sim| !is_withholding(sim));
            assert!(sim.follows(0, masters));
            sim.await_health();
            assert_eq!([sim.hosts[0].data, sim.hosts[masters].data], [data; 2]);
        }
    }
}

#[test]
fn a_replica_that_nodes_conf_does_not_list_yet_is_given_way_to() {
    let mut sim = trio(0, 0);
    let newcomer = sim.join();
    quiesce(&mut sim);
    let earlier = sim.hosts[0].conf.clone();
    sim.ok(newcomer, &format!("REPLICATE {}", sim.id(0)));
    sim.hosts[0].data.offset += 1;
    sim.await_health();
    quiesce(&mut sim);
    let data = sim.hosts[0].data;

    sim.crash(0);
    (sim.hosts[0].conf, sim.hosts[0].data.offset) = (earlier, 0);
    sim.start(0);
    sim.run_until(secs(3), |sim| sim.follows(0, newcomer));
    assert_eq!(sim.hosts[newcomer].data, data);
}

#[test]
fn a_master_that_loaded_everything_carries_on() {
    let mut sim = trio(0, 2);
    sim.restart(0);
    assert!(is_withholding(&sim));
    sim.run_until(TICK * 2, |sim| sim.process(0).allows_sync);
    sim.await_health();
    assert!(sim.is_master(0) && !sim.has_sent(0, Kind::FAIL));
}

#[test]
fn the_wait_for_a_silent_replica_ends_after_a_node_timeout() {
    let layout = Layout { masters: 3, replicas_each: 1 };
    let mut sim = Sim::with_settings(0, layout, |settings| settings.node_timeout = secs(4));
    sim.cut_power(3);
    restart_empty(&mut sim);
    sim.hold_for(secs(4) - TICK, is_withholding);
    sim.run_until(TICK * 3, |sim| sim.process(0).allows_sync && sim.is_up(0));
}

#[test]
fn a_replica_that_may_not_stand_is_not_given_way_to() {
    let mut sim = trio(0, 1);
    quiesce(&mut sim);
    sim.configure(3, |settings| settings.replica_no_failover = true);
    restart_empty(&mut sim);
    sim.run_until(TICK * 3, |sim| sim.process(0).allows_sync);
    assert!(sim.is_master(0));
}

#[test]
fn a_master_gives_way_for_as_long_as_its_replica_keeps_standing() {
    let layout = Layout { masters: 3, replicas_each: 1 };
    let mut sim = Sim::with_settings(0, layout, |settings| settings.replica_validity_factor = 0);
    quiesce(&mut sim);
    sim.network.swallowed.extend([1, 2].map(|voter| (voter, 3, Kind::VOTE)));
    restart_empty(&mut sim);
    sim.hold_for(secs(60), is_withholding);
    sim.crash(3);
    sim.run_until(T * 4 + secs(6), |sim| sim.process(0).allows_sync);
}

#[test]
fn with_the_guard_off_the_replica_copies_the_empty_master_as_in_redis() {
    let mut sim = trio(0, 1);
    quiesce(&mut sim);
    sim.hosts[0].settings.restart_guard = false;
    restart_empty(&mut sim);
    sim.await_health();
    assert_eq!((sim.is_master(0), sim.hosts[3].data.offset), (true, 0));
}
