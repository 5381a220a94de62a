//! A master that is told to exit.

use super::*;
use crate::membership::Dialect;

fn await_exit(sim: &mut Sim, host: usize, limit: Duration) -> Duration {
    sim.terminate(host);
    sim.run_until(limit, |sim| sim.hosts[host].process.is_none())
}

#[test]
fn it_hands_over_first_and_comes_back_as_a_replica() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 2);
        await_exit(&mut sim, 0, secs(1));
        assert!(sim.is_master(3) != sim.is_master(6));
        assert_eq!(sim.loss(), Loss::default());
        sim.start(0);
        assert!(!sim.is_master(0));
    }
}

#[test]
fn a_rolling_restart_loses_nothing_and_never_takes_the_cluster_down() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 1);
        for host in 0..6 {
            sim.terminate(host);
            sim.hold_for(secs(1), |sim| sim.running().all(|host| sim.is_up(host)));
            sim.start(host);
            sim.await_health();
        }
        assert_eq!(sim.loss(), Loss::default());
    }
}

#[test]
fn a_replica_a_master_without_slots_and_one_with_the_setting_off_exit_at_once() {
    let mut sim = patient(0, 3, 1);
    let empty = sim.join();
    sim.configure(0, |settings| settings.fast_failover = false);
    for host in [4, empty, 0] {
        await_exit(&mut sim, host, Duration::ZERO);
        assert!(!sim.has_sent(host, Kind::MANUAL_FAILOVER_START));
    }
}

#[test]
fn it_does_not_wait_for_a_replica_that_cannot_take_over() {
    let hindrances: [fn(&mut Sim); _] = [
        |sim| sim.crash(3),
        |sim| sim.configure(3, |settings| settings.replica_no_failover = true),
        |sim| sim.configure(3, |settings| settings.fast_failover = false),
        |sim| sim.disguise(3, Dialect::Modern),
        |sim| sim.process_mut(0).allows_sync = false,
    ];
    for hinder in hindrances {
        let mut sim = patient(0, 3, 1);
        hinder(&mut sim);
        sim.run_for(secs(2));
        await_exit(&mut sim, 0, TICK);
        assert_eq!(sim.logged(0, "no replica that may stand is online"), 1);
    }
}

#[test]
fn it_does_not_wait_without_a_majority() {
    let mut sim = patient(0, 3, 1);
    [1, 2].into_iter().for_each(|host| sim.crash(host));
    sim.run_for(TICK);
    await_exit(&mut sim, 0, TICK);
    assert_eq!(sim.logged(0, "no majority"), 1);
}

#[test]
fn a_frozen_replica_is_passed_over() {
    let mut sim = patient(0, 3, 2);
    sim.freeze(3, secs(10));
    await_exit(&mut sim, 0, secs(1));
    assert!(sim.is_master(6));
}

#[test]
fn it_leaves_after_five_seconds_and_takes_no_write_meanwhile() {
    let mut sim = patient(0, 3, 2);
    let votes = [0, 1, 2].into_iter().flat_map(|voter| [3, 6].map(|to| (voter, to, Kind::VOTE)));
    sim.network.swallowed.extend(votes);
    sim.terminate(0);
    sim.run_for(secs(1));
    let offset = sim.hosts[0].data.offset;
    assert!(await_exit(&mut sim, 0, secs(4)) > secs(4) - TICK * 2);
    assert_eq!((sim.hosts[0].data.offset, sim.logged(0, "in time")), (offset, 1));
    assert_eq!(sim.sent(0, Kind::MANUAL_FAILOVER_START).count(), 1);
}

#[test]
fn it_leaves_as_soon_as_the_invited_replica_has_crashed() {
    let mut sim = patient(0, 3, 1);
    sim.terminate(0);
    sim.run_until(TICK, |sim| sim.process(0).is_paused);
    sim.crash(3);
    sim.run_until(TICK, |sim| sim.hosts[0].process.is_none());
}
