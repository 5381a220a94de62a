//! SHUTDOWN and SIGTERM.

use std::fs;

use super::steps::STALL;
use crate::support::{Server, Signal};

#[test]
fn the_last_save_depends_on_the_save_points_and_the_form() {
    for (points, command, saves) in [
        ("3600 1", Some("SHUTDOWN"), true),
        ("3600 1", Some("SHUTDOWN NOSAVE"), false),
        ("3600 1", None, true),
        ("", Some("SHUTDOWN"), false),
        ("", Some("SHUTDOWN SAVE NOW"), true),
        ("", None, false),
    ] {
        let mut server = Server::slotwise().set("save", points).start();
        server.ok("SET key value");
        match command {
            Some(command) => assert!(server.client().try_call(command).is_err(), "no reply"),
            None => server.process().signal(Signal::TERM),
        }
        assert!(server.wait().success());
        server.start();
        assert_eq!(server.call("EXISTS key"), i64::from(saves), "{points:?} {command:?}");
    }
}

#[test]
fn a_node_that_cannot_save_stays_up_unless_forced() {
    let mut server = Server::slotwise().start();
    fs::create_dir(server.rdb()).unwrap();
    assert!(server.call("SHUTDOWN SAVE NOSAVE").is_error("ERR syntax"));
    assert!(server.call("SHUTDOWN SAVE").is_error("ERR Errors trying to SHUTDOWN"));
    server.ok("SET key value");
    server.client().send("SHUTDOWN SAVE FORCE");
    assert!(server.wait().success());
}

#[test]
fn a_master_waits_for_its_replica_and_can_be_called_back() {
    let mut master = Server::slotwise().set("shutdown-timeout", 600).start();
    let replica = Server::slotwise().start_under(&master);
    assert!(master.call("SHUTDOWN ABORT").is_error("ERR No shutdown in progress"));
    replica.pause();
    master.ok("SET key first");
    let (mut operator, mut writer) = (master.client(), master.client());
    operator.send("SHUTDOWN");
    master.await_log("Waiting for replicas");
    writer.send("SET key second");
    master.await_blocked(1);
    master.ok("SHUTDOWN ABORT");
    assert!(operator.read().is_error("ERR Errors trying to SHUTDOWN"));
    assert_eq!(writer.read(), "OK");

    master.process().signal(Signal::TERM);
    replica.resume();
    assert!(master.wait().success());
    assert_eq!(replica.call("GET key"), "second");
}

#[test]
fn a_second_request_takes_the_place_of_the_first() {
    for second in ["SHUTDOWN NOSAVE", "SHUTDOWN SAVE"] {
        let mut server = Server::slotwise().set("rdb-key-save-delay", STALL).start();
        server.fill("old");
        let mut first = server.client();
        first.send("SHUTDOWN SAVE");
        server.await_info("rdb_bgsave_in_progress", "1");
        server.process().signal(Signal::TERM);
        server.await_log("Received a signal");
        server.ok("CONFIG SET rdb-key-save-delay 0");
        server.client().send(second);
        assert!(server.wait().success());
        assert!(server.rdb().exists() || second.ends_with("NOSAVE"));
    }
}

#[test]
fn the_last_snapshot_is_at_the_end_of_the_stream() {
    let pinging = Server::slotwise().set("repl-ping-replica-period", 1);
    let mut master = pinging.set("save", "3600 1").start();
    let replica = Server::slotwise().start_under(&master);
    // One shard takes longer over these than there is between two pings.
    master.ok("MSET {a}1 v {a}2 v {a}3 v");
    master.ok("CONFIG SET rdb-key-save-delay 500000");
    assert!(master.terminate().success());
    master.start();
    replica.catch_up_with(&master);
    assert_eq!(master.syncs(), (0, 1));
}
