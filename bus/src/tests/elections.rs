//! Candidacy, the timing of elections, and winning.

use super::*;

fn await_bid(sim: &mut Sim, replica: usize, limit: Duration) -> Duration {
    sim.record();
    sim.run_until(limit, |sim| sim.has_sent(replica, Kind::VOTE_REQUEST))
}

fn await_verdict(sim: &mut Sim, observer: usize, master: usize) {
    sim.run_until(T * 3, |sim| sim.view(observer, master).failed);
}

fn lose_all_votes(sim: &mut Sim, replica: usize) {
    sim.network.swallowed.extend([1, 2].map(|voter| (replica, voter, Kind::VOTE_REQUEST)));
}

#[test]
fn the_winner_takes_the_elections_epoch_and_the_slots_and_saves_before_it_tells() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 2);
        let slots = sim.view(0, 0).slots.clone();
        sim.crash(0);
        sim.run_until(T * 3, |sim| sim.is_master(3) || sim.is_master(6));
        let (winner, epoch) = (sim.checks.promotions[0].host, sim.checks.promotions[0].epoch);
        assert_eq!((&sim.view(winner, winner).slots, config_epoch(&sim, winner)), (&slots, epoch));

        sim.run_until(millis(20), |sim| sim.view(1, winner).is_master());
        let saved = sim.hosts[winner].conf.as_ref().unwrap().to_string();
        assert!(saved.contains(&format!("myself,master - 0 0 {epoch} connected 0-5460")));
        sim.start(0);
        sim.await_health();
        assert_eq!(sim.checks.promotions.len(), 1);
    }
}

#[test]
fn the_replica_of_a_master_without_slots_does_not_stand() {
    let mut sim = classic_trio(0, 0);
    let (master, replica) = (sim.join(), sim.join());
    sim.ok(replica, &format!("REPLICATE {}", sim.id(master)));
    sim.await_health();
    sim.crash(master);
    await_verdict(&mut sim, replica, master);
    sim.hold_for(T * 2, |sim| !sim.has_sent(replica, Kind::VOTE_REQUEST));
}

#[test]
fn no_failover_keeps_a_replica_from_standing_but_not_from_being_forced() {
    let mut sim = classic_trio(0, 1);
    sim.configure(3, |settings| settings.replica_no_failover = true);
    sim.crash(0);
    sim.hold_for(T * 5, |sim| !sim.has_sent(3, Kind::VOTE_REQUEST));
    assert!(sim.command(1, "NODES").contains("slave,nofailover"));
    sim.ok(3, "FAILOVER FORCE");
    sim.run_until(TICK, |sim| sim.is_master(3));
}

#[test]
fn old_data_keeps_a_replica_from_standing_but_not_from_being_forced() {
    for (factor, stands) in [(0, true), (1, false), (10, true)] {
        let mut sim = classic_trio(0, 1);
        sim.configure(3, |settings| settings.replica_validity_factor = factor);
        sim.cut(0, 3);
        sim.run_for(secs(10) + T * 2);
        sim.crash(0);
        sim.run_for(T * 3);
        assert_eq!(sim.is_master(3), stands, "factor {factor}");
        if !stands {
            assert_eq!(sim.logged(3, "cluster-replica-validity-factor"), 1);
            sim.ok(3, "FAILOVER FORCE");
            sim.run_until(TICK, |sim| sim.is_master(3));
        }
    }
}

#[test]
fn a_replica_waits_half_a_second_to_a_second() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 1);
        sim.crash(0);
        await_verdict(&mut sim, 3, 0);
        assert!(await_bid(&mut sim, 3, secs(1) + TICK * 2) >= millis(500));
    }
}

#[test]
fn the_replica_with_the_most_data_goes_first_and_the_next_a_second_later() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 2);
        sim.cut(0, 3);
        sim.run_for(TICK * 5);
        sim.crash(0);
        lose_all_votes(&mut sim, 6);
        await_verdict(&mut sim, 3, 0);
        assert!(await_bid(&mut sim, 3, secs(2) + TICK * 2) >= millis(1500));
        assert!(sim.has_sent(6, Kind::VOTE_REQUEST));
    }
}

#[test]
fn the_wait_grows_when_a_sibling_turns_out_to_have_more() {
    let mut sim = classic_trio(0, 2);
    sim.cut(0, 6);
    sim.run_for(TICK * 5);
    let mut boast = next_ping(&mut sim, 6, 3);
    boast.header.offset = u64::from(u32::MAX);
    sim.crash(0);
    lose_all_votes(&mut sim, 6);
    await_verdict(&mut sim, 3, 0);
    assert_eq!(sim.logged(3, "(rank 0)"), 1);
    sim.inject(6, 3, boast);
    assert!(await_bid(&mut sim, 3, secs(2) + TICK * 2) >= millis(1500));
}

#[test]
fn siblings_with_equal_offsets_stand_in_the_order_of_their_ids() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 3);
        quiesce(&mut sim);
        sim.crash(0);
        sim.await_health();
        let mut siblings = [3, 6, 9];
        siblings.sort_by_key(|host| sim.id(*host));
        assert_eq!(
            siblings.map(|host| sim.has_sent(host, Kind::VOTE_REQUEST)),
            [true, false, false]
        );
    }
}

