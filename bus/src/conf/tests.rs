use std::sync::Arc;

use fastrand::Rng;
use slotwise_protocol::{Slot, SlotSet};

use super::*;
use crate::topology::{Hostname, Role, ShardId, Transfer};
use crate::wire::tests::{random_address, random_consignments, random_slots};
use crate::{Bus, Input, Settings};

const FIXTURE: &str = include_str!("../../tests/fixtures/nodes.conf");
const MOVING: &str = include_str!("../../tests/fixtures/nodes-moving.conf");
const DISOWNED: &str = include_str!("../../tests/fixtures/nodes-disowned.conf");
const VARS: &str = "vars currentEpoch 3 lastVoteEpoch 2";

/// `A`, `B` and `C` stand for IDs made of that letter.
fn expand(text: &str) -> String {
    ["A", "B", "C"]
        .iter()
        .fold(text.into(), |text, it| text.replace(it, &it.to_lowercase().repeat(40)))
}

fn parse(text: &str) -> Result<Option<NodesConf>, ConfError> {
    NodesConf::parse(expand(text).as_bytes())
}

#[test]
fn a_file_that_we_wrote_loads_whole() {
    let conf = NodesConf::parse(FIXTURE.as_bytes()).unwrap().unwrap();
    assert_eq!((conf.nodes.len(), conf.open_slots.len()), (6, 2));
    assert_eq!(conf.to_string(), FIXTURE);
}

#[test]
fn a_file_that_we_wrote_during_migrations_loads_whole() {
    let conf = NodesConf::parse(MOVING.as_bytes()).unwrap().unwrap();
    let Consignments { incoming, departed, offers } = &conf.consignments;
    assert_eq!(format!("{incoming:?}"), "{6000..=6999, 12000..=12000}");
    assert_eq!(format!("{departed:?}"), "{2000..=2999}");
    let offered: Vec<_> = offers.iter().map(|offer| format!("{:?}", offer.slots)).collect();
    assert_eq!(offered, ["{0..=99, 200..=200}", "{1000..=1999}"]);
    assert_eq!(conf.to_string(), MOVING);
}

#[test]
fn a_file_that_we_wrote_while_a_peer_had_slots_on_offer_loads_whole() {
    let conf = NodesConf::parse(DISOWNED.as_bytes()).unwrap().unwrap();
    assert_eq!(format!("{:?}", conf.disowned), "{0..=2047}");
    assert_eq!(conf.to_string(), DISOWNED);
}

#[test]
fn the_files_of_redis_and_valkey_load() {
    for (place, expected, shard) in [
        ("10.0.0.1:7000", "10.0.0.1:7000@17000", "A"),
        ("10.0.0.1:7000@7001", "10.0.0.1:7000@7001", "A"),
        ("10.0.0.1:7000@17000,", "10.0.0.1:7000@17000", "A"),
        ("10.0.0.1:7000@17000,,shard-id=C", "10.0.0.1:7000@17000", "C"),
        ("10.0.0.1:0@17000,,tls-port=7000,shard-id=C", "10.0.0.1:7000@17000", "C"),
        (
            "::1:7000@17000,,client-tls-port=0,client-tcp-port=0,client-ipv6=::2,tls-port=0",
            "::1:7000@17000",
            "A",
        ),
        ("::1:7000@17000,host", "::1:7000@17000,host", "A"),
        (":0@0,,tls-port=0,shard-id=C", ":0@0", "C"),
        (
            "10.0.0.1:7000@17000,host,client-ipv4=1.2.3.4,nodename=n,shard-id=C",
            "10.0.0.1:7000@17000,host",
            "C",
        ),
    ] {
        let file = format!(
            "A {place} myself,master - 0 17 3 connected 0-5 9 [9->-B]\r\n\r\n\
             B 10.0.0.2:1@2 slave,fail? A 5 17 3 connected\r\n{VARS} later 1"
        );
        let written = format!(
            "A {expected} myself,master - 0 0 3 connected 0-5 9 [9->-B]\n\
             B 10.0.0.2:1@2 slave A 0 0 3 disconnected\n{VARS} shardId {shard}\n"
        );
        assert_eq!(parse(&file).unwrap().unwrap().to_string(), expand(&written));
    }
}

