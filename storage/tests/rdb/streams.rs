//! Streams, in files and in payloads.

use std::sync::Arc;

use slotwise_protocol::UnixMillis;
use slotwise_storage::rdb::{
    self, Checksum, Compression, Decoder, Event, Holdings, Metadata, PayloadError,
};
use slotwise_storage::stream::{Counters, Group, Id, Pending};
use slotwise_storage::{DbIndex, KeyHasher, Limit, PackingLimits, Shard, Stream, digest};

use crate::contents::Contents;
use crate::payloads::{restored, sealed};
use crate::snapshot::Item;

/// What the encoder of version 0.1.0 made of [`fixture_items`] and [`LIBRARY`].
const FIXTURE: &[u8] = include_bytes!("../fixtures/streams.rdb");
/// What Redis 7.0 answers to DEBUG DIGEST once it has loaded that.
const FIXTURE_DIGEST: &str = "9300c5bf68fc9bada520fcbd4b36ee2c4be985c7";
const LIBRARY: &str = "#!lua name=greeter\nredis.register_function('hi', function() return 1 end)";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StreamContents {
    entries: Vec<(Id, Vec<Vec<u8>>)>,
    counters: Counters,
    groups: Vec<GroupContents>,
}

#[derive(Clone, Debug, PartialEq)]
struct GroupContents {
    name: Vec<u8>,
    position: (Id, Option<i64>),
    /// Each with when it was seen and when it was active.
    consumers: Vec<(Vec<u8>, UnixMillis, Option<UnixMillis>)>,
    pending: Vec<Pending>,
}

impl StreamContents {
    pub fn of(stream: &Stream) -> Self {
        let entries = stream.entries.iter().map(|entry| {
            (entry.id, entry.fields().flat_map(<[_; 2]>::from).map(|it| it.to_vec()).collect())
        });
        let groups = stream.groups().map(|group| GroupContents {
            name: group.name().into(),
            position: (group.last_delivered, group.entries_read),
            consumers: group.consumers().map(|it| (it.name().into(), it.seen, it.active)).collect(),
            pending: group.pending_in(Id::ALL).cloned().collect(),
        });
        let counters = stream.entries.counters;
        Self { entries: entries.collect(), counters, groups: groups.collect() }
    }

    pub fn build(&self) -> Stream {
        let (mut stream, limit) = (Stream::default(), Limit { entries: 3, bytes: 0 });
        for (id, fields) in &self.entries {
            stream.entries.append(*id, fields.iter().map(Vec::as_slice), limit);
        }
        stream.entries.counters = self.counters;
        for GroupContents { name, position, consumers, pending } in &self.groups {
            let mut group = Group::new(name, position.0, position.1);
            for (name, seen, active) in consumers {
                group.add_consumer(name, *seen);
                group.edit_consumer(name, |consumer| consumer.active = *active);
            }
            for it in pending {
                group.assign(it.id, &it.consumer, it.delivered, it.deliveries);
            }
            stream.add_group(group);
        }
        stream
    }
}

fn id(ms: u64, seq: u64) -> Id {
    Id { ms, seq }
}

fn entry(id: Id, fields: &[&str]) -> (Id, Vec<Vec<u8>>) {
    (id, fields.iter().map(|&word| word.into()).collect())
}

fn pending(id: Id, consumer: &str, millis: i64, deliveries: u64) -> Pending {
    let consumer = Arc::from(consumer.as_bytes());
    Pending { id, consumer, delivered: UnixMillis(millis), deliveries }
}

fn jobs() -> StreamContents {
    let consumer = |name: &str, millis| (name.into(), UnixMillis(millis), Some(UnixMillis(millis)));
    let workers = GroupContents {
        name: "workers".into(),
        position: (id(9, 0), Some(4)),
        consumers: vec![consumer("ann", 1000), consumer("bob", 2000), consumer("idle", 3000)],
        pending: vec![
            pending(id(5, 7), "bob", 1500, 3),
            pending(id(6, 0), "ann", 1000, 1),
            pending(id(9, 0), "bob", 2000, 1),
        ],
    };
    let (consumers, pending) = Default::default();
    let fresh = GroupContents { name: "7".into(), position: (Id::ZERO, None), consumers, pending };
    StreamContents {
        entries: vec![
            entry(id(5, 7), &["job", "mail", "try", "1"]),
            entry(id(5, 8), &["job", "", "try", "-70000"]),
            entry(id(9, 0), &["42", "9223372036854775807"]),
            entry(id(u64::MAX, 1), &["job", &"to and fro, ".repeat(20)]),
        ],
        counters: Counters { last_id: id(u64::MAX, 2), max_deleted: id(6, 0), added: 5 },
        groups: vec![fresh, workers],
    }
}

