//! What holds for any contents, any split and any damage. A failure names its seed.

use std::iter::repeat_with;

use allocation_counter::measure;
use fastrand::Rng;
use slotwise_protocol::UnixMillis;
use slotwise_storage::rdb::{self, Compression, Decoder, Event, ReplicationPosition};
use slotwise_storage::{DbIndex, PackingLimits};

use crate::collections::{assert_reads, file_of};
use crate::contents::Contents;
use crate::layouts;
use crate::payloads::{restored, sealed};
use crate::snapshot::{Item, Snapshot};

/// LZF expands 88 times at most, a buffer may double, and a key and a value each have one.
const MAX_BYTES_PER_INPUT_BYTE: u64 = 88 * 2 * 2;

/// Integers of every width, noise, and text that repeats itself, up to `2^max_bits` bytes.
fn any_string(rng: &mut Rng, max_bits: u32) -> Vec<u8> {
    let bits = rng.u32(..=max_bits);
    let len = rng.usize(..=1 << bits);
    match rng.u8(..4) {
        0 => (rng.i64(..) >> rng.u32(..64)).to_string().into(),
        1 => repeat_with(|| rng.u8(..)).take(len).collect(),
        2 => repeat_with(|| rng.u8(b'a'..=b'c')).take(len).collect(),
        _ => any_string(rng, max_bits / 2).into_iter().cycle().take(len).collect(),
    }
}

fn any_score(rng: &mut Rng) -> f64 {
    let (whole, any) = ((rng.i64(..) >> rng.u32(..64)) as f64, f64::from_bits(rng.u64(..)));
    let choices = [whole, whole / 8.0, any, -0.0, f64::INFINITY, f64::NEG_INFINITY];
    rng.choice(choices).filter(|score| !score.is_nan()).unwrap_or(0.0)
}

/// A value of any kind. The more elements it has, the shorter they are.
fn any_contents(rng: &mut Rng, max_bits: u32) -> Contents {
    let count_bits = rng.u32(..=max_bits.min(11));
    let (count, only_integers) = (rng.usize(1..=1 << count_bits), rng.u8(..4) == 0);
    let other = &mut rng.fork();
    let bits = max_bits - count_bits;
    let elements = (0..count).map(|_| {
        if only_integers {
            (rng.i64(..) >> rng.u32(..64)).to_string().into()
        } else {
            any_string(rng, bits)
        }
    });
    match other.u8(..5) {
        0 => Contents::String(any_string(other, max_bits)),
        1 => Contents::list(elements),
        2 => Contents::set(elements),
        3 => Contents::hash(elements.map(|field| (field, any_string(other, bits)))),
        _ => Contents::sorted_set(elements.map(|member| (member, any_score(other)))),
    }
}

/// The type and the value, in any layout.
fn any_body(rng: &mut Rng, max_bits: u32) -> Vec<u8> {
    let contents = any_contents(rng, max_bits);
    let mut plain = rdb::dump(contents.build().view(), Compression::Lzf);
    plain.truncate(plain.len() - sealed(b"", 9).len());
    rng.choice([layouts::all_of(&contents), vec![plain]].concat()).unwrap()
}

fn any_snapshot(rng: &mut Rng, max_bits: u32) -> Snapshot {
    let position = rng.bool().then(|| ReplicationPosition {
        id: std::array::from_fn(|_| rng.digit(16) as u8),
        offset: rng.u64(..) >> rng.u32(1..64),
        stream_db: DbIndex(rng.u32(..16)),
    });
    let items = (0..rng.usize(..12)).map(|_| Item {
        db: DbIndex(rng.u32(..) >> rng.u32(..32)),
        key: any_string(rng, 8),
        value: any_contents(rng, max_bits),
        expiry: rng.bool().then(|| UnixMillis(rng.i64(..))),
    });
    Snapshot { position, items: items.collect() }
}

fn any_compression(rng: &mut Rng) -> Compression {
    if rng.u8(..4) == 0 { Compression::None } else { Compression::Lzf }
}