#[test]
fn the_other_spellings_of_a_peer_load() {
    for (line, written) in [
        (
            ":0@0 master,fail,noaddr - 5 0 1 disconnected 7",
            ":0@0 master,fail,noaddr - 0 0 1 disconnected 7",
        ),
        ("::1:1@2 primary - 0 0 1 connected 7", "::1:1@2 master - 0 0 1 disconnected 7"),
        (
            "::1:1@2 replica,nofailover A 0 0 1 connected",
            "::1:1@2 slave,nofailover A 0 0 1 disconnected",
        ),
        ("::1:1@2 slave - 0 0 0 connected", "::1:1@2 slave - 0 0 0 disconnected"),
        ("::1:1@2 slave A 0 0 1 connected 7", "::1:1@2 slave A 0 0 1 disconnected"),
        ("::1:1@2 noflags - 0 0 0 connected", "::1:1@2 master - 0 0 0 disconnected"),
    ] {
        let conf = parse(&format!("B {line}\nA :1@2 myself,master - 0 0 1 connected\n{VARS}\n"));
        let text = conf.unwrap().unwrap().to_string();
        assert_eq!(text.lines().nth(1).unwrap(), expand(&format!("B {written}")));
    }
}

#[test]
fn what_editors_and_crashes_add_is_skipped() {
    let expected = NodesConf::parse(FIXTURE.as_bytes());
    for (before, after) in [("\u{feff}", ""), ("", "\n\n\n"), ("", "\0\0\0")] {
        assert_eq!(NodesConf::parse([before, FIXTURE, after].concat().as_bytes()), expected);
    }
}

#[test]
fn an_empty_file_means_a_new_node() {
    assert_eq!([parse(""), parse(" \r\n\n")], [Ok(None), Ok(None)]);
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (line, error) in [
        ("B :1@2 master - 0 0 1", "fields are missing"),
        ("vars currentEpoch", "fields are missing"),
        ("vars incoming 9-8", "\"9-8\" is not a valid slot range"),
        ("vars offer 1:2:3", "\"1:2:3\" is not a valid offer"),
        ("b :1@2 master - 0 0 1 connected", "\"b\" is not a valid ID"),
        ("B x:1@2 master - 0 0 1 connected", "\"x:1@2\" is not a valid address"),
        ("B :65536@2 master - 0 0 1 connected", "\":65536@2\" is not a valid address"),
        ("B :1@2,a_b master - 0 0 1 connected", "\"a_b\" is not a valid hostname"),
        ("B :1@2 boss - 0 0 1 connected", "\"boss\" is not a valid flag"),
        ("B :1@2 master - 0 0 -1 connected", "\"-1\" is not a valid epoch"),
        ("B :1@2 master - 0 0 1 connected 9-8", "\"9-8\" is not a valid slot range"),
        ("B :1@2 master - 0 0 1 connected 16384", "\"16384\" is not a valid slot range"),
        ("B :1@2 master - 0 0 1 connected [1->-]", "\"[1->-]\" is not a valid open slot"),
        ("B :1@2 master - 0 0 1 connected 5-6", "slot 5 has two owners"),
        ("B :0@2,,tls-port=x master - 0 0 1 connected", "\"x\" is not a valid port"),
        ("A :1@2 master - 0 0 1 connected", "node A is listed twice"),
        ("B :1@2 myself,master - 0 0 1 connected", "a second node is marked myself"),
    ] {
        let file = format!("A :1@2 myself,master - 0 0 1 connected 0-5\n\n{line}\n{VARS}\n");
        assert_eq!(parse(&file).unwrap_err().to_string(), expand(&format!("line 3: {error}")));
    }
}

