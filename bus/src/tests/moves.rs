//! Atomic slot migration.

use slotwise_protocol::Protocol;

use super::*;
use crate::membership::Dialect;

fn await_state(sim: &mut Sim, host: usize, state: &str) {
    sim.run_until(secs(3), |sim| sim.move_state(host) == Some(state));
}

/// A failover may cost the writes that WAIT had not confirmed.
#[track_caller]
fn assert_settles_with_owners(sim: &mut Sim, owners: &[(usize, usize)]) {
    sim.await_rest();
    for &(number, owner) in owners {
        assert!(owner_is(sim, number, owner), "slot {number} is not host {owner}'s");
    }
    let Loss { confirmed, unconfirmed } = sim.loss();
    assert!(confirmed == 0 && (unconfirmed == 0 || !sim.checks.promotions.is_empty()));
}

#[test]
fn the_slots_move_with_every_write_and_no_client_is_told_to_ask_or_retry() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 1);
        sim.migrate(0..=2047, 0, 1);
        sim.hold_for(secs(2), |sim| {
            let routes = (0..6).map(|host| sim.route(host, 512, Access::Write));
            let is_on_replica = sim.hosts[4].data.occupied().contains(slot(512));
            routes.into_iter().all(|route| route == "served" || route.starts_with("MOVED"))
                && (is_on_replica || !sim.process(1).table.serves(slot(512)))
        });
        assert_eq!([0, 1].map(|host| sim.move_state(host)), [Some("success"); 2]);
        assert_settles_with_owners(&mut sim, &[(0, 1), (2047, 1), (2048, 0)]);
    }
}

#[test]
fn it_works_as_soon_as_a_new_cluster_is_up() {
    for seed in 0..30 {
        let mut sim = Sim::empty(seed, |_| {});
        let hosts = [(); 4].map(|()| sim.add_host());
        sim.run_for(secs(2));
        sim.ok(0, "ADDSLOTSRANGE 0 8191");
        sim.ok(1, "ADDSLOTSRANGE 8192 16383");
        (1..4).for_each(|host| sim.meet(host, 1.min(host - 1)));
        let to = 1 + seed as usize % 3;
        sim.run_until(secs(30), |sim| hosts.iter().all(|&it| sim.is_up(it)) && sim.knows(0, to));
        let request = sim.migrate(0..=99, 0, to);
        assert_eq!(sim.await_answer(0, request), "+OK");
        await_state(&mut sim, 0, "success");
    }
}

#[test]
fn a_drained_master_follows_the_target_unless_replica_migration_is_off() {
    for is_allowed in [true, false] {
        let mut sim = patient(0, 4, 1);
        (0..8).for_each(|host| sim.configure(host, |it| it.allow_replica_migration = is_allowed));
        sim.migrate(0..=4095, 0, 1);
        await_state(&mut sim, 0, "success");
        assert_settles_with_owners(&mut sim, &[(0, 1), (4095, 1)]);
        assert_eq!([sim.follows(0, 1), sim.follows(4, 1)], [is_allowed; 2]);
    }
}

#[test]
fn migrations_run_side_by_side_in_a_chain_crosswise_and_to_one_target() {
    let plans: [&[(usize, usize)]; _] =
        [&[(0, 1), (1, 2)], &[(0, 1), (1, 0)], &[(0, 2), (1, 2)], &[(0, 1), (1, 2), (2, 0)]];
    for (seed, plan) in (0..80).zip(plans.iter().cycle()) {
        let mut sim = patient(seed, 4, usize::from(seed % 8 < 4));
        for &(from, to) in *plan {
            sim.migrate(from * 4096..=from * 4096 + 2047, from, to);
        }
        sim.run_for(secs(1));
        let owners: Vec<_> = plan.iter().map(|&(from, to)| (from * 4096, to)).collect();
        assert_settles_with_owners(&mut sim, &owners);
    }
}

#[test]
fn a_source_that_missed_the_verdict_leaves_slots_that_have_moved_on() {
    for moved_on in [2047, 1023] {
        let mut sim = patient(0, 3, 1);
        sim.network.swallowed.push((1, 0, Kind::VERDICT));
        sim.migrate(0..=2047, 0, 1);
        await_state(&mut sim, 1, "success");
        sim.network.swallowed.extend([Kind::PING, Kind::PONG].map(|kind| (2, 0, kind)));
        sim.migrate(0..=moved_on, 1, 2);
        await_state(&mut sim, 2, "success");
        sim.run_for(TICK);
        sim.network.swallowed.remove(0);
        await_state(&mut sim, 0, "success");
        sim.heal();
        assert_settles_with_owners(
            &mut sim,
            &[(0, 2), (2047, if moved_on == 2047 { 2 } else { 1 })],
        );
    }
}

#[test]
fn the_source_takes_the_slots_back_from_a_failed_target_without_replicas() {
    let mut sim = patient(0, 3, 0);
    sim.migrate(0..=2047, 0, 1);
    sim.run_until(secs(1), |sim| sim.view(2, 1).slots.contains(slot(0)));
    sim.crash(1);
    await_state(&mut sim, 0, "failed");
    sim.start(1);
    assert_settles_with_owners(&mut sim, &[(0, 0)]);
}

