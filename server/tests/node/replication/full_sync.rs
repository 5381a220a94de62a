//! A replica gets all of its master's data.

use std::io::{BufReader, Write};
use std::net::TcpListener;
use std::{fs, thread};

use slotwise_bench::{Address, Length, Load, Target};

use super::counting::CountingWriter;
use super::steps::{PAIRS, STALL};
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Server, Value, eventually};

#[test]
fn every_pairing_syncs_in_both_framings() {
    for (master, replica) in PAIRS {
        for (diskless, load) in [("yes", "disabled"), ("no", "on-empty-db")] {
            let master = Server::of(master).set("repl-diskless-sync", diskless).start();
            master.fill("old");
            let replica = Server::of(replica).workers(3).set("repl-diskless-load", load);
            let replica = replica.start_under(&master);
            // Valkey never sends its own file to a replica that may not know its version.
            assert_eq!(master.rdb().exists(), diskless == "no" && master.kind() != Valkey);
            master.fill("new");
            replica.catch_up_with(&master);
            assert_eq!(master.syncs(), (1, 0));
        }
    }
}

#[test]
fn a_snapshot_taken_under_writes_plus_the_stream_equals_the_master() {
    let load =
        Load { keys: 20_000, connections: 4, pipeline: 8, read_ratio: 0.2, ..Load::default() };
    let load = Load { length: Length::Requests(30_000), ..load };
    for (kind, diskless) in [(Redis, "yes"), (Slotwise, "no")] {
        let master = Server::slotwise().workers(3).set("repl-diskless-sync", diskless).start();
        let (replica, target) =
            (Server::of(kind).start(), Target::new(Address::loopback(master.port())));
        slotwise_bench::fill(&target, &Load { keys: load.keys / 2, ..load }).unwrap();
        // An increment that is in both the snapshot and the stream, or in neither, shows.
        let writer = CountingWriter::start(&master, (0..50).map(|n| format!("count:{n}")));
        master.ok("CONFIG SET rdb-key-save-delay 100000");
        replica.follow(&master);
        master.await_info("rdb_bgsave_in_progress", "1");
        thread::scope(|scope| {
            let run = scope.spawn(|| slotwise_bench::run(&target, &load).unwrap());
            writer.await_round();
            master.ok("CONFIG SET rdb-key-save-delay 0");
            run.join().unwrap().tally.check().unwrap();
        });
        writer.finish();
        replica.catch_up_with(&master);
        assert_eq!(master.syncs(), (1, 0));
    }
}

#[test]
fn a_full_sync_replaces_the_replicas_data_and_its_file() {
    let (master, mut replica) = (Server::of(Redis).start(), Server::slotwise().start());
    master.fill("theirs");
    replica.fill("ours");
    replica.ok("SAVE");
    replica.follow(&master);
    replica.catch_up_with(&master);
    replica.restart();
    assert_eq!(replica.digest(), master.digest());
}

#[test]
fn a_sync_that_breaks_off_leaves_the_old_data() {
    let donor = Server::slotwise().start();
    donor.fill("theirs");
    donor.ok("SAVE");
    let snapshot = fs::read(donor.rdb()).unwrap();

    for load in ["swapdb", "disabled"] {
        let replica = Server::slotwise().set("repl-diskless-load", load).start();
        replica.fill("ours");
        let (digest, master) = (replica.digest(), TcpListener::bind("127.0.0.1:0").unwrap());
        replica.ok(&format!("REPLICAOF 127.0.0.1 {}", master.local_addr().unwrap().port()));
        let mut link = BufReader::new(master.accept().unwrap().0);
        while Value::read(&mut link).unwrap().items()[0] != "PSYNC" {
            link.get_ref().write_all(b"+OK\r\n").unwrap();
        }
        let offer = format!("+FULLRESYNC {} 0\r\n${}\r\n", "a".repeat(40), snapshot.len());
        link.get_ref()
            .write_all(&[offer.as_bytes(), &snapshot[..snapshot.len() / 2]].concat())
            .unwrap();
        replica.await_info("master_sync_in_progress", "1");

        drop((link, master));
        replica.await_info("master_sync_in_progress", "0");
        eventually("the replica serves again", || replica.call("GET ours:text:1") == "in-0");
        assert_eq!(replica.digest(), digest);
        assert_eq!(replica.info("master_link_status"), "down");
    }
}

#[test]
fn swapdb_serves_the_old_data_while_more_of_the_same_stream_loads() {
    let master = Server::slotwise().set("repl-backlog-size", "16kb").start();
    master.ok("SET key old");
    let replica = Server::slotwise().set("repl-diskless-load", "swapdb").start_under(&master);
    replica.ok("CONFIG SET key-load-delay 100000");
    replica.pause();
    master.call("CLIENT KILL TYPE replica");
    master.ok("SET key new");
    master.fill("more");
    replica.resume();

    replica.await_info("async_loading", "1");
    assert_eq!(replica.call("GET key"), "old");
    replica.ok("CONFIG SET key-load-delay 0");
    replica.catch_up_with(&master);
    assert_eq!(master.syncs(), (2, 0));
}

#[test]
fn a_full_sync_ends_the_replicas_own_save() {
    let master = Server::slotwise().start();
    let replica = Server::slotwise().set("rdb-key-save-delay", STALL).start();
    replica.fill("ours");
    replica.call("BGSAVE");
    replica.follow(&master);
    replica.catch_up_with(&master);
    assert_eq!(replica.info("rdb_last_bgsave_status"), "ok");
}

#[test]
fn a_value_larger_than_the_buffer_limit_does_not_stop_a_sync() {
    let master = Server::slotwise().set("client-output-buffer-limit", "replica 1mb 0 0");
    let master = master.set("rdbcompression", "no").start();
    master.call("SETRANGE large 3000000 end");
    let _replica = Server::of(Redis).start_under(&master);
    assert_eq!(master.syncs(), (1, 0));
}

#[test]
fn a_command_that_we_lack_is_refused_by_name_and_the_link_stays_down() {
    let master = Server::of(Valkey).start();
    master.fill("old");
    let replica = Server::slotwise().start_under(&master);
    let digest = replica.digest();

    let mut client = master.client();
    client.call("HSETEX hash EX 999 FIELDS 1 field secret");
    replica.await_log("cannot apply: HSETEX");
    assert!(!replica.log().contains("secret"));
    assert_eq!(client.call("WAIT 1 50"), 0);
    assert_eq!(replica.info("master_link_status"), "down");
    assert_eq!(replica.digest(), digest);
}

#[test]
fn a_command_that_fails_on_the_replica_is_never_confirmed() {
    let master = Server::of(Redis).start();
    let replica = Server::slotwise().set("replica-read-only", "no").start_under(&master);
    replica.ok("SET key not-a-list");

    let mut client = master.client();
    client.call("RPUSH key element");
    replica.await_log("rpush (WRONGTYPE");
    eventually("the replica has synced anew", || master.syncs().0 == 2);
    assert_eq!(client.call("WAIT 1 0"), 1);
    assert_eq!(replica.digest(), master.digest());
}
