//! Each fault on each side at each stage of an atomic migration.

use std::ops::RangeInclusive;

use slotwise_protocol::Protocol;

use super::*;
use crate::sim::Data;
use crate::wire::Claim;

const SOURCE: usize = 0;

/// The master at one end, and its replica.
#[derive(Clone, Copy, Debug)]
struct Side(usize, usize);

type Stage = fn(&Sim, Side) -> bool;

/// Each is given the target's side. The source's replica is host 4.
const STAGES: [(&str, Stage); 12] = [
    ("opening", |sim, to| sim.move_state(to.0).is_some()),
    ("snapshotting", |sim, _| sim.move_state(SOURCE) == Some("snapshotting")),
    ("streaming", |sim, _| sim.move_state(SOURCE) == Some("replicating")),
    ("sealed", |sim, _| sim.move_state(SOURCE) == Some("failover-paused")),
    ("delivered", |sim, _| sim.move_state(SOURCE) == Some("failover-granted")),
    ("briefed", |sim, _| !sim.bus(4).topology.consignments().offers.is_empty()),
    ("offered", |sim, _| sim.has_sent(SOURCE, Kind::OFFER)),
    ("accepting", |sim, to| sim.move_state(to.0) == Some("failover-requested")),
    ("claimed", |sim, to| sim.view(to.0, to.0).slots.contains(slot(512))),
    ("claim known", |sim, to| sim.view(to.1, to.0).slots.contains(slot(512))),
    ("decided", |sim, to| sim.has_sent(to.0, Kind::VERDICT)),
    ("done", |sim, _| sim.move_state(SOURCE) == Some("success")),
];

/// Runs every stage on both sides of three kinds of migration: of some slots, of all the source's,
/// and to a master without any. The fault may last until the cluster has had time to react.
fn survives(fault: fn(&mut Sim, Side), allowed: fn(&Loss) -> bool) {
    let kinds = [(0..=2047, false), (0..=4095, false), (0..=2047, true)];
    let mut seeds = 0..;
    for (slots, is_target_new) in kinds {
        for ((name, stage), hits_source) in STAGES.iter().flat_map(|it| [(it, true), (it, false)]) {
            println!("{slots:?}, new target {is_target_new}, {name}, source hit {hits_source}");
            let (mut sim, target) = start(seeds.next().unwrap(), slots.clone(), is_target_new);
            sim.run_until(secs(3), |sim| stage(sim, target));
            fault(&mut sim, if hits_source { Side(SOURCE, 4) } else { target });
            sim.run_for(T * 3);
            sim.heal();
            sim.start_stopped();
            sim.await_rest();
            let loss = sim.loss();
            assert!(allowed(&loss), "{loss:?}");
        }
    }
}

fn start(seed: u64, slots: RangeInclusive<usize>, is_target_new: bool) -> (Sim, Side) {
    let mut sim = Sim::new(seed, Layout { masters: 4, replicas_each: 1 });
    sim.network.uses_codec = false;
    let mut target = Side(1, 5);
    if is_target_new {
        target = Side(sim.join(), sim.join());
        sim.ok(target.1, &format!("REPLICATE {}", sim.id(target.0)));
        sim.await_health();
    }
    sim.watch_slots();
    sim.record();
    sim.migrate(slots, SOURCE, target.0);
    (sim, target)
}

fn nothing(loss: &Loss) -> bool {
    *loss == Loss::default()
}

fn nothing_confirmed(loss: &Loss) -> bool {
    loss.confirmed == 0
}

#[test]
fn a_cancel() {
    let cancel = |sim: &mut Sim, side: Side| {
        sim.submit(side.0, "CANCELSLOTMIGRATIONS", Protocol::Resp2, 0);
    };
    survives(cancel, nothing);
}

#[test]
fn a_crash() {
    survives(|sim, side| sim.crash(side.0), nothing_confirmed);
}

#[test]
fn a_power_cut() {
    survives(|sim, side| sim.cut_power(side.0), nothing_confirmed);
}

#[test]
fn a_restart_with_the_data() {
    survives(|sim, side| sim.restart(side.0), nothing_confirmed);
}

#[test]
fn a_restart_without_the_data() {
    let restart_empty = |sim: &mut Sim, side: Side| {
        sim.crash(side.0);
        sim.hosts[side.0].data = Data { origin: sim.hosts[side.0].data.origin, ..Data::default() };
        sim.start(side.0);
    };
    survives(restart_empty, nothing_confirmed);
}

#[test]
fn a_short_pause() {
    survives(|sim, side| sim.freeze(side.0, T / 2), nothing);
}

#[test]
fn a_long_pause() {
    survives(|sim, side| sim.freeze(side.0, T * 5 / 2), nothing_confirmed);
}

#[test]
fn a_partition() {
    survives(|sim, side| sim.isolate(&[side.0]), nothing_confirmed);
}

#[test]
fn a_partition_of_the_whole_shard() {
    survives(|sim, side| sim.isolate(&[side.0, side.1]), nothing);
}

#[test]
fn a_firewall() {
    survives(|sim, side| sim.wall_off(side.0, 0..sim.hosts.len()), nothing_confirmed);
}

