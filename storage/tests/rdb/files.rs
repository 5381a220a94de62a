//! Files spelled out byte by byte, and the fixtures.

use slotwise_storage::DbIndex;
use slotwise_storage::rdb::{self, Cause, Compression, ReplicationPosition};

use crate::contents::{Contents, is_large};
use crate::snapshot::{Item, Snapshot};

/// What the encoder of version 0.1.0 made of [`fixture_contents`].
const FIXTURE: &[u8] = include_bytes!("../fixtures/strings.rdb");
/// And of [`collections_fixture_contents`].
const COLLECTIONS_FIXTURE: &[u8] = include_bytes!("../fixtures/collections.rdb");
const ID: &[u8; 40] = b"0123456789abcdef0123456789abcdef01234567";

fn fixture_contents() -> Snapshot {
    let position = ReplicationPosition { id: *ID, offset: 5_000_000_000, stream_db: DbIndex(3) };
    let items = vec![
        Item::new(0, "greeting", "hello"),
        Item::new(0, "", ""),
        Item::new(0, "binary", b"\x00\xff\r\n"),
        Item::new(3, "8", "-128"),
        Item::new(3, "16", "32767"),
        Item::new(3, "32", "-2147483648"),
        Item::new(3, "64", "9223372036854775807"),
        Item::new(0, "until 2100", "later").until(4_102_444_800_123),
        Item::new(0, "until 2001", "gone").until(1_000_000_000_000),
        Item::new(15, "compressed", "to and fro, ".repeat(2000)),
        Item::new(15, "long key ".repeat(20), Vec::from_iter(0..=u8::MAX)),
    ];
    Snapshot { position: Some(position), items }
}

fn collections_fixture_contents() -> Snapshot {
    let (long, small) = ("to and fro, ".repeat(700), ["b", "", "-7", "4000000000"]);
    let large = ["a", &long, "300"];
    let scores = [f64::NEG_INFINITY, -0.0, 0.1, 3.0];
    let items = vec![
        Item::of(0, "packed list", Contents::list(small)),
        Item::of(0, "packed set", Contents::set(small)).until(4_102_444_800_123),
        Item::of(0, "packed integers", Contents::set(["1", "-70000"])),
        Item::of(0, "packed hash", Contents::hash(small.into_iter().zip(["1", "x", "", "y"]))),
        Item::of(0, "packed zset", Contents::sorted_set(small.into_iter().zip(scores))),
        Item::of(1, "large list", Contents::list(large)).until(4_102_444_800_123),
        Item::of(1, "large set", Contents::set(large)),
        Item::of(1, "large hash", Contents::hash(large.into_iter().zip(small))),
        Item::of(1, "large zset", Contents::sorted_set(large.into_iter().zip(scores))),
    ];
    Snapshot { position: None, items }
}

pub fn unchecked_file(preamble: &str, records: &[&[u8]]) -> Vec<u8> {
    let mut file = [preamble.as_bytes(), &records.concat()].concat();
    rdb::end(&mut file, None);
    file
}

fn items_of(records: &[&[u8]]) -> Vec<Item> {
    Snapshot::decode(&unchecked_file("REDIS0012", records)).unwrap().items
}

fn refusal(file: &[u8]) -> String {
    Snapshot::decode(file).unwrap_err().to_string()
}

#[test]
fn the_fixture_loads_whole() {
    assert_eq!(Snapshot::decode(FIXTURE), Ok(fixture_contents()));
}

#[test]
fn the_fixture_of_collections_loads_whole_and_has_both_forms() {
    let snapshot = Snapshot::decode(COLLECTIONS_FIXTURE).unwrap();
    assert_eq!(snapshot, collections_fixture_contents());
    for item in snapshot.items {
        assert_eq!(is_large(item.value.build().view()), item.key.starts_with(b"large"));
    }
}