#[test]
fn an_election_expires_and_is_retried_after_twice_its_term() {
    for (timeout, term) in [(T, T * 2), (millis(500), secs(2))] {
        let layout = Layout { masters: 3, replicas_each: 1 };
        let mut sim = Sim::with_settings(0, layout, |settings| {
            settings.node_timeout = timeout;
            settings.replica_validity_factor = 0;
            settings.fast_failover = false;
        });
        lose_all_votes(&mut sim, 3);
        sim.crash(0);
        await_bid(&mut sim, 3, T * 3);
        sim.hold_for(term - TICK, |sim| sim.logged(3, "expired") == 0);
        let waited = term - TICK + await_bid(&mut sim, 3, term + secs(2));
        assert!(waited >= term * 2 + millis(490), "{waited:?}");
        sim.run_for(term * 6);
        assert_eq!(sim.logged(3, "expired with 0 of the 2 votes needed"), 1);
    }
}

#[test]
fn votes_that_come_after_the_term_do_not_count() {
    let mut sim = classic_trio(0, 1);
    sim.crash(0);
    await_bid(&mut sim, 3, T * 3);
    sim.hosts[1].fsync_time = T * 5;
    sim.run_until(T * 20, |sim| sim.has_sent(1, Kind::VOTE));
    sim.hold_for(TICK, |sim| !sim.is_master(3));
}

#[test]
fn shards_that_fail_together_are_all_replaced_within_one_term() {
    for seed in SEEDS {
        let mut sim = Sim::new(seed, Layout { masters: 7, replicas_each: 1 });
        sim.network.max_delay = millis(50);
        (0..3).for_each(|master| sim.crash(master));
        sim.run_until(T * 2 + T * 2, |sim| (7..10).all(|replica| sim.is_master(replica)));
    }
}

#[test]
fn a_candidate_whose_epoch_was_won_by_another_retries_at_once() {
    let mut sim = Sim::new(0, Layout { masters: 5, replicas_each: 1 });
    sim.network.swallowed.extend((1..5).map(|voter| (5, voter, Kind::VOTE_REQUEST)));
    // Nothing from the candidate reaches anyone, so another replica picks the same epoch.
    sim.crash(0);
    await_verdict(&mut sim, 5, 0);
    (0..10).for_each(|host| sim.cut_one_way(5, host));
    await_bid(&mut sim, 5, T);
    let epoch = sim.bus(5).topology.current_epoch();
    sim.ok(6, "FAILOVER FORCE");
    sim.run_until(TICK, |sim| sim.is_master(6));
    assert_eq!(config_epoch(&sim, 6), epoch);
    sim.heal();
    sim.run_until(millis(1500), |sim| sim.is_master(5));
}

#[test]
fn the_death_of_a_new_master_does_not_wait_for_the_old_elections_timer() {
    let layout = Layout { masters: 3, replicas_each: 2 };
    let mut sim = Sim::with_settings(0, layout, |settings| settings.node_timeout = secs(5));
    lose_all_votes(&mut sim, 6);
    sim.cut(0, 3);
    sim.run_for(TICK * 5);
    sim.crash(0);
    await_bid(&mut sim, 6, secs(10));
    sim.run_until(secs(3), |sim| sim.follows(6, 3));
    sim.heal();
    sim.crash(3);
    sim.run_until(secs(10), |sim| sim.is_master(6));
}

#[test]
fn a_replica_that_missed_its_masters_last_epoch_is_updated_and_wins() {
    let mut sim = classic_trio(0, 1);
    sim.cut(0, 3);
    sim.command(0, "BUMPEPOCH");
    sim.run_until(T, |sim| {
        [1, 2].iter().all(|&it| sim.view(it, 0).config_epoch == config_epoch(sim, 0))
    });
    sim.crash(0);
    sim.run_until(T * 3, |sim| sim.is_master(3));
    assert!(sim.has_sent(1, Kind::UPDATE) && sim.logged(1, "held at a newer epoch") == 1);
}

#[test]
fn a_replica_moved_to_another_shard_reports_offset_0_and_does_not_stand_until_synced() {
    let mut sim = classic_trio(0, 1);
    sim.crash(3);
    sim.cut(0, 4);
    sim.ok(4, &format!("REPLICATE {}", sim.id(0)));
    assert!(sim.hosts[4].data.offset > 0);
    assert_eq!(next_ping(&mut sim, 4, 1).header.offset, 0);
    sim.crash(0);
    sim.hold_for(T * 5, |sim| !sim.has_sent(4, Kind::VOTE_REQUEST));
    assert_eq!(sim.logged(4, "has not synced"), 1);
}

#[test]
fn a_demoted_master_does_not_stand_with_its_old_data() {
    let mut sim = classic_trio(0, 1);
    sim.crash(0);
    sim.await_health();
    sim.crash(3);
    sim.start(0);
    sim.hold_for(T * 5, |sim| !sim.has_sent(0, Kind::VOTE_REQUEST));
    assert!(sim.follows(0, 3));
}