#[test]
fn a_manual_failover() {
    let fail_over = |sim: &mut Sim, side: Side| {
        sim.submit(side.1, "FAILOVER", Protocol::Resp2, 0);
    };
    survives(fail_over, nothing);
}

#[test]
fn a_step_down() {
    survives(|sim, side| sim.terminate(side.0), nothing);
}

#[test]
fn a_crash_of_the_replica() {
    survives(|sim, side| sim.crash(side.1), nothing);
}

#[test]
fn a_successor_that_was_never_told_of_the_offer_keeps_the_slots() {
    let mut sim = Sim::new(0, Layout { masters: 4, replicas_each: 1 });
    sim.disguise(4, crate::membership::Dialect::Plain);
    sim.watch_slots();
    sim.record();
    sim.network.swallowed.push((SOURCE, 1, Kind::OFFER));
    sim.migrate(0..=2047, SOURCE, 1);
    sim.run_until(secs(3), |sim| sim.has_sent(SOURCE, Kind::OFFER));
    sim.command(SOURCE, "BUMPEPOCH");
    sim.run_until(T, |sim| sim.view(4, SOURCE).config_epoch == config_epoch(sim, SOURCE));
    sim.crash(SOURCE);
    sim.run_until(T * 3, |sim| sim.is_master(4));
    assert_eq!(sim.view(4, 4).slots.len(), 4096);
}

#[test]
fn a_third_master_that_restarts_with_old_keys_does_not_take_slots_that_are_on_offer() {
    let mut sim = Sim::new(0, Layout { masters: 4, replicas_each: 0 });
    sim.watch_slots();
    sim.network.swallowed.push((SOURCE, 1, Kind::OFFER));
    sim.migrate(0..=2047, SOURCE, 1);
    let claimed = |sim: &Sim| sim.bus(3).topology.claimed_by(sim.view(3, SOURCE)).len();
    sim.run_until(T, |sim| claimed(sim) == 2048);
    sim.run_for(TICK);
    sim.crash(3);
    sim.start_with_keys_in(3, [slot(7)].into_iter().collect());
    assert!(!sim.view(3, 3).slots.contains(slot(7)));
}

#[test]
fn a_third_master_that_restarts_does_not_name_the_source_as_the_owner_again() {
    let mut sim = patient(0, 3, 0);
    sim.cut(1, 2);
    sim.migrate(0..=2047, 0, 1);
    sim.run_until(secs(3), |sim| sim.move_state(0) == Some("success"));
    // The source's epoch passes the target's, and the third has heard only the source.
    sim.run_until(LONG_T, |sim| sim.view(0, 1).config_epoch == config_epoch(sim, 1));
    sim.command(0, "BUMPEPOCH");
    sim.run_until(LONG_T, |sim| sim.view(2, 0).config_epoch > config_epoch(sim, 1));
    sim.run_for(TICK);
    sim.freeze(0, secs(3));
    sim.crash(2);
    sim.heal();
    sim.start(2);
    sim.await_rest();
    assert!(owner_is(&sim, 0, 1) && nothing(&sim.loss()));
}

#[test]
fn a_successor_that_learnt_its_masters_claim_from_an_update_keeps_the_slots_on_offer() {
    let mut sim = patient(0, 3, 1);
    let header = next_ping(&mut sim, 2, 3).header;
    sim.migrate(0..=2047, 0, 1);
    sim.run_until(secs(3), |sim| sim.move_state(0) == Some("failover-paused"));
    sim.cut(0, 3);
    sim.run_until(secs(3), |sim| sim.move_state(0) == Some("failover-granted"));
    sim.command(0, "BUMPEPOCH");
    let Claim { epoch, slots, .. } = sim.bus(0).topology.my_claim();
    sim.inject(2, 3, Message { header, body: Body::Update { owner: sim.id(0), epoch, slots } });
    sim.crash(0);
    sim.run_until(LONG_T * 2, |sim| sim.is_master(3));
    assert!(sim.view(3, 3).slots.contains(slot(0)));
}

#[test]
fn a_source_that_restarts_does_not_yield_to_a_target_that_has_been_replaced() {
    for seed in SEEDS {
        let mut sim = patient(seed, 4, 1);
        sim.crash(4);
        sim.run_until(secs(3), |sim| sim.view(0, 4).failed);
        sim.migrate(0..=2047, 0, 1);
        sim.run_until(secs(3), |sim| sim.move_state(1) == Some("failover-granted"));
        // The target saves its claim, and nobody hears of it.
        sim.isolate(&[1]);
        sim.run_for(TICK);
        sim.crash(1);
        sim.network.swallowed.push((0, 5, Kind::OFFER));
        sim.submit(5, "FAILOVER FORCE", Protocol::Resp2, 0);
        sim.run_until(secs(3), |sim| sim.view(0, 5).is_voter());
        sim.run_for(TICK);
        sim.restart(0);
        sim.heal();
        sim.start_stopped();
        sim.await_rest();
        assert!(owner_is(&sim, 0, 0) && nothing_confirmed(&sim.loss()));
    }
}
