use std::net::IpAddr;

use fastrand::Rng;
use slotwise_protocol::Slot;

use super::*;
use crate::topology::{Direction, Transfer};

const CASES: u64 = 2000;

fn id(letter: u8) -> NodeId {
    NodeId::parse(&[letter; 40]).unwrap()
}

fn encoded(message: &Message) -> Vec<u8> {
    let mut packet = Vec::new();
    message.encode(&mut packet);
    packet
}

fn ping() -> Message {
    let address =
        Address { ip: Some([10, 0, 0, 1].into()), port: 0x1b58, other_port: 0, bus_port: 0x4268 };
    let slots = Arc::new(SlotSet::from_iter([Slot::FIRST, Slot::LAST]));
    let header = Header {
        sender: id(b'a'),
        address,
        current_epoch: Epoch(7),
        claim: Claim { master: Some(id(b'b')), epoch: Epoch(6), slots },
        offset: 0x0102,
        node_flags: NodeFlags::MYSELF | NodeFlags::REPLICA,
        flags: MessageFlags::EXTENSIONS,
        cluster_up: false,
        from_slotwise: true,
    };
    let flags = NodeFlags::MASTER | NodeFlags::SUSPECTED;
    let gossip =
        vec![Gossip { id: id(b'c'), ping_sent_secs: 1, pong_received_secs: 2, address, flags }];
    let extensions = vec![Extension::Hostname(Hostname::parse(b"example.").unwrap().unwrap())];
    Message {
        header: Box::new(header),
        body: Body::Heartbeat(Heartbeat { beat: Beat::Ping, gossip, extensions }),
    }
}

/// The ping with some bytes overwritten.
fn patched(at: usize, bytes: &[u8]) -> Result<Message, WireError> {
    let mut packet = encoded(&ping());
    packet[at..][..bytes.len()].copy_from_slice(bytes);
    Message::decode(&packet)
}

#[test]
fn every_field_lies_where_redis_has_it() {
    let mut expected = vec![0; 2384];
    let fields: [(usize, &[u8]); _] = [
        (0, b"RCmb\0\0\x09\x50\0\x01\x1b\x58\0\0\0\x01"),
        (23, &[7]),
        (31, &[6]),
        (38, &[1, 2]),
        (40, &[b'a'; 40]),
        (80, &[0x01]),
        (2127, &[0x80]),
        (2128, &[b'b'; 40]),
        (2168, b"10.0.0.1"),
        (2208, b"SlotW"),
        (2215, &[1]),
        (2248, b"\x42\x68\0\x12\x01\x04"),
        (2256, &[b'c'; 40]),
        (2296, b"\0\0\0\x01\0\0\0\x0210.0.0.1"),
        (2350, b"\x1b\x58\x42\x68\0\x05"),
        (2360, b"\0\0\0\x18\0\0\0\0example."),
    ];
    for (at, bytes) in fields {
        expected[at..][..bytes.len()].copy_from_slice(bytes);
    }
    assert_eq!(encoded(&ping()), expected);
}

#[test]
fn every_type_has_the_number_and_length_that_redis_expects() {
    let publish =
        |scope| Body::Publish(Publication { scope, channel: "ab".into(), payload: "c".into() });
    for (body, kind, len) in [
        (Body::Fail(id(b'c')), 3, 2296),
        (publish(Scope::Cluster), 4, 2267),
        (Body::VoteRequest, 5, 2256),
        (Body::Vote, 6, 2256),
        (Body::Update { owner: id(b'c'), epoch: Epoch(1), slots: Arc::default() }, 7, 4352),
        (Body::ManualFailoverStart, 8, 2256),
        (publish(Scope::Shard), 10, 2267),
    ] {
        let packet = encoded(&Message { body, ..ping() });
        assert_eq!((packet[13], packet.len()), (kind, len));
    }
}