#[test]
fn a_file_that_lacks_something_is_refused() {
    for (file, problem) in [
        ("A :1@2 myself,master - 0 0 1 connected".into(), ConfProblem::NoEpochs),
        (format!("A :1@2 master - 0 0 1 connected\n{VARS}"), ConfProblem::NoMyself),
        ("\0\0\0\0".into(), ConfProblem::TooFewFields),
        (format!("A :1@2 myself,slave B 0 0 1 connected 6\n{VARS}"), ConfProblem::ReplicaWithSlots),
        (format!("A :1@2 myself,slave B 0 0 1 connected\n{VARS}"), ConfProblem::NoMaster),
    ] {
        assert_eq!(parse(&file).unwrap_err().problem, problem);
    }
}

#[test]
fn random_files_survive_a_round_trip() {
    for seed in 0..1000 {
        let conf = random_conf(&mut Rng::with_seed(seed));
        assert_eq!(NodesConf::parse(conf.to_string().as_bytes()), Ok(Some(conf)), "seed {seed}");
    }
}

#[test]
fn a_mutated_file_is_refused_or_starts_a_node_that_can_load_what_it_saves() {
    for seed in 0..5000 {
        let rng = &mut Rng::with_seed(seed);
        let mut file = random_conf(rng).to_string().into_bytes();
        for _ in 0..rng.u8(1..4) {
            let (at, from) = (rng.usize(..file.len()), rng.usize(..file.len()));
            match rng.u8(..3) {
                0 => file[at] = rng.u8(..),
                1 => file[at] = file[from],
                _ => drop(file.drain(at..file.len().min(at + rng.usize(..50)))),
            }
        }
        let Ok(conf) = NodesConf::parse(&file) else { continue };
        let mut bus = Bus::new(UnixMillis(0), Settings::new(7000, None).unwrap(), conf, seed);
        bus.handle(UnixMillis(100), Input::Tick);
        while bus.poll().is_some() {}
        let saved = bus.topology.to_conf().to_string();
        assert!(NodesConf::parse(saved.as_bytes()).is_ok(), "seed {seed}");
    }
}

/// We are a master, and the only node whose shard is not named after it.
fn random_conf(rng: &mut Rng) -> NodesConf {
    let mut ids: Vec<_> = (0..rng.u8(1..5)).map(|_| NodeId::random(rng)).collect();
    let my_id = ids[0];
    ids.sort();
    let mut owned = SlotSet::EMPTY;
    let profile = |&id: &NodeId| {
        let mut node = Profile::new(id, random_address(rng), Role::Master);
        node.hostname = Hostname::parse(&id.as_bytes()[..rng.usize(..3)]).unwrap();
        node.config_epoch = Epoch(rng.u64(..));
        node.no_failover = rng.bool();
        node.failed = id != my_id && rng.bool();
        if id == my_id {
            node.shard = ShardId(NodeId::random(rng));
        } else if node.address.ip.is_none() {
            node.address = Default::default();
        }
        node.address.other_port = 0;
        if id == my_id || rng.bool() {
            node.slots = Arc::new(random_slots(rng).without(&owned));
            owned = owned.union(&node.slots);
        } else {
            node.role = Role::Replica(rng.bool().then_some(my_id));
        }
        node
    };
    let nodes: Vec<_> = ids.iter().map(profile).collect();
    let peer = nodes.iter().find(|node| node.id != my_id);
    let disowned = peer.map_or(SlotSet::EMPTY, |peer| peer.slots.intersection(&random_slots(rng)));
    let direction = rng.choice([Direction::Migrating, Direction::Importing]).unwrap();
    let open_slot = rng.bool().then_some((Slot::LAST, Transfer { direction, peer: ids[0] }));
    let [current_epoch, last_vote_epoch] = [rng.u64(..), rng.u64(..)].map(Epoch);
    NodesConf {
        my_id,
        nodes,
        current_epoch,
        last_vote_epoch,
        open_slots: open_slot.into_iter().collect(),
        consignments: random_consignments(rng),
        disowned: Arc::new(disowned),
    }
}
