//! Collections in every layout, sound and damaged, in files and payloads alike.

use slotwise_storage::rdb::{
    self, Cause, Compression, Container, Malformed, PayloadError, Unsupported,
};
use slotwise_storage::{Limit, PackingLimits};

use crate::contents::{Contents, is_large};
use crate::files::unchecked_file;
use crate::layouts::{self, intset, listpack, single, string, ziplist, zipmap};
use crate::payloads::{restored, sealed};
use crate::snapshot::{Item, Snapshot};

const NOTHING: [&str; 0] = [];

/// A file in which the key `k` has this type and value, and expires. An empty string follows it.
pub fn file_of(body: &[u8]) -> Vec<u8> {
    unchecked_file(
        "REDIS0012",
        &[b"\xfd\x01\0\0\0", &body[..1], b"\x01k", &body[1..], b"\0\x01z\0"],
    )
}

#[track_caller]
pub fn assert_reads(body: &[u8], contents: &Contents, case: impl std::fmt::Display) {
    let items = vec![Item::of(0, "k", contents.clone()).until(1000), Item::new(0, "z", "")];
    let (in_file, code) = (Snapshot::decode(&file_of(body)).map(|it| it.items), body[0]);
    assert!(in_file == Ok(items), "{case}, type {code}: {:?}", in_file.err());
    assert!(restored(&sealed(body, 12)).as_ref() == Ok(contents), "{case}, type {code}");
}

#[track_caller]
fn assert_refused(body: &[u8], flaw: Malformed) {
    let cause = Snapshot::decode(&file_of(body)).map_err(|error| error.cause);
    assert_eq!(cause, Err(flaw.into()), "{}", body.escape_ascii());
    assert_eq!(restored(&sealed(body, 12)), Err(PayloadError::BadData), "{}", body.escape_ascii());
}

fn assert_reads_in_all_layouts(contents: &Contents) {
    layouts::all_of(contents).iter().for_each(|body| assert_reads(body, contents, "a bound"));
}

#[test]
fn each_layout_is_read_as_drawn() {
    let (list, set) = (Contents::list(["a", "-2"]), Contents::set(["a", "-2"]));
    let (hash, scored) = (Contents::hash([("a", "-2")]), Contents::sorted_set([("a", -2.0)]));
    let zipped = b"\x11\x11\0\0\0\x0d\0\0\0\x02\0\x00\x01a\x03\xfe\xfe\xff";
    let packed = b"\x0d\x0d\0\0\0\x02\0\x81a\x02\xdf\xfe\x02\xff";
    let cases: [(&[u8], &[u8], &Contents); 17] = [
        (b"\x01", b"\x02\x01a\xc0\xfe", &list),
        (b"\x02", b"\x02\x01a\xc0\xfe", &set),
        (b"\x03", b"\x01\x01a\x02-2", &scored),
        (b"\x04", b"\x01\x01a\xc0\xfe", &hash),
        (b"\x05", b"\x01\x01a\0\0\0\0\0\0\0\xc0", &scored),
        (b"\x09", b"\x09\x01\x01a\x02\x01-2?\xff", &hash),
        (b"\x0a", zipped, &list),
        (b"\x0b", b"\x0c\x02\0\0\0\x02\0\0\0\xfe\xff\x00\x01", &Contents::set(["-2", "256"])),
        (b"\x0c", zipped, &scored),
        (b"\x0d", zipped, &hash),
        (b"\x0e\x01", zipped, &list),
        (b"\x10", packed, &hash),
        (b"\x11", packed, &scored),
        (b"\x12\x01\x02", packed, &list),
        (b"\x12\x02", b"\x01\x01a\x01\xc0\xfe", &list),
        (b"\x14", packed, &set),
        (b"\x14\xc3\x0e\x0d\x0c", &packed[1..], &set),
    ];
    for (case, (start, rest, contents)) in cases.into_iter().enumerate() {
        assert_reads(&[start, rest].concat(), contents, case);
    }
}

#[test]
fn elements_are_read_on_both_sides_of_every_change_of_width() {
    let bounds = (0..64).flat_map(|bit| [i64::MAX >> bit, i64::MIN >> bit]).chain([12]);
    let integers = bounds.flat_map(|it| [it.saturating_sub(1), it, it.saturating_add(1)]);
    let integers: Vec<_> = integers.map(|it| it.to_string()).collect();
    integers.iter().for_each(|it| assert_reads_in_all_layouts(&Contents::set([it])));
    assert_reads_in_all_layouts(&Contents::list(integers));

    let lens = [0..2, 62..66, 123..129, 246..257, 4094..4098, 16_376..16_386, 2_097_145..2_097_148];
    for text in lens.into_iter().flatten().map(|len| "x".repeat(len)) {
        assert_reads_in_all_layouts(&Contents::hash([(&text[..], &text[..]), ("y", "z")]));
    }
}

