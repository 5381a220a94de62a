//! When a voter says yes. Requests are made up, so that each breaks exactly one rule.

use super::*;
use crate::wire::MessageFlags;

/// Host 1 is the voter. Host 0 has failed, and its replicas 3 and 6 keep still.
fn ballot() -> Sim {
    let layout = Layout { masters: 3, replicas_each: 2 };
    let mut sim = Sim::with_settings(0, layout, |settings| settings.replica_no_failover = true);
    sim.crash(0);
    sim.run_until(T * 3, |sim| sim.running().all(|host| sim.view(host, 0).failed));
    sim
}

fn request(sim: &mut Sim, candidate: usize, epoch: u64) -> Message {
    let mut message = next_ping(sim, candidate, 1);
    message.header.current_epoch = Epoch(epoch);
    Message { body: Body::VoteRequest, ..message }
}

fn forced(mut request: Message) -> Message {
    request.header.flags |= MessageFlags::FORCE_ACK;
    request
}

fn grants(sim: &mut Sim, voter: usize, candidate: usize, request: Message) -> bool {
    sim.record();
    sim.inject(candidate, voter, request);
    sim.run_for(millis(20));
    sim.has_sent(voter, Kind::VOTE)
}

#[test]
fn only_voters_vote() {
    let mut sim = ballot();
    let empty = sim.add_host();
    sim.meet(empty, 1);
    sim.run_until(T * 3, |sim| sim.knows(empty, 3) && sim.view(empty, 3).inbound.is_some());
    let request = forced(request(&mut sim, 3, 50));
    let votes = [empty, 4, 1].map(|voter| grants(&mut sim, voter, 3, request.clone()));
    assert_eq!(votes, [false, false, true]);
}

#[test]
fn a_voter_votes_once_an_epoch_even_across_a_restart() {
    let mut sim = ballot();
    let (first, second) = (request(&mut sim, 3, 50), forced(request(&mut sim, 5, 50)));
    assert!(grants(&mut sim, 1, 3, first));
    assert!(!grants(&mut sim, 1, 5, second.clone()));
    sim.restart(1);
    sim.run_for(TICK * 3);
    assert!(!grants(&mut sim, 1, 5, second));
    assert_eq!(sim.logged(1, "already voted"), 2);
}

#[test]
fn a_stale_epoch_gets_no_vote() {
    let mut sim = ballot();
    sim.command(1, "BUMPEPOCH");
    let stale = sim.bus(1).topology.current_epoch().0 - 1;
    let request = request(&mut sim, 3, stale);
    assert!(!grants(&mut sim, 1, 3, request));
    assert_eq!(sim.logged(1, "has moved on"), 1);
}

#[test]
fn the_replica_of_a_live_master_gets_a_vote_only_by_force() {
    let mut sim = ballot();
    let request = request(&mut sim, 5, 50);
    assert!(!grants(&mut sim, 1, 5, request.clone()));
    assert!(grants(&mut sim, 1, 5, forced(request)));
}

#[test]
fn a_claim_to_slots_held_at_a_newer_epoch_gets_no_vote() {
    let mut sim = ballot();
    let mut request = forced(request(&mut sim, 3, 50));
    request.header.claim.epoch.0 -= 1;
    assert!(!grants(&mut sim, 1, 3, request));
    assert!(sim.has_sent(1, Kind::UPDATE));
}

#[test]
fn a_second_replica_of_one_master_waits_two_timeouts_unless_forced() {
    let mut sim = ballot();
    let requests = [(3, 50), (6, 51), (3, 52), (6, 53), (3, 54), (3, 55)];
    let [first, sibling, again, by_force, early, late] =
        requests.map(|(candidate, epoch)| request(&mut sim, candidate, epoch));
    assert!(grants(&mut sim, 1, 3, first));
    assert!(!grants(&mut sim, 1, 6, sibling));
    assert!(grants(&mut sim, 1, 3, again));
    assert!(grants(&mut sim, 1, 6, forced(by_force)));
    sim.run_for(T * 2 - TICK);
    assert!(!grants(&mut sim, 1, 3, early));
    sim.run_for(TICK);
    assert!(grants(&mut sim, 1, 3, late));
}

#[test]
fn a_vote_waits_for_the_disk_and_heartbeats_do_not() {
    let mut sim = ballot();
    let request = request(&mut sim, 3, 50);
    sim.hosts[1].fsync_time = T * 6;
    sim.inject(3, 1, request);
    sim.hold_for(T * 3 - TICK, |sim| !sim.has_sent(1, Kind::VOTE) && sim.view(2, 1).is_reachable());
    sim.run_until(T * 4, |sim| sim.has_sent(1, Kind::VOTE));
    assert_eq!(sim.hosts[1].conf.as_ref().unwrap().last_vote_epoch, Epoch(50));
}