/// Favours the bytes that announce long and compressed strings.
fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=bytes.len());
        let end = bytes.len().min(at + rng.usize(..3));
        let choices = [&[rng.u8(..)][..], &[], &[0x80], &[0x81], &[0xc3, 2, 0x80], &[0xff]];
        bytes.splice(at..end, rng.choice(choices).unwrap().iter().copied());
    }
}

/// Reads as far as possible and keeps nothing.
fn count_entries(decoder: &mut Decoder, mut input: &[u8]) -> usize {
    let mut count = 0;
    while let Ok(step) = decoder.decode(input) {
        input = &input[step.consumed..];
        match step.event {
            Some(Event::Entry(..)) => count += 1,
            Some(Event::Replication(_)) => {}
            Some(Event::End) | None => break,
        }
    }
    count
}

#[test]
fn a_file_comes_back_at_any_split_and_leaves_what_follows() {
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let (snapshot, following) = (any_snapshot(rng, 17), any_string(rng, 5));
        let input = [snapshot.encode(any_compression(rng)), following.clone()].concat();
        let longest_piece = 1 << rng.u32(..12);
        let decoded = Snapshot::decode_in_pieces(&input, || rng.usize(1..=longest_piece));
        assert!(decoded == Ok((snapshot, &following)), "seed {seed}");
    }
}

#[test]
fn a_payload_comes_back() {
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        let value = any_contents(rng, 17);
        let payload = rdb::dump(value.build().view(), any_compression(rng));
        assert!(restored(&payload) == Ok(value), "seed {seed}");
    }
}

#[test]
fn every_other_layout_is_read_at_any_split() {
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let contents = any_contents(rng, 15);
        for body in layouts::all_of(&contents) {
            assert_reads(&body, &contents, format_args!("seed {seed}"));
            let file = file_of(&body);
            let (snapshot, _) = Snapshot::decode_in_pieces(&file, || rng.usize(1..50)).unwrap();
            assert!(snapshot.items[0].value == contents, "seed {seed}");
        }
    }
}

#[test]
fn a_collection_is_consumed_as_it_arrives() {
    let numbers = || (0..50_000).map(|it| it.to_string());
    let all = [
        Contents::list(numbers()),
        Contents::set(numbers()),
        Contents::hash(numbers().zip(numbers())),
        Contents::sorted_set(numbers().map(|it| (it, 0.5))),
    ];
    for contents in all {
        let items = vec![Item::of(0, "k", contents.clone())];
        let file = Snapshot { position: None, items }.encode(Compression::Lzf);
        let (mut decoder, mut buffer, mut found) = (Decoder::default(), Vec::new(), None);
        for piece in file.chunks(7) {
            buffer.extend_from_slice(piece);
            let step = decoder.decode(&buffer).unwrap();
            if let Some(Event::Entry(_, entry)) = step.event {
                found = Some(Contents::of(entry.value.view()));
            }
            buffer.drain(..step.consumed);
            assert!(buffer.len() < 32, "{} bytes wait", buffer.len());
        }
        assert!(found == Some(contents));
    }
}

#[test]
fn a_decoder_keeps_no_value_that_it_has_handed_out() {
    let peak_bytes = |keys| {
        let item = || Item::of(0, "k", Contents::set((0..1000).map(|it| format!("m{it}"))));
        let items = repeat_with(item).take(keys).collect();
        let file = Snapshot { position: None, items }.encode(Compression::Lzf);
        measure(|| assert_eq!(count_entries(&mut Decoder::default(), &file), keys)).bytes_max
    };
    assert!(peak_bytes(20) < peak_bytes(1) * 3 / 2);
}

