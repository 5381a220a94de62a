//! Rewrites, turning the file on and off, and reloading.

use std::fs;

use crate::replication::steps::STALL;
use crate::support::{Server, eventually};

#[test]
fn a_rewrite_leaves_one_base_and_one_increment() {
    let server = Server::slotwise().appending("always").start();
    server.fill("old");
    server.rewrite();
    server.ok("SET k v");
    let files = server.aof_files();
    let names = ["2.base.rdb", "2.incr.aof", "manifest"].map(|it| format!("appendonly.aof.{it}"));
    assert!(files.keys().eq(&names), "{:?}", files.keys());
    let manifest = format!("file {} seq 2 type b\nfile {} seq 2 type i\n", names[0], names[1]);
    assert_eq!(files[&names[2]], manifest.as_bytes());
    assert_eq!(files[&names[1]], super::resp("SELECT 0, SET k v"));
    let (base, increment) = (files[&names[0]].len(), files[&names[1]].len());
    assert_eq!(server.info("aof_base_size"), base.to_string());
    assert_eq!(server.info("aof_current_size"), (base + increment).to_string());
    assert_eq!(server.info("rdb_saves"), "0");
}

#[test]
fn growth_starts_one() {
    let server =
        Server::slotwise().appending("no").set("auto-aof-rewrite-min-size", "10kb").start();
    server.client().pipeline(["INCR n"; 1000]);
    eventually("the file shrinks", || !server.aof("1.incr.aof").exists());
    server.ok("DEBUG LOADAOF");
    assert_eq!(server.call("GET n"), "1000");
}

#[test]
fn snapshots_take_turns_and_a_crash_during_a_rewrite_loses_nothing() {
    let mut server = Server::slotwise().appending("always").start();
    server.fill("before");
    server.ok(&format!("CONFIG SET rdb-key-save-delay {STALL}"));
    assert_eq!(server.call("BGREWRITEAOF"), "Background append only file rewriting started");
    assert!(server.call("BGREWRITEAOF").is_error("ERR Background append only file rewriting al"));
    assert!(server.call("BGSAVE").is_error("ERR Another child process is active"));
    assert_eq!(server.info("rdb_bgsave_in_progress"), "0");
    server.fill("during");
    let digest = server.digest();
    server.restart();
    assert_eq!(server.digest(), digest);
    assert!(!server.aof_files().keys().any(|name| name.starts_with("temp-")));

    let replies = server.client().pipeline(["MULTI", "BGREWRITEAOF", "EXEC"]);
    assert_eq!(replies[2].items(), ["Background append only file rewriting scheduled"]);
    server.await_rewrite();
    assert_eq!(server.aof_files().len(), 3);
}

#[test]
fn it_is_turned_on_and_off_at_run_time() {
    let mut server = Server::slotwise().start();
    server.set_flag("appendonly", "yes");
    for tag in ["first", "second"] {
        server.fill(&format!("{tag}:before"));
        server.ok("CONFIG SET appendonly yes");
        server.fill(&format!("{tag}:during"));
        server.await_rewrite();
        server.fill(&format!("{tag}:after"));
        server.ok("CONFIG SET appendonly no");
    }
    let digest = server.digest();
    server.ok("SET unlogged 1");
    server.restart();
    assert_eq!(server.digest(), digest);
}

#[test]
fn a_shutdown_writes_the_base_that_is_still_lacking() {
    let mut server = Server::slotwise().start();
    server.fill("data");
    let digest = server.digest();
    server.ok(&format!("CONFIG SET rdb-key-save-delay {STALL}"));
    server.call("BGSAVE");
    server.ok("CONFIG SET appendonly yes rdb-key-save-delay 0");
    assert!(server.terminate().success());
    server.set_flag("appendonly", "yes");
    server.start();
    assert_eq!(server.digest(), digest);
}

#[test]
fn the_first_start_with_it_keeps_the_data_of_the_rdb_file() {
    let mut server = Server::slotwise().start();
    server.fill("saved");
    server.ok("SAVE");
    let digest = server.digest();
    server.set_flag("appendonly", "yes");
    server.restart();
    fs::remove_file(server.rdb()).unwrap();
    server.restart();
    assert_eq!(server.digest(), digest);
}

#[test]
fn debug_reloads_from_either_file() {
    let server = Server::slotwise().start();
    server.fill("data");
    let digest = server.digest();
    assert!(server.call("DEBUG RELOAD NOSAVE").is_error("ERR cannot load"));
    assert!(server.call("DEBUG LOADAOF").is_error("ERR there is no append-only file"));
    server.ok("DEBUG RELOAD");
    server.rewrite();
    for reload in ["DEBUG RELOAD NOSAVE", "DEBUG LOADAOF"] {
        server.ok("SET unsaved 1");
        server.ok(reload);
        assert_eq!(server.digest(), digest, "{reload}");
    }
}
