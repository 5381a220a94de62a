//! What masters and replicas promise, refuse and say about themselves.

use super::steps::{PAIRS, read_snapshot};
use crate::support::Kind::{Redis, Slotwise};
use crate::support::{Server, eventually};

#[test]
fn wait_counts_the_replicas_that_have_the_write() {
    for (master, replica) in PAIRS {
        let master = Server::of(master).start();
        let replica = Server::of(replica).start_under(&master);
        let mut client = master.client();
        assert_eq!(client.pipeline(["SET key first", "WAIT 1 0"])[1], 1);
        assert_eq!(replica.call("GET key"), "first");

        replica.pause();
        assert_eq!(client.pipeline(["SET key second", "WAIT 1 20"])[1], 0);
        client.send("WAIT 1 0");
        replica.resume();
        assert_eq!(client.read(), 1);
        assert!(replica.call("WAIT 1 0").is_error("ERR WAIT cannot be used with replica"));
    }
}

#[test]
fn wait_does_not_count_a_replica_that_has_yet_to_load() {
    let master = Server::slotwise().set("repl-ping-replica-period", 3600).start();
    master.ok("SET key value");
    let mut link = master.mock_replica();
    read_snapshot(&mut link);
    eventually("the snapshot is out", || master.info("slave0").contains("state=online"));
    assert_eq!(master.call("WAIT 1 20"), 0);
    link.send(&format!("REPLCONF ACK {}", master.info("master_repl_offset")));
    assert_eq!(master.call("WAIT 1 0"), 1);
}

#[test]
fn a_demotion_releases_waiting_clients() {
    let [old, new] = [(); 2].map(|()| Server::slotwise().start());
    let mut client = old.client();
    client.send("WAIT 1 0");
    old.await_blocked(1);
    old.follow(&new);
    assert!(client.read().is_error("UNBLOCKED"));
}

#[test]
fn role_and_info_describe_both_ends() {
    let master = Server::slotwise().set("repl-ping-replica-period", 3600).start();
    let replica = Server::slotwise().start_under(&master);
    master.ok("SET key value");
    let (offset, port) = (master.info("master_repl_offset"), replica.port());
    let line = format!("ip=127.0.0.1,port={port},state=online,offset={offset},lag=");
    eventually("the replica has acknowledged", || master.info("slave0").starts_with(&line));

    let role = |node: &Server| format!("{:?}", node.call("ROLE"));
    assert_eq!(
        role(&master),
        format!(r#"["master", :{offset}, [["127.0.0.1", "{port}", "{offset}"]]]"#)
    );
    let port = master.port();
    assert_eq!(
        role(&replica),
        format!(r#"["slave", "127.0.0.1", :{port}, "connected", :{offset}]"#)
    );
    assert_eq!(["role", "connected_slaves"].map(|it| master.info(it)), ["master", "1"]);
    assert_eq!(["role", "slave_repl_offset"].map(|it| replica.info(it)), ["slave", &offset]);
    assert_eq!(master.info("repl_backlog_histlen"), offset);
}

#[test]
fn a_replica_refuses_writes_until_it_is_promoted() {
    let mut master = Server::of(Redis).start();
    master.ok("SET key value");
    let replica = Server::slotwise().start_under(&master);
    assert!(replica.call("SET key other").is_error("READONLY"));
    let again = format!("REPLICAOF 127.0.0.1 {}", master.port());
    assert_eq!(replica.call(&again), "OK Already connected to specified master");

    master.kill();
    replica.await_info("master_link_status", "down");
    assert_eq!(replica.call("GET key"), "value");
    replica.ok("CONFIG SET replica-serve-stale-data no");
    eventually("stale reads are refused", || replica.call("GET key").is_error("MASTERDOWN"));

    replica.ok("REPLICAOF NO ONE");
    assert_eq!(replica.call("GETSET key other"), "value");
}

#[test]
fn a_replica_needs_its_masters_password() {
    for (master, replica) in [(Redis, Slotwise), (Slotwise, Redis)] {
        let master = Server::of(master).set("requirepass", "right").start();
        master.client().pipeline(["AUTH right", "SET key value"]);
        let replica = Server::of(replica).set("masterauth", "wrong").start();
        replica.follow(&master);
        replica.await_log("WRONGPASS");
        assert_eq!(replica.info("master_link_status"), "down");
        replica.ok("CONFIG SET masterauth right");
        eventually("the data arrives", || replica.call("GET key") == "value");
    }
}

#[test]
fn min_replicas_to_write_wants_replicas_that_keep_up() {
    let master = Server::slotwise().set("min-replicas-to-write", 1).start();
    assert!(master.call("SET key value").is_error("NOREPLICAS"));
    let replica = Server::of(Redis).start_under(&master);
    eventually("writes are taken", || master.call("SET key value") == "OK");

    replica.pause();
    master.ok("CONFIG SET min-replicas-max-lag 1");
    eventually("writes are refused", || master.call("SET key value").is_error("NOREPLICAS"));
    assert_eq!(master.call("GET key"), "value");
    replica.resume();
    eventually("writes are taken again", || master.call("SET key value") == "OK");
}