#[test]
fn a_target_that_wakes_from_a_freeze_does_not_serve_on_the_answer_that_it_finds_waiting() {
    for delay in (0..12).map(millis) {
        let mut sim = patient(0, 3, 0);
        sim.migrate(0..=2047, 0, 1);
        await_state(&mut sim, 1, "failover-granted");
        sim.run_for(delay);
        sim.freeze(1, LONG_T * 2);
        sim.run_for(LONG_T * 2 + secs(1));
        sim.await_rest();
        assert_eq!(sim.loss(), Loss::default());
    }
}

#[test]
fn a_target_does_not_serve_before_it_has_heard_the_sources_successor() {
    let mut sim = patient(0, 3, 1);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 1, "failover-requested");
    sim.hosts[1].fsync_time = secs(2);
    await_state(&mut sim, 1, "failover-granted");
    sim.ok(3, "FAILOVER");
    sim.run_until(secs(1), |sim| !sim.view(1, 0).is_master());
    sim.cut(1, 3);
    sim.hold_for(secs(5), |sim| !sim.process(1).table.serves(slot(0)));
    sim.heal();
    assert_settles_with_owners(&mut sim, &[(0, 1)]);
}

#[test]
fn a_source_that_is_replaced_as_it_takes_the_slots_back_cannot_take_them_from_its_successor() {
    let mut sim = patient(0, 3, 1);
    let mut stale = next_ping(&mut sim, 0, 3);
    sim.network.swallowed.extend([0, 3].map(|source| (source, 1, Kind::OFFER)));
    sim.migrate(0..=2047, 0, 1);
    sim.run_until(secs(1), |sim| sim.has_sent(0, Kind::OFFER));
    sim.ok(3, "FAILOVER");
    sim.run_until(secs(1), |sim| sim.is_master(3));
    stale.header.claim.epoch = config_epoch(&sim, 3);
    sim.inject(0, 3, stale);
    sim.hold_for(secs(1), |sim| sim.view(3, 3).slots.contains(slot(0)));
    sim.heal();
    assert_settles_with_owners(&mut sim, &[]);
}

#[test]
fn a_source_that_crashes_as_it_takes_the_slots_back_leaves_them_to_its_replica() {
    let mut sim = patient(0, 3, 1);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 0, "failover-granted");
    sim.input(1, crate::Input::ImportBroken(sim.bus(1).moves.listing()[0].0.id, "Lost".into()));
    sim.run_until(secs(1), |sim| sim.has_sent(1, Kind::VERDICT));
    sim.hosts[0].fsync_time = secs(10);
    sim.run_for(secs(2));
    assert!(sim.process(0).table.holds(slot(0)));
    sim.crash(0);
    assert_settles_with_owners(&mut sim, &[(0, 3)]);
}

#[test]
fn a_replica_that_has_not_heard_of_the_offer_keeps_the_slots() {
    let mut sim = patient(0, 3, 1);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 0, "failover-paused");
    // The ping that would tell it is lost, and a later heartbeat is one that tells of no offer.
    sim.network.swallowed.extend([Kind::PING, Kind::PONG].map(|kind| (0, 3, kind)));
    await_state(&mut sim, 0, "failover-granted");
    sim.run_for(TICK);
    let bare = next_ping(&mut sim, 0, 2);
    assert!(!bare.header.claim.slots.contains(slot(0)));
    sim.inject(0, 3, bare);
    sim.crash(0);
    sim.heal();
    assert_settles_with_owners(&mut sim, &[(0, 3)]);
}

#[test]
fn a_target_that_has_just_been_replaced_does_not_outrank_its_successor() {
    let mut sim = patient(0, 3, 1);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 0, "failover-paused");
    sim.run_until(secs(1), |sim| sim.move_state(1) == Some("waiting-for-paused"));
    sim.run_until(secs(1), |sim| sim.move_state(1) == Some("receiving-snapshot"));
    sim.cut(1, 4);
    sim.freeze(0, TICK);
    sim.submit(4, "FAILOVER TAKEOVER", Protocol::Resp2, 0);
    sim.run_for(secs(1));
    sim.heal();
    sim.await_rest();
    assert!(sim.follows(1, 4) && owner_is(&sim, 0, 0) && sim.loss().confirmed == 0);
}

#[test]
fn a_target_whose_replica_is_being_elected_waits_for_the_outcome() {
    for (seed, form) in (0..40).zip(["FAILOVER", "FAILOVER FORCE"].iter().cycle()) {
        let mut sim = patient(seed, 3, 1);
        sim.hosts[4].fsync_time = millis(seed);
        sim.migrate(0..=2047, 0, 1);
        await_state(&mut sim, 0, "failover-granted");
        sim.freeze(0, millis(seed * 3));
        sim.submit(4, form, Protocol::Resp2, 0);
        sim.run_for(secs(1));
        sim.await_rest();
        assert!(sim.follows(1, 4) && sim.loss().confirmed == 0);
    }
}