fn fixture_items() -> Vec<Item> {
    vec![
        Item::of(0, "jobs", Contents::Stream(jobs())).until(4_102_444_800_123),
        Item::of(0, "empty", Contents::Stream(StreamContents::default())),
    ]
}

fn fixture_written_anew() -> Vec<u8> {
    let (mut file, created) = (Vec::new(), UnixMillis(1_700_000_000_000));
    let holdings = Holdings { streams: true, libraries: true };
    rdb::header_for(&mut file, &Metadata { created, replication: None }, holdings);
    rdb::libraries(&mut file, [LIBRARY], Compression::Lzf);
    rdb::select(&mut file, DbIndex::FIRST);
    for item in fixture_items() {
        rdb::entry(&mut file, item.entry(&item.value.build()), Compression::Lzf);
    }
    let checksum = Checksum::of(&file);
    rdb::end(&mut file, Some(checksum));
    file
}

#[test]
fn the_fixture_loads_whole_a_byte_at_a_time_as_does_what_is_written_now() {
    for file in [FIXTURE, &fixture_written_anew()] {
        assert!(file.starts_with(b"REDIS0010"));
        let mut decoder = Decoder::default().collecting_libraries();
        let (mut consumed, mut arrived, mut items) = (0, 0, Vec::new());
        loop {
            let step = decoder.decode(&file[consumed..arrived]).unwrap();
            consumed += step.consumed;
            match step.event {
                Some(Event::Entry(db, it)) => {
                    let value = Contents::of(it.value.view());
                    items.push(Item { db, key: it.key.into(), value, expiry: it.expiry });
                }
                Some(_) => break,
                None => arrived += 1,
            }
        }
        assert_eq!(items, fixture_items());
        assert_eq!(decoder.take_libraries(), [LIBRARY.as_bytes()]);
    }
}

#[test]
fn the_digest_is_that_of_redis() {
    let hasher = KeyHasher::seeded(1);
    let mut shard = Shard::new(hasher.clone());
    for item in fixture_items() {
        shard.load_value(item.db, hasher.key(&item.key), item.value.build(), item.expiry);
    }
    assert_eq!(digest([&shard].into_iter()).to_string(), FIXTURE_DIGEST);
}

/// A node with the base 5-0 and the name `f`. Each entry is its flags, its `ms` and its value.
fn node(counts: [u8; 2], entries: &[[u8; 3]]) -> Vec<u8> {
    let mut elements = vec![counts[0], 1, counts[1], 1, 1, 1, 0x81, b'f', 2, 0, 1];
    entries
        .iter()
        .for_each(|&[flags, ms, value]| elements.extend([flags, 1, ms, 1, 0, 1, value, 1, 4, 1]));
    let size = elements.len() as u8 + 7;
    [&[16][..], &(5_u128 << 64).to_be_bytes(), &[size, size, 0, 0, 0, 255, 255], &elements, &[255]]
        .concat()
}

/// Entry 5-0 is removed, and 6-0 is `f 9`.
fn usual_node() -> Vec<u8> {
    node([1, 1], &[[3, 0, 8], [2, 1, 9]])
}

const RAW_ID: [u8; 16] = (6_u128 << 64).to_be_bytes();
const TIME: [u8; 8] = 77_i64.to_le_bytes();

