//! Runs against Redis.

use std::time::Duration;

use slotwise_bench::{Error, Fault, Length, Load, Report, Target, fill, run};

use crate::mock::{self, Behaviour};
use crate::peer::Peer;
use crate::{REQUESTS, small_load};

/// Runs a load of which every reply must be the expected one.
pub fn run_clean(target: &Target, load: &Load) -> Report {
    let report = run(target, load).unwrap();
    report.tally.check().unwrap();
    assert_eq!(report.tally.misses, 0);
    report
}

#[test]
fn a_fill_writes_each_key_once_and_a_run_sends_its_count() {
    let (peer, load) = (Peer::standalone(), small_load());
    assert_eq!(run(&peer.target, &load).unwrap().tally.misses, REQUESTS);

    fill(&peer.target, &load).unwrap();
    assert_eq!((peer.keys(), peer.calls("set")), (load.keys, load.keys));
    assert_eq!(peer.ask("STRLEN 0000000000000500"), "32");

    peer.ask("CONFIG RESETSTAT");
    let report = run_clean(&peer.target, &Load { read_ratio: 0.5, ..load });
    assert_eq!(peer.calls("get") + peer.calls("set"), REQUESTS);
    assert_eq!((report.tally.operations, report.tally.latency_nanos.len()), (REQUESTS, REQUESTS));
    assert!(report.server_cpu.is_some() && report.resident_bytes_per_key.is_some());
}

#[test]
fn a_timed_run_counts_every_request_that_it_sent() {
    let peer = Peer::standalone();
    let length = Length::Time(Duration::from_millis(100));
    let report = run_clean(&peer.target, &Load { read_ratio: 0.0, length, ..small_load() });
    assert_eq!(report.tally.operations, peer.calls("set"));
}

#[test]
fn values_may_be_empty_or_larger_than_a_socket_buffer() {
    let peer = Peer::standalone();
    for value_bytes in [0, 3_000_001] {
        let length = Length::Requests(20);
        let load = Load { keys: 4, value_bytes, read_ratio: 0.5, length, ..small_load() };
        fill(&peer.target, &load).unwrap();
        assert_eq!(run_clean(&peer.target, &load).tally.operations, 20);
    }
}

#[test]
fn another_keys_value_is_wrong() {
    let (peer, load) = (Peer::standalone(), Load { keys: 2, key_bytes: 1, ..small_load() });
    fill(&peer.target, &load).unwrap();
    peer.ask("RENAME 0 1");
    let tally = run(&peer.target, &load).unwrap().tally;
    assert!(tally.wrong > 0 && tally.misses > 0);
    assert_eq!(tally.wrong + tally.misses, REQUESTS);
}

#[test]
fn the_password_must_be_right() {
    let peer = Peer::standalone();
    peer.ask("CONFIG SET requirepass sesame");
    let with = |password: Option<&str>| Target {
        password: password.map(str::to_owned),
        ..peer.target.clone()
    };
    fill(&with(Some("sesame")), &small_load()).unwrap();
    for (password, refusal) in [(None, "NOAUTH"), (Some("barley"), "WRONGPASS")] {
        let error = run(&with(password), &small_load()).unwrap_err().to_string();
        assert!(error.contains(refusal), "{error}");
    }
}

#[test]
fn each_key_goes_straight_to_its_owner() {
    let peers = Peer::cluster::<3>();
    let load = Load { keys: 30_000, ..small_load() };
    fill(&peers[0].target, &load).unwrap();
    assert_eq!(peers.iter().map(Peer::keys).sum::<u64>(), load.keys);

    let report = run_clean(&peers[1].target, &load);
    assert_eq!((report.masters, report.tally.redirects), (3, 0));
    assert_eq!(peers.iter().map(|peer| peer.calls("get")).sum::<u64>(), REQUESTS);
    assert!(report.server_cpu.is_some());
}

#[test]
fn moved_leads_to_masters_that_were_not_known() {
    let peers = Peer::cluster::<3>();
    let outdated = mock::start(Behaviour::RedirectTo(peers[0].target.address.port));
    let load = Load { keys: 20, ..small_load() };
    fill(&outdated, &load).unwrap();
    assert_eq!(peers.iter().map(Peer::keys).sum::<u64>(), load.keys);

    let report = run_clean(&outdated, &load);
    assert_eq!((report.masters, report.tally.operations), (4, REQUESTS));
}

#[test]
fn a_slots_new_owner_is_remembered() {
    let (peer, load) = (Peer::standalone(), Load { keys: 1, read_ratio: 0.0, ..small_load() });
    let outdated = mock::start(Behaviour::RedirectTo(peer.target.address.port));
    let first_batches = (load.connections * load.pipeline) as u64;
    assert_eq!(run_clean(&outdated, &load).tally.redirects, first_batches);
    assert_eq!(peer.calls("set"), REQUESTS);
}

#[test]
fn a_cluster_must_own_every_slot() {
    let peer = Peer::without_slots();
    peer.ask("CLUSTER ADDSLOTSRANGE 0 16000");
    let error = run(&peer.target, &small_load()).unwrap_err();
    assert!(matches!(error, Error::Node(_, Fault::UnownedSlots(383))), "{error}");
}