#[test]
fn sizes_that_can_be_written_in_two_ways_are_read_in_both() {
    let wide = b"\x12\0\0\0\x0a\0\0\0\x01\0\xfe\0\0\0\0\x01a\xff";
    assert_reads(&single(10, wide), &Contents::list(["a"]), "a ziplist that never shrank");

    let text = "x".repeat(16_378);
    let mut unpadded = listpack(&[&text]);
    unpadded.splice(unpadded.len() - 4.., [0x7f, 0xff, 0xff]);
    unpadded[0] -= 1;
    assert_reads(&single(20, &unpadded), &Contents::set([text]), "a size of 14 bits");
}

#[test]
fn a_container_may_hold_more_than_its_header_can_count() {
    let numbers = |count: u32| (0..count).map(|it| it.to_string());
    assert_reads_in_all_layouts(&Contents::hash(numbers(33_000).zip(numbers(33_000))));
}

#[test]
fn an_empty_collection_is_skipped_with_its_expiry_or_refused() {
    let empty = [
        Contents::list(NOTHING),
        Contents::set(NOTHING),
        Contents::Hash([].into()),
        Contents::SortedSet([].into()),
    ];
    let of_empty_nodes = [
        [&b"\x0e\x01"[..], &string(&ziplist(&NOTHING))].concat(),
        [&b"\x12\x01\x02"[..], &string(&listpack(&NOTHING))].concat(),
    ];
    let plain = [1, 2, 4, 5].map(|code| vec![code, 0]);
    for body in empty.iter().flat_map(layouts::all_of).chain(of_empty_nodes).chain(plain) {
        assert_eq!(Snapshot::decode(&file_of(&body)).unwrap().items, [Item::new(0, "z", "")]);
        assert_eq!(restored(&sealed(&body, 12)), Err(PayloadError::BadData), "{body:?}");
    }
}

#[test]
fn a_duplicate_is_refused_however_it_is_spelt_and_wherever_it_lies() {
    let plain: [&[u8]; 4] = [
        b"\x02\x02\x017\xc0\x07",
        b"\x03\x02\x01a\x011\x01a\x011",
        b"\x04\x02\x017\x01a\xc0\x07\x01b",
        b"\x05\x02\x01a\0\0\0\0\0\0\0\0\x01a\0\0\0\0\0\0\0\x40",
    ];
    plain.iter().for_each(|body| assert_refused(body, Malformed::Duplicate));
    for len in [2, 2000] {
        let flat: Vec<_> = (0..len).chain([0, 1]).map(|it| it.to_string()).collect();
        let containers = [
            (&[9][..], zipmap(&flat)),
            (&[12, 13], ziplist(&flat)),
            (&[16, 17, 20], listpack(&flat)),
        ];
        for (codes, container) in containers {
            codes
                .iter()
                .for_each(|&it| assert_refused(&single(it, &container), Malformed::Duplicate));
        }
    }
}

#[test]
fn bad_scores_pairs_and_nodes_are_refused() {
    for score in ["nan", "-nan", "", "1x", "one"] {
        assert_refused(
            &[b"\x03\x01\x01a", &string(score.as_bytes())[..]].concat(),
            Malformed::Score,
        );
        assert_refused(&single(12, &ziplist(&["a", score])), Malformed::Score);
        assert_refused(&single(17, &listpack(&["a", score])), Malformed::Score);
    }
    assert_refused(b"\x03\x01\x01a\xfd", Malformed::Score);
    assert_refused(&[&b"\x05\x01\x01a"[..], &f64::NAN.to_le_bytes()].concat(), Malformed::Score);

    let (zipped, packed) = (ziplist(&["a", "1", "b"]), listpack(&["a", "1", "b"]));
    for (code, container) in [(12, &zipped), (13, &zipped), (16, &packed), (17, &packed)] {
        assert_refused(&single(code, container), Malformed::Unpaired);
    }
    assert_refused(b"\x12\x01\x03\x01a", Malformed::NodeType(3));
    assert_refused(b"\x12\x01\x01\x00", Malformed::EmptyNode);
    assert_refused(b"\x01\x01\xc3\x00\x00", Malformed::Compression);
}

