//! Files that are torn, damaged or missing.

use std::fs;

use super::resp;
use crate::support::Server;

const MANIFEST: &str = "file appendonly.aof.1.base.aof seq 1 type b\n\
    file appendonly.aof.1.incr.aof seq 1 type i\n";

/// A server that has yet to start.
fn with_files(base: &[u8], increment: &[u8]) -> Server {
    let server = Server::slotwise().appending("always").prepare();
    let files =
        [("manifest", MANIFEST.as_bytes()), ("1.base.aof", base), ("1.incr.aof", increment)];
    let name = |(ending, bytes): (_, &[u8])| (format!("appendonly.aof.{ending}"), bytes.into());
    server.put_aof_files(files.map(name).into());
    server
}

#[test]
fn a_torn_tail_is_cut_with_a_warning_and_writing_goes_on_behind_the_cut() {
    let whole = resp("INCR n");
    for tail in [&whole[..9], &resp("MULTI, INCR n"), &resp("MULTI, INCR n, EXEC")[..45], b"#TS:1"]
    {
        let mut server = with_files(&whole, &[&whole, tail].concat());
        server.start();
        server.await_log(&format!("torn tail of {} bytes", tail.len()));
        assert_eq!(fs::read(server.aof("1.incr.aof")).unwrap(), whole);
        assert_eq!(server.call("INCR n"), 3);
        server.restart();
        assert_eq!(server.call("GET n"), "3");
    }
}

#[test]
fn damage_stops_the_load_and_changes_no_file() {
    let (good, torn) = (resp("SET k v"), resp("SET k v, MULTI"));
    let between = |bad: &[u8]| [&good, bad, &good].concat();
    let cases = [
        (&torn, good.clone(), "is not the last file"),
        (&good, between(b"garbage"), "at byte 27"),
        (&good, between(b"*2\r\n$3\r\nDEL\r\n$9001\r\nk\r\n"), "a wrong length"),
        (&good, between(&resp("NOSUCH secret")), "cannot apply: NOSUCH)"),
        (&good, resp("LPUSH k x, MULTI"), "lpush (WRONGTYPE"),
        (&b"REDIS0009\x00\x01k".to_vec(), good.clone(), "1.base.aof"),
    ];
    for (base, increment, cause) in cases {
        let server = with_files(base, &increment);
        let (files, refusal) = (server.aof_files(), server.refusal());
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(server.aof_files(), files);
    }
}

#[test]
fn so_do_a_missing_file_a_bad_manifest_and_a_tail_that_may_not_be_cut() {
    let mut server = with_files(b"", &resp("MULTI"));
    server.set_flag("aof-load-truncated", "no");
    assert!(server.refusal().contains("set aof-load-truncated yes"));
    fs::remove_file(server.aof("1.incr.aof")).unwrap();
    assert!(server.refusal().contains("1.incr.aof (No such file"));
    fs::write(server.aof("manifest"), "file ../dump.rdb seq 1 type b\n").unwrap();
    assert!(server.refusal().contains("line 1 has a path"));
}

#[test]
fn files_whose_manifest_is_lost_are_not_written_over() {
    let mut server = with_files(b"", &resp("SET k v"));
    fs::remove_file(server.aof("manifest")).unwrap();
    server.start();
    assert_eq!(fs::read(server.aof("1.incr.aof")).unwrap(), resp("SET k v"));
}

#[test]
fn a_key_that_has_expired_since_is_there_for_the_commands_behind_it() {
    let filler = resp("INCR filler").repeat(50_000);
    let mut server =
        with_files(&resp("SET k 1 PXAT 1000"), &[filler, resp("INCR k, PERSIST k")].concat());
    server.set_flag("hz", 500);
    server.start();
    assert_eq!(server.call("MGET k filler").texts(), ["2", "50000"]);
}