#[test]
fn keys_that_had_left_are_dropped_when_an_old_snapshot_brings_them_back() {
    for restarted in [0, 3] {
        let mut sim = patient(0, 3, 1);
        let before = sim.hosts[0].data;
        sim.migrate(0..=2047, 0, 1);
        assert_settles_with_owners(&mut sim, &[(0, 1)]);
        if restarted == 3 {
            sim.terminate(0);
            sim.run_for(secs(1));
        }
        sim.crash(restarted);
        sim.hosts[restarted].data.keys[0] = before.keys[0];
        sim.start(restarted);
        assert!(!sim.hosts[restarted].data.occupied().contains(slot(512)));
        assert_eq!(sim.bus(restarted).topology.transfers().count(), 0);
    }
}

#[test]
fn a_takeover_by_a_replica_that_missed_an_import_leaves_those_slots_with_the_old_master() {
    let mut sim = trio(0, 1);
    sim.watch_slots();
    sim.isolate(&[4]);
    sim.run_until(T * 3, |sim| sim.view(1, 4).failed);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 0, "success");
    sim.network.swallowed.push((1, 2, Kind::OFFER));
    sim.migrate(6000..=6999, 1, 2);
    await_state(&mut sim, 1, "failover-granted");
    sim.process_mut(4).bus.topology.observe_epoch(Epoch(100));
    sim.ok(4, "FAILOVER TAKEOVER");
    sim.heal();
    sim.await_rest();
    assert!(owner_is(&sim, 0, 1) && owner_is(&sim, 5461, 4));
}

#[test]
fn redis_7_0_learns_of_the_move_although_the_sources_epoch_has_passed_the_offers() {
    for seed in SEEDS {
        let mut sim = patient(seed, 3, 0);
        sim.disguise(2, Dialect::Plain);
        sim.hosts[2].overlooks_disowning = true;
        sim.hosts[1].fsync_time = TICK;
        sim.migrate(0..=2047, 0, 1);
        sim.run_until(secs(1), |sim| sim.has_sent(0, Kind::OFFER));
        sim.submit(0, "BUMPEPOCH", Protocol::Resp2, 0);
        sim.run_for(millis(10));
        let news = [sim.id(2)];
        sim.process_mut(0).bus.announce_to(&news);
        sim.drain(0);
        assert_settles_with_owners(&mut sim, &[(0, 1)]);
        assert!(sim.has_sent(2, Kind::UPDATE) && config_epoch(&sim, 1) > config_epoch(&sim, 0));
    }
}

#[test]
fn a_successor_of_another_program_decides_by_its_claim() {
    for has_claimed in [true, false] {
        let mut sim = patient(0, 3, 1);
        sim.disguise(4, Dialect::Modern);
        sim.migrate(0..=2047, 0, 1);
        sim.run_until(secs(1), |sim| {
            if has_claimed {
                sim.view(4, 1).slots.contains(slot(0))
            } else {
                sim.has_sent(0, Kind::OFFER)
            }
        });
        sim.crash(1);
        assert_settles_with_owners(&mut sim, &[(0, if has_claimed { 4 } else { 0 })]);
    }
}

#[test]
fn commands_are_held_for_five_seconds_at_most_while_the_target_cannot_confirm() {
    let mut sim = patient(0, 3, 1);
    sim.migrate(0..=2047, 0, 1);
    await_state(&mut sim, 0, "failover-paused");
    sim.freeze(4, secs(8));
    sim.hold_for(secs(5) - TICK, |sim| sim.process(0).table.holds(slot(0)));
    sim.run_until(TICK * 3, |sim| sim.process(0).table.serves(slot(0)));
    assert_settles_with_owners(&mut sim, &[(0, 0)]);
}

#[test]
fn a_restart_keeps_the_offers_and_drops_what_was_arriving() {
    let mut sim = patient(0, 3, 0);
    sim.migrate(2000..=2999, 0, 1);
    sim.run_for(TICK);
    sim.network.swallowed.extend([1, 2].map(|target| (0, target, Kind::OFFER)));
    sim.network.swallowed.extend([1, 2].map(|source| (source, 0, Kind::OFFER)));
    sim.ok(0, &format!("MIGRATESLOTS SLOTSRANGE 0 99 200 200 NODE {}", sim.id(1)));
    sim.run_for(TICK);
    sim.migrate(1000..=1999, 0, 2);
    sim.migrate(6000..=6999, 1, 0);
    sim.migrate(12000..=12000, 2, 0);
    sim.run_for(secs(1));
    sim.restart(0);
    let consignments = sim.bus(0).topology.consignments();
    assert_eq!((consignments.offers.len(), consignments.incoming.len()), (2, 0));
    assert!(sim.process(0).dropped.contains(slot(6656)));
    sim.heal();
    assert_settles_with_owners(&mut sim, &[(0, 0), (1000, 0), (6000, 1), (12000, 2)]);
}
