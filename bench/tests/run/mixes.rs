//! Every command and option of a load, against Redis.

use std::time::Duration;

use slotwise_bench::{Command, Error, InvalidLoad, Length, Load, Mix, Popularity, fill, run};
use slotwise_protocol::Slot;

use crate::peer::Peer;
use crate::servers::run_clean;
use crate::{REQUESTS, small_load};

const EVERYTHING: &str =
    "get,set,mget,incr,hset,hget,lpush,lpop,sadd,sadd-int,zadd,xadd,pfadd,evalsha";

fn mixed(mix: &str) -> Load {
    Load { mix: Some(mix.parse().unwrap()), keys: 10, key_bytes: 2, members: 30, ..small_load() }
}

#[test]
fn collections_keep_their_size_under_every_command() {
    let peer = Peer::standalone();
    let load = Load { max_value_bytes: Some(200), ..mixed(EVERYTHING) };
    fill(&peer.target, &load).unwrap();
    run_clean(&peer.target, &load);
    for size in ["HLEN h3", "SCARD s3", "SCARD i3", "ZCARD z3", "XLEN x3", "PFCOUNT p3"] {
        assert_eq!(peer.ask(size), "30", "{size}");
    }
    assert_eq!(peer.ask("OBJECT ENCODING i3"), "intset");
    let unpopped = peer.calls("lpush") - peer.calls("lpop") - 10 * 30;
    assert!(unpopped <= load.threads as u64, "{unpopped}");
    assert!(peer.calls("evalsha") > 0);
}

#[test]
fn a_list_command_alone_leaves_the_lists_as_they_were() {
    let peer = Peer::standalone();
    fill(&peer.target, &mixed("lpop")).unwrap();
    for command in ["lpop", "lpush"] {
        let load = Load { length: Length::Requests(12_345), ..mixed(command) };
        assert_eq!(run_clean(&peer.target, &load).tally.operations, 12_345);
        (0..10).for_each(|key| assert_eq!(peer.ask(&format!("LLEN l{key}")), "30", "{command}"));
    }
}

#[test]
fn an_mget_checks_each_of_its_keys() {
    let (peer, load) = (Peer::standalone(), mixed("mget"));
    assert_eq!(run(&peer.target, &load).unwrap().tally.misses, 10 * REQUESTS);
    fill(&peer.target, &load).unwrap();
    peer.ask("RENAME 00 01");
    let tally = run(&peer.target, &load).unwrap().tally;
    assert!(tally.wrong > 0 && tally.misses > 0);
}

#[test]
fn sets_give_their_keys_a_time_to_live() {
    let peer = Peer::standalone();
    fill(&peer.target, &Load { ttl: Some(Duration::from_secs(5000)), ..mixed("get") }).unwrap();
    assert!((1..=5000).contains(&peer.ask("TTL 03").parse::<i64>().unwrap()));
}

#[test]
fn a_fixed_rate_counts_latency_from_when_a_request_was_due() {
    let peer = Peer::standalone();
    // All are due at once, so each waits for all before it: the latencies can only rise.
    let load = Load { rate: Some(1e12), threads: 1, connections: 1, pipeline: 1, ..mixed("set") };
    let latency = run_clean(&peer.target, &load).tally.latency_nanos;
    assert_eq!(latency.len(), REQUESTS);
    assert!(latency.iter_recorded().count() > 100 && latency.max() > latency.min());

    let paced =
        Load { rate: Some(1000.0), length: Length::Time(Duration::from_millis(50)), ..load };
    assert!(run_clean(&peer.target, &paced).tally.operations <= 50);
}

#[test]
fn in_a_cluster_tags_keep_an_mget_in_one_slot_and_ask_is_followed() {
    let peers = Peer::cluster::<2>();
    let target = &peers[0].target;
    let untagged =
        Load { keys: 53, key_bytes: 16, popularity: Popularity::Zipf(0.99), ..mixed(EVERYTHING) };
    let error = run(target, &untagged).unwrap_err();
    assert!(matches!(error, Error::InvalidLoad(InvalidLoad::UntaggedMget)), "{error}");
    let tagged = Load { hash_tags: Some(12), ..untagged };
    fill(target, &tagged).unwrap();
    assert_eq!(run_clean(target, &tagged).tally.redirects, 0);

    let slot = Slot::of_key(b"0");
    let owner = slot.index() * 2 / Slot::COUNT;
    let (from, to) = (&peers[owner], &peers[1 - owner]);
    to.ask(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", from.ask("CLUSTER MYID")));
    from.ask(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", to.ask("CLUSTER MYID")));
    let one_slot = Load { hash_tags: Some(1), mix: Some(Mix::only(Command::Get)), ..untagged };
    fill(target, &one_slot).unwrap();
    assert_eq!(to.ask(&format!("CLUSTER COUNTKEYSINSLOT {slot}")), "53");
    assert_eq!(run_clean(target, &one_slot).tally.redirects, REQUESTS);
}