#[test]
fn a_bad_start_is_refused_from_its_first_bytes() {
    for (start, outcome) in [
        (&b""[..], Ok(None)),
        (b"RCmb\0\0\x08", Ok(None)),
        (b"RCmb\0\0\x08\xd0", Ok(Some(2256))),
        (b"RCmb\x20\0\0\0\0\x01\0\0\0\x04", Ok(Some(1 << 29))),
        (b"G", Err(WireError::Signature)),
        (b"RCmb\0\0\x08\xcf", Err(WireError::AbsurdLength(2255))),
        (b"RCmb\x80\0\0\0", Err(WireError::AbsurdLength(1 << 31))),
        (b"RCmb\x20\0\0\0\0\x01\0\0\0\0", Err(WireError::AbsurdLength(1 << 29))),
    ] {
        assert_eq!(Message::packet_len(start), outcome, "{start:?}");
    }
}

#[test]
fn a_corrupt_length_id_address_or_hostname_is_refused() {
    for (at, bytes, error) in [
        (9, &[2][..], WireError::Version(2)),
        (7, &[0x58], WireError::Length),
        (2215, &[0], WireError::Length),
        (2215, &[2], WireError::Length),
        (2363, &[0x20], WireError::Length),
        (2363, &[0x14], WireError::Extension),
        (2363, &[0], WireError::Extension),
        (40, b"A", WireError::NodeId),
        (2128, &[0], WireError::NodeId),
        (2256, b" ", WireError::NodeId),
        (2168, b"x", WireError::Ip),
        (2304, &[b'1'; 46], WireError::Ip),
        (2368, b" ", WireError::Hostname),
        (2368, &[b'a'; 16], WireError::Hostname),
    ] {
        assert_eq!(patched(at, bytes), Err(error), "{bytes:?} at {at}");
    }
}

#[test]
fn unknown_types_extensions_and_flags_are_skipped() {
    assert_eq!(patched(12, &[0, 99]).unwrap().body, Body::Other(Kind(99)));
    let Body::Heartbeat(heartbeat) = patched(2365, &[99]).unwrap().body else { panic!("a ping") };
    assert_eq!((heartbeat.gossip.len(), heartbeat.extensions.len()), (1, 0));
    assert_eq!(patched(2250, &[0xfc]), Ok(ping()));
}

#[test]
fn random_messages_survive_a_round_trip() {
    for seed in 0..CASES {
        let message = random_message(&mut Rng::with_seed(seed));
        assert_eq!(Message::decode(&encoded(&message)), Ok(message), "seed {seed}");
    }
}

#[test]
fn a_mutated_packet_is_refused_or_read_as_something_that_can_be_written() {
    for seed in 0..CASES * 10 {
        let rng = &mut Rng::with_seed(seed);
        let mut packet = encoded(&random_message(rng));
        for _ in 0..rng.u8(1..4) {
            // The slot bitmap is most of a packet, and any bytes will do there.
            let at = if rng.bool() { rng.usize(..80) } else { rng.usize(2128..packet.len()) };
            packet[at] = rng.u8(..) >> rng.u8(..8);
        }
        if rng.u8(..4) == 0 {
            packet.truncate(rng.usize(8..packet.len()));
            let len = packet.len() as u32;
            packet[4..8].copy_from_slice(&len.to_be_bytes());
        }
        if let Ok(message) = Message::decode(&packet) {
            assert_eq!(Message::decode(&encoded(&message)), Ok(message), "seed {seed}");
        }
    }
}

