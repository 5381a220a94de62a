//! Function libraries, in files and in payloads.

use slotwise_protocol::UnixMillis;
use slotwise_storage::PackingLimits;
use slotwise_storage::rdb::{
    self, Compression, Decoder, Event, Holdings, LibrariesError, Metadata,
};

use crate::payloads::sealed;

fn sources() -> Vec<Vec<u8>> {
    vec!["#!lua name=short".into(), "-- long ".repeat(100).into()]
}

#[test]
fn a_file_with_libraries_is_of_version_10_and_is_read_only_on_request() {
    let (mut file, metadata) = (Vec::new(), Metadata { created: UnixMillis(0), replication: None });
    rdb::header_for(&mut file, &metadata, Holdings { libraries: true, streams: false });
    rdb::libraries(&mut file, sources(), Compression::Lzf);
    rdb::end(&mut file, None);
    assert!(file.starts_with(b"REDIS0010"));

    assert!(Decoder::new(PackingLimits::default()).decode(&file).is_err());
    let mut decoder = Decoder::new(PackingLimits::default()).collecting_libraries();
    assert!(matches!(decoder.decode(&file).unwrap().event, Some(Event::End)));
    assert_eq!(decoder.take_libraries(), sources());
}

#[test]
fn a_payload_gives_its_sources_back() {
    assert_eq!(rdb::dump_libraries(["ab"], Compression::Lzf), sealed(b"\xf5\x02ab", 10));
    for sources in [sources(), Vec::new()] {
        let payload = rdb::dump_libraries(&sources, Compression::Lzf);
        assert_eq!(rdb::restore_libraries(&payload), Ok(sources));
    }
}

#[test]
fn a_bad_payload_names_its_fault() {
    for (payload, error) in [
        (sealed(b"", 13), LibrariesError::VersionOrChecksum),
        (sealed(b"\xf6\x01a", 10), LibrariesError::Prerelease),
        (sealed(b"\xf5\x01a\x00\x01a", 10), LibrariesError::NotALibrary),
        (sealed(b"\xf5\x02a", 10), LibrariesError::BadData),
    ] {
        assert_eq!(rdb::restore_libraries(&payload), Err(error));
    }
}