#[test]
fn the_header_names_version_9_and_its_writer() {
    let file = Snapshot::default().encode(Compression::Lzf);
    assert!(file.starts_with(b"REDIS0009\xfa\x09redis-ver\x057.2.4\xfa\x0cslotwise-ver"));
    let (before_end, _) = file.split_last_chunk::<9>().unwrap();
    assert!(before_end.ends_with(b"\xfa\x0aredis-bits\xc0\x40\xfa\x05ctime\xc2\x00\xf1\x53\x65"));
}

#[test]
fn every_version_is_read_and_the_oldest_have_no_checksum() {
    let old = (1..5).map(|version| format!("REDIS{version:04}")).map(|preamble| (preamble, 0));
    let new = (5..=12).map(|version| format!("REDIS{version:04}")).chain(["VALKEY080".into()]);
    for (preamble, checksum_len) in old.chain(new.map(|preamble| (preamble, 8))) {
        let file = [preamble.as_bytes(), b"\x00\x01k\x01v\xff", &vec![0; checksum_len]].concat();
        assert_eq!(Snapshot::decode(&file).unwrap().items, [Item::new(0, "k", "v")], "{preamble}");
    }
}

#[test]
fn other_signatures_and_versions_are_refused() {
    let cause = |start: &str| Snapshot::decode(start.as_bytes()).unwrap_err().cause;
    for start in ["*1", "redis0009", "REDIS0000", "REDIS00x9", "REDIS-001", "VALKEY011"] {
        assert_eq!(cause(start), Cause::WrongSignature, "{start}");
    }
    for (start, version) in [("REDIS0013", 13), ("REDIS0080", 80), ("VALKEY081", 81)] {
        assert_eq!(cause(start), Cause::NewerVersion(version));
    }
}

#[test]
fn hints_and_unknown_aux_fields_are_passed_over() {
    let (aux, resize, slot_info) =
        (b"\xfa\x03new\xc0\x01", b"\xfb\x02\x01", b"\xf4\x7f\xff\x02\x01");
    let (idle, frequency) = (b"\xf8\x80\x00\x01\x00\x00", b"\xf9\xff");
    let items = items_of(&[aux, resize, slot_info, idle, frequency, b"\x00\x01k\x01v", aux]);
    assert_eq!(items, [Item::new(0, "k", "v")]);
}

#[test]
fn an_expiry_belongs_to_the_next_key_alone() {
    let items = items_of(&[
        b"\xfd\x02\x01\x00\x00\x00\x01a\x00",
        b"\x00\x01b\x00",
        b"\xfc\x02\x01\x00\x00\x00\x00\x00\x00\xf9\x05\x00\x01c\x00",
    ]);
    let empty = |key| Item::new(0, key, "");
    assert_eq!(items, [empty("a").until(258_000), empty("b"), empty("c").until(258)]);
}

#[test]
fn every_string_encoding_is_read_in_keys_and_values() {
    let encodings: [(&[u8], &str); 8] = [
        (b"\x01a", "a"),
        (b"\x40\x01a", "a"),
        (b"\x80\x00\x00\x00\x01a", "a"),
        (b"\x81\x00\x00\x00\x00\x00\x00\x00\x01a", "a"),
        (b"\xc0\xff", "-1"),
        (b"\xc1\x00\x80", "-32768"),
        (b"\xc2\xff\xff\xff\x7f", "2147483647"),
        (b"\xc3\x04\x05\x00a\x40\x00", "aaaaa"),
    ];
    for (encoded, string) in encodings {
        assert_eq!(items_of(&[b"\x00", encoded, encoded]), [Item::new(0, string, string)]);
    }
}

