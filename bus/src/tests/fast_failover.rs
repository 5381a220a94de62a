//! Crashes that are acted on at once, and what still takes the node timeout.

use super::*;
use crate::membership::Dialect;

fn is_replaced(sim: &Sim, heirs: &[usize]) -> bool {
    heirs.iter().any(|&heir| sim.is_master(heir)) && sim.running().all(|host| sim.is_up(host))
}

fn has_hasty_winner(sim: &Sim) -> bool {
    sim.checks.promotions.iter().any(|promotion| promotion.is_hasty())
}

#[test]
fn closed_links_and_a_refusal_replace_a_master_at_once_with_no_confirmed_write_lost() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 2);
        sim.crash(0);
        sim.run_until(TICK, |sim| is_replaced(sim, &[3, 6]));
        assert!(has_hasty_winner(&sim));
        assert_eq!(sim.loss().confirmed, 0);
    }
}

#[test]
fn closed_links_alone_are_no_evidence_and_neither_is_a_refusal_alone() {
    let mut sim = patient(0, 3, 1);
    for host in 1..6 {
        let id = sim.id(host);
        sim.process_mut(0).bus.kill_links(b"all", id.as_bytes()).unwrap();
    }
    sim.drain(0);
    sim.hold_for(secs(2), |sim| sim.running().all(|host| sim.view(host, 0).is_reachable()));

    let ours = sim.view(1, 0).outbound.unwrap();
    sim.break_link(1, ours, crate::LinkDownCause::Refused);
    sim.hold_for(secs(2), |sim| sim.view(1, 0).is_reachable());
}

#[test]
fn silence_waits_for_the_timeout_which_the_vigil_starts_early() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 1);
        sim.cut_power(0);
        sim.hold_for(LONG_T - TICK, |sim| sim.running().all(|it| !sim.view(it, 0).failed));
        sim.run_until(secs(2), |sim| sim.view(3, 0).failed);
        sim.run_until(secs(2), |sim| is_replaced(sim, &[3]));
        assert!(!has_hasty_winner(&sim));
    }
}

#[test]
fn the_vigil_has_every_voter_ping_a_frozen_master_within_two_seconds() {
    let mut sim = patient(0, 9, 1);
    sim.freeze(0, LONG_T / 2);
    sim.run_until(secs(2), |sim| (1..9).all(|it| sim.view(it, 0).pings.waiting_since.is_some()));
    sim.hold_for(LONG_T, |sim| sim.running().all(|host| sim.is_up(host)));
}

#[test]
fn refusals_that_only_a_minority_meets_fail_nobody() {
    let mut sim = patient(0, 5, 1);
    sim.wall_off(0, [1, 2, 5]);
    sim.run_until(secs(2), |sim| [1, 2, 5].iter().all(|&host| sim.view(host, 0).suspected));
    sim.hold_for(LONG_T * 2, |sim| sim.is_up(0) && sim.running().all(|it| !sim.view(it, 0).failed));
}

#[test]
fn a_master_that_a_majority_refuses_stops_before_it_is_replaced() {
    for seed in SEEDS {
        for others in [1..10, 2..6] {
            let mut sim = patient(seed, 5, 1);
            sim.wall_off(0, others);
            sim.run_until(millis(50), |sim| !sim.is_up(0));
            assert!(!sim.is_master(5));
            sim.run_until(secs(2), |sim| sim.is_master(5));
            sim.heal();
            sim.await_health();
            assert_eq!(sim.loss().confirmed, 0);
        }
    }
}

#[test]
fn a_master_that_is_refused_one_way_stops_at_once() {
    let mut sim = patient(0, 3, 1);
    (1..6).for_each(|host| sim.reject_one_way(0, host));
    sim.run_until(millis(50), |sim| !sim.is_up(0));
}

#[test]
fn a_master_that_cannot_hear_its_own_refusals_stops_at_the_timeout() {
    let mut sim = patient(0, 3, 1);
    (1..6).for_each(|host| sim.reject_one_way(host, 0));
    sim.run_until(LONG_T + secs(2), |sim| !sim.is_up(0));
    sim.run_until(LONG_T, |sim| sim.is_master(3));
    sim.heal();
    sim.await_health();
    assert_eq!(sim.loss().confirmed, 0);
}

