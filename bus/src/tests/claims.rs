//! Claims to slots and roles, and epoch collisions.

use slotwise_protocol::{Protocol, SlotSet};

use super::*;
use crate::{History, RoleChange};

fn drain(sim: &mut Sim, from: usize, to: usize) {
    for slot in sim.view(from, from).slots.clone().iter() {
        sim.take_slot(slot.index(), from, to);
    }
}

/// A fourth master with one slot and one replica.
fn small_shard(sim: &mut Sim) -> (usize, usize) {
    let (master, replica) = (sim.join(), sim.join());
    sim.take_slot(0, 0, master);
    sim.ok(replica, &format!("REPLICATE {}", sim.id(master)));
    sim.await_health();
    (master, replica)
}

#[test]
fn the_larger_epoch_wins_and_the_loser_drops_those_keys() {
    let mut sim = trio(0, 1);
    sim.take_slot(7, 0, 1);
    sim.run_until(TICK, |sim| owner_is(sim, 7, 1));
    assert_eq!(sim.process(0).dropped, SlotSet::from_iter([slot(7)]));
    assert!(sim.process(3).dropped.is_empty(), "a replica gets the deletes from its master");
    assert!(sim.is_master(0));
}

#[test]
fn a_stale_claimant_is_sent_update_and_follows_the_winner() {
    let mut sim = trio(0, 1);
    sim.crash(0);
    sim.run_until(T * 3, |sim| owner_is(sim, 0, 3));
    sim.crash(3);
    sim.start(0);
    sim.run_until(T, |sim| sim.follows(0, 3));
    assert!(sim.running().any(|host| sim.has_sent(host, Kind::UPDATE)));
    assert!(matches!(sim.process(0).role, RoleChange::Replica { history: History::Shared, .. }));
}

#[test]
fn a_slot_being_imported_ignores_claims() {
    let mut sim = trio(0, 0);
    sim.ok(2, &format!("SETSLOT 7 IMPORTING {}", sim.id(0)));
    sim.take_slot(7, 0, 1);
    sim.hold_for(T * 2, |sim| sim.view(2, 0).slots.contains(slot(7)));
    sim.ok(2, "SETSLOT 7 STABLE");
    sim.run_until(T, |sim| owner_is(sim, 7, 1));
}

#[test]
fn a_slot_that_its_owner_gave_away_goes_to_a_smaller_epoch() {
    let mut sim = trio(0, 0);
    for host in [2, 0] {
        sim.ok(host, &format!("SETSLOT 16383 NODE {}", sim.id(0)));
    }
    sim.run_until(T * 3, |sim| owner_is(sim, 16383, 0));
    assert!(config_epoch(&sim, 0) < config_epoch(&sim, 2));
}

#[test]
fn a_master_that_loses_every_slot_follows_the_winner_and_so_do_its_replicas() {
    let mut sim = trio(0, 0);
    let (master, replica) = small_shard(&mut sim);
    drain(&mut sim, master, 1);
    sim.run_until(TICK, |sim| sim.follows(master, 1) && sim.follows(replica, 1));
    assert!(matches!(
        sim.process(replica).role,
        RoleChange::Replica { history: History::Void, .. }
    ));
}

#[test]
fn draining_a_master_moves_nobody_if_replica_migration_is_off() {
    let layout = Layout { masters: 3, replicas_each: 0 };
    let mut sim =
        Sim::with_settings(0, layout, |settings| settings.allow_replica_migration = false);
    let (master, replica) = small_shard(&mut sim);
    drain(&mut sim, master, 1);
    sim.hold_for(T * 2, |sim| sim.is_master(master) && sim.follows(replica, master));
    assert!(sim.process(master).dropped.contains(slot(0)));
}

#[test]
fn of_two_masters_with_one_epoch_the_smaller_id_takes_a_new_one() {
    for seed in SEEDS {
        let mut sim = Sim::empty(seed, |_| {});
        let mut hosts = [sim.add_host(), sim.add_host()];
        hosts.into_iter().for_each(|host| sim.ok(host, "SET-CONFIG-EPOCH 5"));
        sim.meet(0, 1);
        sim.run_for(T * 2);
        hosts.sort_by_key(|host| sim.id(*host));
        assert_eq!(hosts.map(|host| config_epoch(&sim, host)), [Epoch(6), Epoch(5)]);
    }
}

/// Host 0 takes a new epoch that only it knows of, and goes away.
fn bump_in_secret(sim: &mut Sim) {
    sim.isolate(&[0]);
    assert!(sim.command(0, "BUMPEPOCH").starts_with("+BUMPED"));
    sim.crash(0);
    sim.heal();
}