fn random_message(rng: &mut Rng) -> Message {
    let master = rng.bool().then(|| NodeId::random(rng));
    let header = Header {
        sender: NodeId::random(rng),
        address: random_address(rng),
        current_epoch: Epoch(rng.u64(..)),
        claim: Claim { master, epoch: Epoch(rng.u64(..)), slots: random_slots(rng) },
        offset: rng.u64(..) >> 1,
        node_flags: NodeFlags::from_bits_truncate(rng.u16(..)),
        flags: MessageFlags::from_bits_truncate(rng.u8(..)) | MessageFlags::EXTENSIONS,
        cluster_up: rng.bool(),
        from_slotwise: rng.bool(),
    };
    let bytes = |rng: &mut Rng| (0..rng.usize(..20)).map(|_| rng.u8(..)).collect();
    let body = match rng.u8(..14) {
        0 => Body::Fail(NodeId::random(rng)),
        1 => Body::Publish(Publication {
            scope: Scope::Shard,
            channel: bytes(rng),
            payload: bytes(rng),
        }),
        2 => Body::Update {
            owner: NodeId::random(rng),
            epoch: Epoch(rng.u64(..)),
            slots: random_slots(rng),
        },
        3 => rng.choice([Body::VoteRequest, Body::Vote, Body::ManualFailoverStart]).unwrap(),
        4 => Body::Offer(random_offer(rng)),
        5 => Body::Verdict(
            MoveId(NodeId::random(rng)),
            rng.choice([Verdict::Refused, Verdict::Taken]).unwrap(),
        ),
        _ => Body::Heartbeat(Heartbeat {
            beat: rng.choice([Beat::Ping, Beat::Pong, Beat::Meet]).unwrap(),
            gossip: (0..rng.u8(..4)).map(|_| random_gossip(rng)).collect(),
            extensions: (0..rng.u8(..4)).map(|_| random_extension(rng)).collect(),
        }),
    };
    Message { header: Box::new(header), body }
}

fn random_gossip(rng: &mut Rng) -> Gossip {
    Gossip {
        id: NodeId::random(rng),
        ping_sent_secs: rng.u32(..),
        pong_received_secs: rng.u32(..),
        address: random_address(rng),
        flags: NodeFlags::from_bits_truncate(rng.u16(..)),
    }
}

fn random_extension(rng: &mut Rng) -> Extension {
    let id = NodeId::random(rng);
    match rng.u8(..6) {
        0 => Extension::Hostname(
            Hostname::parse(&id.as_bytes()[rng.usize(..40)..]).unwrap().unwrap(),
        ),
        1 => Extension::Forgotten { id, ban_secs: rng.u64(..) },
        2 => Extension::Shard(ShardId(id)),
        3 => Extension::Status(Status::from_bits_truncate(rng.u16(..))),
        4 => Extension::Consignments(random_consignments(rng)),
        _ => {
            let direction = rng.choice([Direction::Migrating, Direction::Importing]).unwrap();
            let transfer = Transfer { direction, peer: id };
            Extension::OpenSlots(random_slots(rng).iter().map(|slot| (slot, transfer)).collect())
        }
    }
}

fn random_offer(rng: &mut Rng) -> Offer {
    let slots = Arc::new(random_slots(rng).union(&SlotSet::from_iter([Slot::LAST])));
    let (id, to) = (MoveId(NodeId::random(rng)), NodeId::random(rng));
    Offer { id, slots, to, epoch: Epoch(rng.u64(..)) }
}

pub fn random_consignments(rng: &mut Rng) -> Consignments {
    let offers = (0..rng.u8(..3)).map(|_| random_offer(rng)).collect();
    Consignments { incoming: random_slots(rng), departed: random_slots(rng), offers }
}

pub fn random_address(rng: &mut Rng) -> Address {
    let ips = [None, Some(IpAddr::V4(rng.u32(..).into())), Some(IpAddr::V6(rng.u128(..).into()))];
    Address {
        ip: rng.choice(ips).unwrap(),
        port: rng.u16(..),
        other_port: rng.u16(..),
        bus_port: rng.u16(..),
    }
}

pub fn random_slots(rng: &mut Rng) -> Arc<SlotSet> {
    let run = |first: usize| (first..first + first % 3).filter_map(Slot::new);
    Arc::new((0..rng.u8(..5)).flat_map(|_| run(rng.usize(..Slot::COUNT))).collect())
}