#[test]
fn the_sibling_with_the_most_data_wins() {
    for seed in SEEDS {
        for (behind, ahead) in [(3, 6), (6, 3)] {
            let mut sim = patient(seed, 3, 2);
            sim.cut(0, behind);
            sim.run_for(TICK * 5);
            sim.crash(0);
            sim.heal();
            sim.run_until(secs(1), |sim| is_replaced(sim, &[ahead]));
            assert_eq!(sim.loss().confirmed, 0);
        }
    }
}

#[test]
fn nobody_stands_at_once_while_a_sibling_is_silent_or_still_draining() {
    let silence = |sim: &mut Sim| sim.freeze(6, secs(5));
    let drain = |sim: &mut Sim| {
        sim.hosts[6].drain_time = secs(10);
        sim.run_until(secs(10), |sim| sim.process(6).unapplied.is_some());
    };
    for hinder in [silence, drain] {
        let mut sim = patient(0, 3, 2);
        hinder(&mut sim);
        sim.crash(0);
        sim.hold_for(millis(500), |sim| sim.checks.promotions.is_empty());
        sim.run_until(secs(2), |sim| sim.checks.promotions.len() == 1);
        assert!(!has_hasty_winner(&sim));
    }
}

#[test]
fn a_replica_stands_only_once_it_has_applied_what_its_link_brought() {
    let mut sim = patient(0, 3, 1);
    sim.hosts[3].drain_time = millis(400);
    sim.run_until(secs(10), |sim| sim.process(3).unapplied.is_some());
    let received = sim.process(3).unapplied.unwrap();
    sim.crash(0);
    assert!(sim.run_until(millis(500), |sim| sim.is_master(3)) >= millis(200));
    assert!(has_hasty_winner(&sim) && sim.hosts[3].data.offset >= received.offset);
}

#[test]
fn a_sibling_that_crashed_too_is_not_waited_for() {
    let mut sim = patient(0, 3, 2);
    [0, 6].into_iter().for_each(|host| sim.crash(host));
    sim.run_until(TICK, |sim| is_replaced(sim, &[3]));
}

#[test]
fn shards_that_crash_together_are_all_served_within_a_second() {
    for seed in SEEDS {
        let mut sim = patient(seed, 9, 1);
        (0..4).for_each(|master| sim.crash(master));
        sim.run_until(secs(1), |sim| (9..13).all(|heir| is_replaced(sim, &[heir])));
    }
}

#[test]
fn a_master_that_is_back_from_a_crash_is_cleared_as_soon_as_it_serves() {
    let mut sim = patient(0, 3, 0);
    sim.crash(0);
    sim.run_until(TICK, |sim| sim.view(1, 0).failed && sim.view(2, 0).failed);
    sim.start(0);
    sim.hold_for(secs(2) - TICK, |sim| sim.view(1, 0).failed);
    sim.run_until(millis(600), Sim::is_healthy);
}

#[test]
fn a_master_with_the_setting_off_or_of_another_program_gets_the_whole_timeout() {
    let turn_off = |sim: &mut Sim| sim.configure(0, |settings| settings.fast_failover = false);
    let disguise = |sim: &mut Sim| sim.disguise(0, Dialect::Modern);
    for opt_out in [turn_off, disguise] {
        let mut sim = patient(0, 3, 1);
        opt_out(&mut sim);
        sim.run_for(TICK);
        sim.crash(0);
        sim.hold_for(LONG_T - TICK, |sim| sim.running().all(|it| sim.view(it, 0).is_reachable()));
        sim.run_until(secs(2), |sim| is_replaced(sim, &[3]));
    }
}

#[test]
fn voters_of_another_program_report_late_but_vote_at_once() {
    for (foreigners, outage) in [(1, Duration::ZERO), (2, LONG_T)] {
        let mut sim = patient(0, 5, 1);
        (1..=foreigners).for_each(|host| sim.disguise(host, Dialect::Plain));
        sim.crash(0);
        assert!(sim.run_until(outage + millis(400), |sim| is_replaced(sim, &[5])) >= outage);
    }
}
