//! CLUSTER FAILOVER in its three forms.

use super::*;
use crate::wire::MessageFlags;
use crate::{Input, PauseId};

fn paused_offsets(sim: &Sim) -> Vec<u64> {
    let headers = sim.trace().iter().filter(|it| it.from == 0).map(|it| &it.message.header);
    headers.filter(|it| it.flags.contains(MessageFlags::PAUSED)).map(|it| it.offset).collect()
}

#[test]
fn a_manual_failover_loses_no_write() {
    for seed in SEEDS {
        let mut sim = trio(seed, 2);
        sim.ok(3, "FAILOVER");
        sim.run_until(secs(1), |sim| sim.is_master(3));
        assert!(sim.process(0).is_paused);
        assert_eq!(sim.hosts[3].data, sim.hosts[0].data);
        sim.run_until(TICK, |sim| sim.follows(0, 3) && sim.follows(6, 3));
        assert!(!sim.process(0).is_paused);
    }
}

#[test]
fn the_offset_is_announced_only_once_every_shard_has_stopped() {
    let mut sim = trio(0, 1);
    sim.ok(3, "FAILOVER");
    sim.run_until(TICK, |sim| sim.process(0).is_paused);
    sim.input(0, Input::WritesPaused { pause: PauseId(0), offset: 1 });
    sim.input(0, Input::Tick);
    assert_eq!(paused_offsets(&sim), []);
    sim.run_until(TICK, |sim| sim.bus(3).awaits_offset());
    assert_eq!(paused_offsets(&sim)[0], sim.hosts[0].data.offset);
}

#[test]
fn the_master_keeps_announcing_and_both_give_up_after_five_seconds() {
    let mut sim = trio(0, 1);
    sim.process_mut(0).allows_sync = false;
    sim.run_for(TICK * 2);
    sim.ok(3, "FAILOVER");
    sim.run_for(TICK);
    sim.hold_for(secs(5) - TICK * 2, |sim| sim.process(0).is_paused && sim.bus(3).awaits_offset());
    assert!(paused_offsets(&sim).len() >= 45);
    sim.run_until(TICK * 3, |sim| !sim.process(0).is_paused && !sim.bus(3).awaits_offset());
    assert!(sim.is_master(0) && !sim.has_sent(3, Kind::VOTE_REQUEST));
}

#[test]
fn a_manual_failover_works_at_offset_0() {
    let mut sim = trio(0, 1);
    sim.writing = false;
    sim.hosts[0].data.offset = 0;
    sim.run_until(T, |sim| sim.hosts[3].data.offset == 0);
    sim.ok(3, "FAILOVER");
    sim.run_until(secs(1), |sim| sim.is_master(3));
    assert_eq!(paused_offsets(&sim)[0], 0);
}

#[test]
fn a_second_attempt_is_not_held_up_by_the_first() {
    let mut sim = trio(0, 1);
    sim.network.swallowed.extend([0, 1, 2].map(|voter| (voter, 3, Kind::VOTE)));
    sim.ok(3, "FAILOVER");
    sim.run_until(secs(1), |sim| (0..3).all(|voter| sim.has_sent(voter, Kind::VOTE)));
    sim.heal();
    sim.ok(3, "FAILOVER");
    sim.run_until(secs(1), |sim| sim.is_master(3));
}

#[test]
fn a_shard_can_be_handed_straight_back_again_and_again() {
    let mut sim = trio(0, 2);
    for to in [3, 0, 6, 0, 3] {
        sim.ok(to, "FAILOVER");
        sim.run_until(secs(1), |sim| {
            [0, 3, 6].iter().filter(|it| sim.follows(**it, to)).count() == 2
        });
    }
}

#[test]
fn force_skips_the_master_but_needs_a_majority() {
    let mut sim = trio(0, 1);
    sim.freeze(0, secs(60));
    sim.cut(3, 2);
    sim.ok(3, "FAILOVER FORCE");
    sim.hold_for(secs(1), |sim| !sim.is_master(3));
    sim.heal();
    sim.run_until(secs(1), |sim| sim.is_master(3));
    assert!(!sim.has_sent(3, Kind::MANUAL_FAILOVER_START));
}

#[test]
fn takeover_skips_the_vote() {
    let mut sim = trio(0, 1);
    (0..3).for_each(|master| sim.crash(master));
    (3..6).for_each(|replica| sim.ok(replica, "FAILOVER TAKEOVER"));
    sim.await_health();
    (0..3).for_each(|master| sim.start(master));
    sim.await_health();
    assert!(
        (0..3)
            .all(|host| sim.follows(host, host + 3) && !sim.has_sent(host + 3, Kind::VOTE_REQUEST))
    );
}

#[test]
fn a_replica_that_asked_a_hung_master_stands_as_soon_as_it_has_failed() {
    for seed in SEEDS {
        let mut sim = trio(seed, 1);
        sim.freeze(0, secs(60));
        sim.ok(3, "FAILOVER");
        sim.run_until(T + T / 2 + TICK * 3, |sim| sim.is_master(3));
    }
}
