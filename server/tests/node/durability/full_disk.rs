//! A disk that fills up: a small tmpfs, in a mount namespace of the server's own.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::support::{Server, eventually};

const MISCONF: &str = "MISCONF Errors writing to the AOF file: No space left on device";

/// Also returns a file that takes up most of the disk.
fn on_small_disk(appendfsync: &str) -> (Server, PathBuf) {
    let mut server = Server::slotwise().appending(appendfsync).prepare();
    let script = r#"mount -t tmpfs -o size=512k tmpfs "$PWD" && cd "$PWD" && exec "$0" "$@""#;
    let mut unshare = Command::new("unshare");
    unshare.args(["--map-root-user", "--mount", "sh", "-c", script]).arg(server.kind().program());
    server.start_with(server.command_with(unshare));
    let ballast = PathBuf::from(format!("/proc/{}/cwd/ballast", server.process().pid()));
    fs::write(&ballast, vec![1; 400 << 10]).unwrap();
    (server, ballast)
}

#[test]
fn writes_get_misconf_and_reads_go_on_until_there_is_room_again() {
    for policy in ["always", "everysec"] {
        let (server, ballast) = on_small_disk(policy);
        server.ok("SET small 1");
        let reply = server.client().try_call(&format!("SET large {}", "x".repeat(200 << 10)));
        assert_eq!(reply.is_ok(), policy != "always", "only what is synced is acknowledged");

        eventually("writes are refused", || {
            server.client().try_call("DEL nothing").is_ok_and(|reply| reply.is_error(MISCONF))
        });
        assert_eq!(server.call("GET small"), "1");
        assert!(server.call("PING").is_error(MISCONF));
        assert_eq!(server.info("aof_last_write_status"), "err");
        assert_eq!(server.call("WAITAOF 1 0 1").items(), [0, 0]);
        server.call("BGREWRITEAOF");
        server.await_info("aof_last_bgrewrite_status", "err");
        assert!(server.call("SHUTDOWN").is_error("ERR Errors trying to SHUTDOWN"));

        fs::remove_file(ballast).unwrap();
        eventually("writes are taken", || server.call("SET small 2") == "OK");
        assert_eq!(server.info("aof_last_write_status"), "ok");
        server.ok("DEBUG LOADAOF");
        assert_eq!(server.call("GET small"), "2");
        assert_eq!(server.call("STRLEN large"), 200 << 10);
    }
}

#[test]
fn a_replica_keeps_following_and_turning_the_file_off_ends_the_fault() {
    let (master, (replica, _ballast)) = (Server::slotwise().start(), on_small_disk("everysec"));
    replica.follow(&master);
    replica.catch_up_with(&master);
    replica.await_rewrite();
    // More than may wait for the disk.
    let large = format!("SET large {}", "x".repeat(1 << 20));
    (0..20).for_each(|_| master.ok(&large));
    master.ok("SET last 1");
    eventually("the replica has it all", || replica.call("GET last") == "1");
    replica.ok("CONFIG SET appendonly no");
    replica.ok("REPLICAOF NO ONE");
    replica.ok("SET k v");
}
