//! The payloads of DUMP and RESTORE.

use slotwise_storage::rdb::{
    Checksum, Compression, Decoded, PayloadError, Unsupported, dump, portable, restore,
};
use slotwise_storage::{PackingLimits, Value};

use crate::contents::Contents;

pub fn restored(payload: &[u8]) -> Result<Contents, PayloadError> {
    restore(payload, &PackingLimits::default()).map(|value| Contents::of(value.view()))
}

pub fn sealed(body: &[u8], version: u16) -> Vec<u8> {
    let covered = [body, &version.to_le_bytes()].concat();
    [&covered[..], &Checksum::of(&covered).value().to_le_bytes()].concat()
}

#[test]
fn a_payload_equals_that_of_redis_6() {
    assert_eq!(
        dump(Value::String(b"10"), Compression::Lzf),
        b"\x00\xc0\n\t\x00\xbem\x06\x89Z(\x00\n"
    );
}

#[test]
fn a_plain_value_is_borrowed_in_every_known_version() {
    for version in (1..=12).chain([80]) {
        let payload = sealed(b"\x00\x02hi", version);
        let value = restore(&payload, &PackingLimits::default());
        assert!(matches!(value, Ok(Decoded::Borrowed(b"hi"))), "{version}");
    }
}

#[test]
fn a_wrong_footer_is_refused_whatever_the_data() {
    let newer = [13, 79, 81].map(|version| sealed(b"\x00\x02hi", version));
    let others = [
        &b""[..],
        b"too short",
        b"\x01\x02hi\x09\x00checksum",
        b"\x00\x02hi\x09\0\0\0\0\0\0\0\0\0",
    ];
    for payload in newer.iter().map(Vec::as_slice).chain(others) {
        assert_eq!(restored(payload), Err(PayloadError::VersionOrChecksum), "{payload:?}");
    }
}

#[test]
fn bad_data_is_told_from_an_unsupported_type() {
    for body in
        [&b""[..], b"\x00", b"\x00\x03hi", b"\x00\x01hi", b"\x08\x00", b"\x00\xc3\x01\x01\xff"]
    {
        assert_eq!(restored(&sealed(body, 9)), Err(PayloadError::BadData), "{body:?}");
    }
    assert_eq!(restored(&sealed(b"\x02\x01\x01a\x01b", 9)), Err(PayloadError::BadData));
    let unsupported = [(7, Unsupported::ModuleValue), (24, Unsupported::HashFieldExpiry)];
    for (code, kind) in unsupported {
        assert_eq!(restored(&sealed(&[code, 0], 12)), Err(PayloadError::Unsupported(kind)));
    }
}

#[test]
fn a_portable_payload_is_of_version_9_at_most() {
    for (version, lowered) in [(6, 6), (9, 9), (10, 9), (80, 9)] {
        for body in [&b"\x00\x02hi"[..], b"\x01\x01\x40\x02hi"] {
            let payload = sealed(body, version);
            let value = restore(&payload, &PackingLimits::default()).unwrap();
            assert_eq!(portable(&payload, value.view(), Compression::Lzf), sealed(body, lowered));
        }
    }
}