#[test]
fn a_master_returning_after_a_takeover_does_not_bump_before_it_hears_from_its_shard() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 1);
        bump_in_secret(&mut sim);
        // Host 1 lands on the same epoch. The replica takes over, but only it knows.
        sim.command(1, "BUMPEPOCH");
        sim.run_until(T, |sim| sim.view(3, 1).config_epoch == config_epoch(sim, 1));
        sim.isolate(&[3]);
        sim.ok(3, "FAILOVER TAKEOVER");
        sim.hosts[0].settings.restart_guard = false;
        sim.start(0);
        let before = config_epoch(&sim, 0);
        sim.hold_for(T / 2, |sim| config_epoch(sim, 0) == before);
        sim.heal();
        sim.await_health();
        assert!(sim.follows(0, 3));
    }
}

#[test]
fn a_takeover_wins_a_tie_with_the_master_that_it_replaced() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 1);
        bump_in_secret(&mut sim);
        sim.ok(3, "FAILOVER TAKEOVER");
        sim.start(0);
        assert_eq!(config_epoch(&sim, 0), config_epoch(&sim, 3));
        sim.await_health();
        assert!(sim.follows(0, 3));
    }
}

#[test]
fn an_overtaken_packet_does_not_undo_a_failover() {
    let mut sim = trio(0, 1);
    let stale = [(3, next_ping(&mut sim, 3, 1)), (0, next_ping(&mut sim, 0, 1))];
    sim.ok(3, "FAILOVER");
    sim.run_until(T, |sim| sim.is_master(3) && !sim.view(1, 0).is_master());
    for (sender, ping) in stale {
        sim.inject(sender, 1, ping);
        sim.hold_for(T, |sim| sim.view(1, 3).is_voter() && !sim.view(1, 0).is_master());
    }
}

#[test]
fn an_overtaken_packet_at_the_successors_own_epoch_is_not_taken_for_a_takeover() {
    let mut sim = trio(0, 1);
    let mut stale = next_ping(&mut sim, 0, 3);
    sim.ok(3, "FAILOVER");
    sim.run_until(T, |sim| sim.is_master(3) && !sim.view(3, 0).is_master());
    stale.header.claim.epoch = config_epoch(&sim, 3);
    sim.inject(0, 3, stale);
    sim.hold_for(T, |sim| sim.view(3, 3).is_voter());
}

#[test]
fn an_overtaken_packet_does_not_cost_a_replica_its_masters_newest_slot() {
    let mut sim = trio(0, 1);
    // With the greatest epoch already, the master gains the slot without taking a new one.
    sim.command(2, "BUMPEPOCH");
    let stale = next_ping(&mut sim, 2, 5);
    sim.take_slot(7, 0, 2);
    sim.await_health();
    assert_eq!(stale.header.claim.epoch, config_epoch(&sim, 2));
    sim.inject(2, 5, stale);
    sim.run_for(millis(20));
    sim.crash(2);
    sim.await_health();
    assert!(owner_is(&sim, 7, 5));
}

#[test]
fn a_move_to_a_master_with_an_older_epoch_is_believed_after_one_ping() {
    let mut sim = trio(0, 1);
    assert!(config_epoch(&sim, 0) < config_epoch(&sim, 2));
    sim.ok(5, &format!("REPLICATE {}", sim.id(0)));
    sim.run_until(millis(30), |sim| sim.view(1, 5).role.master() == Some(sim.id(0)));
}

#[test]
fn slots_stay_owned_when_the_loser_is_heard_before_the_winner() {
    let mut sim = trio(0, 1);
    sim.network.swallowed.extend([Kind::PING, Kind::PONG].map(|kind| (3, 1, kind)));
    sim.ok(3, "FAILOVER");
    sim.hold_for(T / 2, |sim| sim.is_up(1));
    assert!(owner_is(&sim, 0, 3));
}

#[test]
fn the_replica_of_a_replica_follows_the_top_master() {
    let mut sim = trio(0, 0);
    let (middle, bottom) = (sim.join(), sim.join());
    sim.ok(bottom, &format!("REPLICATE {}", sim.id(middle)));
    sim.ok(middle, &format!("REPLICATE {}", sim.id(0)));
    sim.run_until(TICK * 2, |sim| sim.follows(bottom, 0));
}

#[test]
fn a_ring_of_replicas_gets_a_master() {
    for seed in SEEDS {
        let mut sim = trio(seed, 0);
        let mut ring = [sim.join(), sim.join(), sim.join()];
        for (at, host) in ring.into_iter().enumerate() {
            sim.submit(
                host,
                &format!("REPLICATE {}", sim.id(ring[(at + 1) % 3])),
                Protocol::Resp2,
                0,
            );
        }
        assert!(ring.iter().all(|host| !sim.is_master(*host)));
        sim.await_health();
        ring.sort_by_key(|host| sim.id(*host));
        assert!(sim.follows(ring[1], ring[0]) && sim.follows(ring[2], ring[0]));
    }
}
