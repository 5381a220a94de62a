//! A file reads alike however it arrives, and any value or library that is accepted comes back
//! from its dump. The input is a file if it starts like one, and otherwise the body of a payload.

#![no_main]

use slotwise_fuzz::{Bounded, pieces};
use slotwise_storage::rdb::{self, Checksum, Compression, DecodeError, Decoder, Event};
use slotwise_storage::stream::Id;
use slotwise_storage::{Limit, PackingLimits, Stream, Value};

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

const NEWEST_VERSION: u16 = 11;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if input.starts_with(b"REDIS") {
        let file = with_checksum(&input[..input.len().saturating_sub(size_of::<u64>())]);
        assert_eq!(read(pieces(&file), |_| {}), read([&file[..]], check_value));
    } else {
        check_payload(&with_checksum(&[input, &NEWEST_VERSION.to_le_bytes()].concat()));
    }
});

fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &Checksum::of(bytes).value().to_le_bytes()].concat()
}

#[derive(Debug, Default, PartialEq)]
struct Reading {
    events: Vec<(String, Vec<Row>)>,
    libraries: Vec<Vec<u8>>,
    /// `None` if the file is cut short.
    end: Option<Result<(), DecodeError>>,
}

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, check: fn(Value<'_>)) -> Reading {
    let mut decoder = Decoder::default().collecting_libraries();
    let (mut waiting, mut events) = (Vec::new(), Vec::new());
    let end = pieces.into_iter().find_map(|piece| {
        waiting.extend_from_slice(piece);
        loop {
            let step = match decoder.decode(&waiting) {
                Ok(step) => step,
                Err(error) => return Some(Err(error)),
            };
            let (consumed, wants_more) = (step.consumed, step.event.is_none());
            match step.event {
                Some(Event::Entry(db, entry)) => {
                    check(entry.value.view());
                    let place = format!("{db:?} {} {:?}", entry.key.escape_ascii(), entry.expiry);
                    events.push((place, contents(entry.value.view())));
                }
                Some(Event::Replication(at)) => events.push((format!("{at:?}"), Vec::new())),
                Some(Event::End) => return Some(Ok(())),
                None => {}
            }
            waiting.drain(..consumed);
            if wants_more {
                return None;
            }
        }
    });
    Reading { events, libraries: decoder.take_libraries(), end }
}

fn check_payload(payload: &[u8]) {
    if let Ok(value) = rdb::restore(payload, &PackingLimits::default()) {
        check_value(value.view());
        let expected = contents(value.view());
        assert_eq!(restored(payload, &tight_limits()), expected);
        let portable = rdb::portable(payload, value.view(), Compression::Lzf);
        assert_eq!(restored(&portable, &PackingLimits::default()), expected);
    }
    if let Ok(sources) = rdb::restore_libraries(payload) {
        let dumped = rdb::dump_libraries(&sources, Compression::Lzf);
        assert_eq!(rdb::restore_libraries(&dumped), Ok(sources));
    }
}

fn check_value(value: Value<'_>) {
    let expected = contents(value);
    assert!(expected.len() > 1, "a collection is empty");
    for (compression, limits) in
        [(Compression::None, PackingLimits::default()), (Compression::Lzf, tight_limits())]
    {
        assert_eq!(restored(&rdb::dump(value, compression), &limits), expected);
    }
}

/// Under these, small inputs reach the large form of each collection.
fn tight_limits() -> PackingLimits {
    let it = Limit { entries: 2, bytes: 16 };
    PackingLimits { hash: it, set: it, integers: 2, sorted_set: it, list: it, stream: it }
}

fn restored(payload: &[u8], limits: &PackingLimits) -> Vec<Row> {
    contents(rdb::restore(payload, limits).expect("the payload is sound").view())
}

type Row = Vec<Vec<u8>>;

/// The kind, and then a row for each element, in an order that no layout changes.
fn contents(value: Value<'_>) -> Vec<Row> {
    let mut rows: Vec<Row> = match value {
        Value::String(string) => vec![vec![string.into()]],
        Value::List(list) => list.iter().map(|it| vec![it.to_vec()]).collect(),
        Value::Set(set) => set.iter().map(|it| vec![it.to_vec()]).collect(),
        Value::Hash(hash) => hash.iter().map(|it| vec![it.0.to_vec(), it.1.to_vec()]).collect(),
        Value::SortedSet(set) => {
            set.iter().map(|(it, score)| vec![it.to_vec(), score.to_be_bytes().into()]).collect()
        }
        Value::Stream(stream) => stream_rows(stream.get().expect("a new stream can be read")),
    };
    if matches!(value, Value::Set(_) | Value::Hash(_)) {
        rows.sort();
        assert!(rows.is_sorted_by(|a, b| a[0] < b[0]), "a member is there twice");
    }
    rows.insert(0, vec![shown(value.kind())]);
    rows
}

/// When a consumer was last active is left out, since the version that we write has no such field.
fn stream_rows(stream: &Stream) -> Vec<Row> {
    assert!(stream.entries.iter().map(|entry| entry.id).is_sorted_by(|a, b| a < b));
    let mut rows = vec![vec![shown(stream.entries.counters)]];
    for entry in stream.entries.iter() {
        let fields = entry.fields().flat_map(<[_; 2]>::from).map(|it| it.to_vec());
        rows.push([shown(entry.id)].into_iter().chain(fields).collect());
    }
    for group in stream.groups() {
        rows.push(vec![group.name().into(), shown((group.last_delivered, group.entries_read))]);
        rows.extend(group.consumers().map(|it| vec![it.name().into(), shown(it.seen)]));
        rows.extend(group.pending_in(Id::ALL).map(|it| vec![shown(it)]));
    }
    rows
}

fn shown(value: impl std::fmt::Debug) -> Vec<u8> {
    format!("{value:?}").into()
}