#[test]
fn a_replication_position_needs_all_its_parts() {
    let id = [b"\xfa\x07repl-id\x28", &ID[..]].concat();
    let (offset, db) = (b"\xfa\x0brepl-offset\xc0\x07", b"\xfa\x0erepl-stream-db\xc0\x02");
    let position =
        |fields: &[&[u8]]| Snapshot::decode(&unchecked_file("REDIS0009", fields)).unwrap().position;
    let whole = ReplicationPosition { id: *ID, offset: 7, stream_db: DbIndex(2) };
    assert_eq!(position(&[offset, &id, db]), Some(whole));
    assert_eq!(position(&[offset, &id]), None);
    assert_eq!(position(&[offset, b"\xfa\x07repl-id\x03abc", db]), None);
    assert_eq!(position(&[b"\xfa\x0brepl-offset\xc0\xff", &id, db]), None);
}

#[test]
fn other_types_are_refused_by_name_with_their_key() {
    let types: [(&str, &[u8]); 2] =
        [("module value", &[6, 7]), ("hash with field expiry", &[22, 23, 24, 25])];
    for (name, codes) in types {
        for &code in codes {
            let file = unchecked_file("REDIS0012", &[b"\xfe\x00", &[code], b"\x03a\n\xff"]);
            let expected =
                format!(r#"key "a\n\xff" has an unsupported type: {name} (at offset 11)"#);
            assert_eq!(refusal(&file), expected);
        }
    }
}

#[test]
fn a_long_key_is_shortened_in_a_refusal() {
    let file = unchecked_file("REDIS0009", &[b"\x07\x41\x00", &[b'k'; 256]]);
    assert!(refusal(&file).starts_with(&format!("key \"{}\"... has", "k".repeat(64))));
}

#[test]
fn other_refusals_name_their_cause_and_offset() {
    let cases: [(&[u8], &str); 9] = [
        (b"\xf3", "unsupported content: unfinished slot import"),
        (b"\xf5\x00", "unsupported content: function library"),
        (b"\xf6", "unsupported content: function library"),
        (b"\xf7", "unsupported content: module aux data"),
        (b"\x08", "the file is damaged: unknown record type 8"),
        (b"\x00\xc4", "the file is damaged: unknown length encoding 0xc4"),
        (
            b"\xfe\x81\x00\x00\x00\x01\x00\x00\x00\x00",
            "the file is damaged: database number 4294967296 is out of range",
        ),
        (
            b"\x00\x00\xc3\x02\x02\x00a",
            "the file is damaged: a compressed string does not expand to its declared size",
        ),
        (b"\x00\x81\xff\xff\xff\xff\xff\xff\xff\xff", "the file is truncated"),
    ];
    for (record, cause) in cases {
        let file = unchecked_file("VALKEY080", &[record]);
        assert_eq!(refusal(&file), format!("{cause} (at offset 9)"));
    }
}

#[test]
fn every_prefix_is_truncated() {
    for fixture in [FIXTURE, COLLECTIONS_FIXTURE] {
        for len in 0..fixture.len() {
            let error = Snapshot::decode(&fixture[..len]).unwrap_err();
            assert_eq!(error.cause, Cause::Truncated, "{len}");
            assert!(error.offset <= len as u64, "{len}");
        }
    }
}

#[test]
fn a_changed_value_fails_the_checksum() {
    let mut file = FIXTURE.to_vec();
    file[FIXTURE.len() - 10] ^= 1;
    let error = Snapshot::decode(&file).unwrap_err();
    assert!(matches!(error.cause, Cause::BadChecksum { .. }), "{error}");
    assert_eq!(error.offset, FIXTURE.len() as u64 - 9);
}

#[test]
fn no_flipped_bit_goes_unnoticed() {
    for fixture in [FIXTURE, COLLECTIONS_FIXTURE] {
        for bit in 0..8 * fixture.len() {
            let mut file = fixture.to_vec();
            file[bit / 8] ^= 1 << (bit % 8);
            // One flip turns version 9 into 1, which has no checksum and so leaves bytes behind.
            let outcome = Snapshot::decode_in_pieces(&file, || file.len());
            assert!(!outcome.is_ok_and(|(_, rest)| rest.is_empty()), "bit {bit}");
        }
    }
}