#[test]
fn a_container_must_agree_with_itself() {
    let cases: [(Container, u8, Vec<u8>, &[usize]); 4] = [
        (Container::Zipmap, 9, zipmap(&["a", "b"]), &[0, 1, 3, 4, 6]),
        (Container::Ziplist, 10, ziplist(&["a", "b"]), &[0, 3, 4, 8, 10, 11, 13, 14, 16]),
        (Container::Intset, 11, intset(&[1, 2]), &[0, 3, 4, 7, 8, 9]),
        (Container::Listpack, 20, listpack(&["a", "b"]), &[0, 3, 4, 6, 8, 9, 11, 12]),
    ];
    for (container, code, sound, structural_bytes) in cases {
        let refuse =
            |bytes: &[u8]| assert_refused(&single(code, bytes), Malformed::Container(container));
        (0..sound.len()).for_each(|len| refuse(&sound[..len]));
        refuse(&[&sound[..], &[0xff]].concat());
        for &at in structural_bytes {
            let mut damaged = sound.clone();
            damaged[at] = damaged[at].wrapping_add(1);
            refuse(&damaged);
        }
    }
}

#[test]
fn an_element_too_large_to_store_is_refused_before_it_is_expanded() {
    let payload = sealed(b"\x01\x01\xc3\x01\x80\xff\xff\xff\xff\x00", 9);
    assert_eq!(restored(&payload), Err(PayloadError::Unsupported(Unsupported::HugeElement)));
}

#[test]
fn a_count_reserves_nothing() {
    for code in [1, 2, 3, 4, 5, 14, 18] {
        let body = [&[code, 0x81][..], &(1_u64 << 40).to_be_bytes()].concat();
        let (file, payload) =
            ([b"REDIS0012", &[code, 0][..], &body[1..]].concat(), sealed(&body, 12));
        let used = allocation_counter::measure(|| {
            assert_eq!(Snapshot::decode(&file).unwrap_err().cause, Cause::Truncated);
            assert_eq!(restored(&payload), Err(PayloadError::BadData));
        });
        assert!(used.bytes_max < 100, "{code}: {used:?}");
    }
}

#[test]
fn the_limits_decide_the_form() {
    let one = Limit { entries: 1, bytes: 64 };
    let tight =
        PackingLimits { hash: one, set: one, integers: 1, sorted_set: one, list: one, stream: one };
    for body in [10, 12, 13]
        .map(|it| single(it, &ziplist(&["a", "1", "b", "2"])))
        .into_iter()
        .chain([single(11, &intset(&[1, 2]))])
    {
        for (limits, expected) in [(PackingLimits::default(), false), (tight, true)] {
            let (payload, file) = (sealed(&body, 9), file_of(&body));
            assert_eq!(is_large(rdb::restore(&payload, &limits).unwrap().view()), expected);
            let mut decoder = rdb::Decoder::new(limits);
            let event = decoder.decode(&file).unwrap().event;
            assert!(
                matches!(event, Some(rdb::Event::Entry(_, it)) if is_large(it.value.view()) == expected)
            );
        }
    }
}

#[test]
fn a_container_is_made_portable_whatever_its_footer_says() {
    let contents = Contents::hash([("a", "b")]);
    for body in layouts::all_of(&contents) {
        for version in [6, 9, 11, 80] {
            let payload = sealed(&body, version);
            let portable = rdb::portable(&payload, contents.build().view(), Compression::Lzf);
            assert_eq!(portable, sealed(b"\x04\x01\x01a\x01b", 9));
        }
    }
}

#[test]
fn each_form_has_the_name_of_its_counterpart_in_redis() {
    let long = "x".repeat(9000);
    for (contents, encoding) in [
        (Contents::String("-12".into()), "int"),
        (Contents::String(long[..44].into()), "embstr"),
        (Contents::String(long[..45].into()), "raw"),
        (Contents::list(["a"]), "listpack"),
        (Contents::list([&long]), "quicklist"),
        (Contents::set(["1"]), "intset"),
        (Contents::set(["1", "a"]), "listpack"),
        (Contents::set([&long]), "hashtable"),
        (Contents::hash([("a", "b")]), "listpack"),
        (Contents::hash([("a", &long)]), "hashtable"),
        (Contents::sorted_set([("a", 1.0)]), "listpack"),
        (Contents::sorted_set([(&long, 1.0)]), "skiplist"),
    ] {
        assert_eq!(contents.build().view().encoding(), encoding);
    }
}