#[test]
fn every_edition_is_read_and_the_second_is_passed_on() {
    let never = (-1_i64).to_le_bytes();
    let (counters, seen) = ([6, 0, 5, 0, 2], Some(UnixMillis(77)));
    for (code, counters, read, active, expected) in [
        (15, &[][..], &[][..], &[][..], (Id::ZERO, 1, seen)),
        (19, &counters, &[2], &[], (id(5, 0), 2, seen)),
        (21, &counters, &[2], &never, (id(5, 0), 2, None)),
    ] {
        let entries = [&[code, 1][..], &usual_node(), &[1, 6, 0], counters].concat();
        let group = [b"\x01\x01g\x06\x00", read, &[1], &RAW_ID, &TIME, &[3]].concat();
        let consumer = [&b"\x01\x01c"[..], &TIME, active, &[1], &RAW_ID].concat();
        let payload = sealed(&[entries, group, consumer].concat(), 11);
        let (max_deleted, added, active) = expected;
        let contents = StreamContents {
            entries: vec![entry(id(6, 0), &["f", "9"])],
            counters: Counters { last_id: id(6, 0), max_deleted, added },
            groups: vec![GroupContents {
                name: "g".into(),
                position: (id(6, 0), Some(added as i64)),
                consumers: vec![("c".into(), UnixMillis(77), active)],
                pending: vec![pending(id(6, 0), "c", 77, 3)],
            }],
        };
        assert_eq!(restored(&payload), Ok(Contents::Stream(contents)), "{code}");

        let value = rdb::restore(&payload, &PackingLimits::default()).unwrap();
        let portable = rdb::portable(&payload, value.view(), Compression::Lzf);
        assert_eq!((portable[0], portable[portable.len() - 10]), (19, 10));
    }
}

#[test]
fn a_stream_that_contradicts_itself_is_refused() {
    let stream = |nodes: &[Vec<u8>], rest: &[&[u8]]| {
        restored(&sealed(
            &[&[15, nodes.len() as u8][..], &nodes.concat(), &rest.concat()].concat(),
            9,
        ))
    };
    let (one, totals) = (&[usual_node()][..], &[1, 6, 0][..]);
    let (group, pending) = (&b"\x01g\x00\x00"[..], &[&RAW_ID[..], &TIME, &[1]].concat()[..]);
    let owner = |name| [&[1, name][..], &TIME, &[1], &RAW_ID].concat();
    assert!(stream(one, &[totals, &[1], group, &[1], pending, &[1], &owner(b'a')]).is_ok());
    assert!(stream(&[node([0, 1], &[[3, 0, 8]])], &[&[0, 6, 0, 0]]).is_ok());
    for (index, outcome) in [
        stream(one, &[&[2, 6, 0, 0]]),
        stream(one, &[&[1, 5, 0, 0]]),
        stream(&[usual_node(), usual_node()], &[&[2, 6, 0, 0]]),
        stream(&[node([2, 0], &[[2, 1, 8], [2, 1, 9]])], &[&[2, 6, 0, 0]]),
        stream(&[node([2, 0], &[[3, 0, 8], [2, 1, 9]])], &[totals, &[0]]),
        stream(&[node([1, 0], &[[2, 0, 8], [2, 1, 9]])], &[totals, &[0]]),
        stream(one, &[totals, &[2], group, &[0, 0], group, &[0, 0]]),
        stream(one, &[totals, &[1], group, &[1], pending, &[0]]),
        stream(one, &[totals, &[1], group, &[0, 1], &owner(b'a')]),
        stream(one, &[totals, &[1], group, &[2], pending, pending, &[1], &owner(b'a')]),
        stream(one, &[totals, &[1], group, &[1], pending, &[2], &owner(b'a'), &owner(b'b')]),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(outcome, Err(PayloadError::BadData), "case {index}");
    }
}

#[test]
fn a_damaged_payload_is_refused_or_sound_and_takes_little_memory() {
    let payload = rdb::dump(Contents::Stream(jobs()).build().view(), Compression::None);
    let body = &payload[..payload.len() - 10];
    for (at, byte) in (1..body.len()).flat_map(|at| [0, 1, 0x7f, 0x81, 0xf4].map(|byte| (at, byte)))
    {
        let mut body = body.to_vec();
        body[at] = byte;
        let memory = allocation_counter::measure(|| {
            let payload = sealed(&body, 10);
            let Ok(value) = rdb::restore(&payload, &PackingLimits::default()) else { return };
            let again = rdb::dump(value.view(), Compression::None);
            assert_eq!(restored(&again), Ok(Contents::of(value.view())), "{byte} at {at}");
        });
        assert!(memory.bytes_max < 16 << 10, "{byte} at {at}");
    }
}
