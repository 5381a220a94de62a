//! Replicas that move to a master with none.

use super::*;

fn replica_counts(sim: &Sim) -> [usize; 3] {
    [0, 1, 2].map(|master| sim.running().filter(|&host| sim.follows(host, master)).count())
}

fn orphan_host_0(sim: &mut Sim) {
    (3..sim.hosts.len()).step_by(3).for_each(|replica| sim.crash(replica));
}

#[test]
fn after_five_seconds_an_orphan_gets_the_smallest_id_of_the_best_covered() {
    for seed in SEEDS {
        let mut sim = classic_trio(seed, 3);
        sim.crash(4);
        orphan_host_0(&mut sim);
        let spare = [5, 8, 11].into_iter().min_by_key(|host| sim.id(*host)).unwrap();
        sim.run_until(T * 3, |sim| [3, 6, 9].iter().all(|&host| sim.view(spare, host).failed));
        assert!(sim.run_until(secs(5) + TICK * 3, |sim| sim.follows(spare, 0)) > secs(5));
        sim.hold_for(secs(10), |sim| replica_counts(sim) == [1, 2, 2]);
    }
}

#[test]
fn no_replica_leaves_below_the_barrier_or_with_migration_off() {
    for (migration_barrier, is_allowed) in [(2, true), (1, false)] {
        let mut sim = Sim::with_settings(0, Layout { masters: 3, replicas_each: 2 }, |settings| {
            settings.migration_barrier = migration_barrier;
            settings.allow_replica_migration = is_allowed;
        });
        orphan_host_0(&mut sim);
        sim.hold_for(secs(15), |sim| replica_counts(sim) == [0, 2, 2]);
    }
}

#[test]
fn no_replica_leaves_while_the_cluster_is_down() {
    let mut sim = classic_trio(0, 2);
    sim.crash(2);
    [5, 8].into_iter().for_each(|replica| sim.crash(replica));
    let survivors = [1, 4, 7];
    sim.run_until(T * 3, |sim| survivors.iter().all(|&host| !sim.is_up(host)));
    orphan_host_0(&mut sim);
    sim.hold_for(secs(15), |sim| replica_counts(sim) == [0, 2, 0]);
}

#[test]
fn a_master_whose_replicas_were_moved_away_is_left_alone() {
    let mut sim = classic_trio(0, 1);
    sim.ok(3, &format!("REPLICATE {}", sim.id(1)));
    sim.hold_for(secs(15), |sim| replica_counts(sim) == [0, 2, 1]);
}

#[test]
fn a_promoted_replica_gets_a_replica_of_its_own() {
    let mut sim = classic_trio(0, 2);
    sim.crash(6);
    sim.crash(0);
    sim.run_until(secs(15), |sim| sim.running().any(|host| sim.follows(host, 3)));
}
