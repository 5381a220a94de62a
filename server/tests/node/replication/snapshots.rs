//! RDB files and DUMP payloads: when they are written, and who can read them.

use std::fs;

use super::steps::{PAIRS, STALL};
use crate::support::Kind::{Redis, Valkey};
use crate::support::{Client, Process, Server, eventually, eventually_some};

#[test]
fn files_and_payloads_pass_between_us_and_both_peers() {
    for (writer, reader) in PAIRS {
        let (writer, mut reader) = (Server::of(writer).start(), Server::of(reader).prepare());
        writer.fill("old");
        writer.ok("SAVE");
        fs::copy(writer.rdb(), reader.rdb()).unwrap();
        reader.start();
        assert_eq!(reader.digest(), writer.digest());
        let expiry = "PEXPIRETIME old:text:1";
        assert_eq!(reader.call(expiry), writer.call(expiry));

        for key in ["old:number:1", "old:number:24", "old:text:1", "old:long:1"] {
            let payload = writer.call(&format!("DUMP {key}"));
            let restore: [&[u8]; 5] = [b"RESTORE", b"copy", b"0", payload.bytes(), b"REPLACE"];
            assert_eq!(reader.client().call_args(&restore), "OK");
            assert_eq!(reader.call("GET copy"), writer.call(&format!("GET {key}")));
        }
    }
}

#[test]
fn bgsave_holds_the_data_of_its_instant_whatever_follows() {
    let mut server = Server::slotwise().set("rdb-key-save-delay", 20_000).start();
    server.fill("old");
    let at_the_cut = server.digest();
    assert_eq!(server.call("BGSAVE"), "Background saving started");
    assert!(server.call("SAVE").is_error("ERR Background save already in progress"));
    server.client().pipeline(["APPEND old:long:1 more", "DEL old:text:1", "SELECT 1", "FLUSHDB"]);
    server.fill("new");
    server.ok("CONFIG SET rdb-key-save-delay 0");
    server.await_info("rdb_bgsave_in_progress", "0");
    assert_ne!(server.info("rdb_changes_since_last_save"), "0");

    server.set_flag("workers", 3);
    server.restart();
    assert_eq!(server.digest(), at_the_cut);
}

#[test]
fn a_save_point_fires_once_it_has_its_time_and_its_changes() {
    let mut server = Server::slotwise().set("save", "1 2").start();
    let started = server.call("LASTSAVE").integer();
    server.ok("MSET a 1 b 2");
    eventually("there is a newer save", || server.call("LASTSAVE").integer() > started);
    assert_eq!(server.info("rdb_changes_since_last_save"), "0");
    server.restart();
    assert_eq!(server.call("MGET a b").texts(), ["1", "2"]);
}

#[test]
fn clients_are_told_to_wait_while_the_file_loads() {
    let mut server = Server::slotwise().start();
    server.fill("old");
    server.ok("SAVE");
    let (digest, file) = (server.digest(), fs::read(server.rdb()).unwrap());
    server.kill();

    server.set_flag("key-load-delay", STALL);
    server.set_flag("save", "3600 1");
    let mut process = Process::spawn(&mut server.command());
    let mut client = eventually_some("it answers", || {
        let mut client = Client::connect(server.port()).ok()?;
        client.try_call("PING").ok().and(Some(client))
    });
    assert!(client.call("GET old:text:1").is_error("LOADING"));
    assert!(client.call("SET k v").is_error("LOADING"));
    assert_eq!(client.info("loading"), "1");
    client.send("SHUTDOWN SAVE");
    assert!(process.wait().success());
    assert_eq!(fs::read(server.rdb()).unwrap(), file, "half a load is never saved");

    server.set_flag("key-load-delay", 0);
    server.start();
    assert_eq!(server.digest(), digest);
}

#[test]
fn a_file_that_cannot_be_loaded_is_refused_by_name_and_left_alone() {
    let redis = Server::of(Redis).set("rdbcompression", "no").start();
    let saved = || {
        redis.ok("SAVE");
        fs::read(redis.rdb()).unwrap()
    };
    redis.ok("SET key some-value");
    let sound = saved();
    let mut flipped = sound.clone();
    flipped[sound.windows(4).position(|it| it == b"some").unwrap()] ^= 1;
    let valkey = Server::of(Valkey).start();
    valkey.client().pipeline(["HSETEX hash EX 999 FIELDS 1 f v", "SAVE"]);

    for (file, cause) in [
        (flipped, "checksum"),
        (sound[..sound.len() - 12].to_vec(), "truncated"),
        ([b"REDIS0099", &sound[9..]].concat(), "version 99"),
        (fs::read(valkey.rdb()).unwrap(), "expir"),
    ] {
        let server = Server::slotwise().set("save", "1 1").prepare();
        fs::write(server.rdb(), &file).unwrap();
        let mut process = Process::spawn(&mut server.command());
        assert_eq!(process.wait().code(), Some(1));
        let complaint = process.stderr();
        assert!(complaint.contains("dump.rdb") && complaint.contains(cause), "{complaint}");
        assert_eq!(fs::read(server.rdb()).unwrap(), file);
    }
}

#[test]
fn a_failed_save_keeps_the_last_good_file_and_stops_writes() {
    let mut server = Server::slotwise().set("save", "3600 1").prepare();
    // Files may not pass 32 KiB, as on a disk that is nearly full.
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", r#"trap '' XFSZ; ulimit -f 64; exec "$0" "$@""#]);
    limited.arg(server.kind().program());
    server.start_with(server.command_with(limited));
    server.ok("SET key value");
    server.ok("SAVE");
    let good = fs::read(server.rdb()).unwrap();

    server.ok("DEBUG POPULATE 10000");
    server.call("BGSAVE");
    server.await_info("rdb_last_bgsave_status", "err");
    server.await_info("rdb_bgsave_in_progress", "0");
    assert!(server.call("SET key other").is_error("MISCONF"));
    assert_eq!(server.call("GET key"), "value");
    assert!(server.call("SHUTDOWN").is_error("ERR Errors trying to SHUTDOWN"));
    assert_eq!(fs::read(server.rdb()).unwrap(), good);
    assert_eq!(fs::read_dir(server.dir()).unwrap().count(), 1, "no draft is left");

    server.ok("CONFIG SET stop-writes-on-bgsave-error no");
    server.ok("FLUSHALL");
    server.ok("CONFIG SET stop-writes-on-bgsave-error yes");
    server.ok("SAVE");
    assert_eq!(server.call("INCR count"), 1);
}

#[test]
fn redis_cli_fetches_a_snapshot_in_either_framing() {
    for diskless in ["yes", "no"] {
        let server = Server::slotwise().set("repl-diskless-sync", diskless).start();
        server.fill("old");
        server.cli("--rdb backup.rdb");
        let mut redis = Server::of(Redis).prepare();
        fs::copy(server.dir().join("backup.rdb"), redis.rdb()).unwrap();
        redis.start();
        assert_eq!(redis.digest(), server.digest());
        server.await_info("connected_slaves", "0");
    }
}