#[test]
fn a_damaged_file_costs_little_memory_and_fares_alike_at_any_split() {
    for seed in 0..5000 {
        let rng = &mut Rng::with_seed(seed);
        let mut file = if rng.bool() {
            any_snapshot(rng, 7).encode(Compression::Lzf)
        } else {
            file_of(&any_body(rng, 9))
        };
        damage(rng, &mut file);
        let used = measure(|| _ = count_entries(&mut Decoder::default(), &file));
        assert!(used.bytes_max <= file.len() as u64 * MAX_BYTES_PER_INPUT_BYTE, "seed {seed}");
        let whole = Snapshot::decode_in_pieces(&file, || file.len());
        assert_eq!(Snapshot::decode_in_pieces(&file, || rng.usize(1..8)), whole, "seed {seed}");
    }
}

#[test]
fn damaged_data_under_a_sound_checksum_costs_little_memory_and_is_refused_or_sound() {
    for seed in 0..20_000 {
        let rng = &mut Rng::with_seed(seed);
        let mut body = any_body(rng, 9);
        damage(rng, &mut body);
        let payload = sealed(&body, 9);
        let used = measure(|| _ = rdb::restore(&payload, &PackingLimits::default()));
        assert!(used.bytes_max <= body.len() as u64 * MAX_BYTES_PER_INPUT_BYTE, "seed {seed}");
        if let Ok(value) = rdb::restore(&payload, &PackingLimits::default()) {
            let portable = rdb::portable(&payload, value.view(), Compression::Lzf);
            assert_eq!(restored(&portable), Ok(Contents::of(value.view())), "seed {seed}");
        }
    }
}

#[test]
fn damaged_libraries_under_a_sound_checksum_cost_little_memory_and_are_refused_or_sound() {
    for seed in 0..2000 {
        let (rng, mut body) = (&mut Rng::with_seed(seed), Vec::new());
        let sources: Vec<_> = (0..rng.u8(1..4)).map(|_| any_string(rng, 8)).collect();
        rdb::libraries(&mut body, &sources, any_compression(rng));
        assert_eq!(rdb::restore_libraries(&sealed(&body, 10)), Ok(sources), "seed {seed}");
        damage(rng, &mut body);
        let payload = sealed(&body, 10);
        let used = measure(|| _ = rdb::restore_libraries(&payload));
        assert!(used.bytes_max <= body.len() as u64 * MAX_BYTES_PER_INPUT_BYTE, "seed {seed}");
        if let Ok(sources) = rdb::restore_libraries(&payload) {
            let again = rdb::dump_libraries(&sources, Compression::Lzf);
            assert_eq!(rdb::restore_libraries(&again), Ok(sources), "seed {seed}");
        }
    }
}

#[test]
fn nothing_is_allocated_for_each_string() {
    let rng = &mut Rng::with_seed(0);
    let items = repeat_with(|| Item::new(0, any_string(rng, 8), any_string(rng, 13)).until(1));
    let snapshot = Snapshot { position: None, items: items.take(1000).collect() };
    let file = snapshot.encode(Compression::Lzf);

    let values: Vec<_> = snapshot.items.iter().map(|item| item.value.build()).collect();
    let mut out = Vec::with_capacity(2 * file.len());
    let writing = measure(|| {
        for (item, value) in snapshot.items.iter().zip(&values) {
            rdb::entry(&mut out, item.entry(value), Compression::Lzf);
        }
    });
    assert_eq!(writing.count_total, 0);

    let reading = measure(|| assert_eq!(count_entries(&mut Decoder::default(), &file), 1000));
    assert!(reading.count_total < 20, "only the scratch buffers grow: {reading:?}");
}

#[test]
fn a_record_is_not_expanded_until_all_of_it_has_arrived() {
    let items = vec![Item::new(0, "key".repeat(1000), "value".repeat(10_000))];
    let file = Snapshot { position: None, items }.encode(Compression::Lzf);
    let all_but_its_last_byte = &file[..file.len() - 10];
    let used =
        measure(|| assert_eq!(count_entries(&mut Decoder::default(), all_but_its_last_byte), 0));
    assert!(used.bytes_max < 100, "{used:?}");
}
