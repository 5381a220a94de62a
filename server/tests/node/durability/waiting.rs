//! WAITAOF.

use crate::support::Kind::{Slotwise, Valkey};
use crate::support::Server;

#[test]
fn it_has_the_local_file_synced_under_any_policy() {
    let mut server = Server::slotwise().appending("no").start();
    let replies = server.client().pipeline(["SET k v", "WAITAOF 0 0 0", "WAITAOF 1 0 0"]);
    assert_eq!(replies[1].items(), [0, 0]);
    assert_eq!(replies[2].items(), [1, 0]);
    let replies = server.client().pipeline(["MULTI", "SET other v", "WAITAOF 1 1 0", "EXEC"]);
    assert_eq!(replies[3].items()[1].items(), [0, 0]);
    server.restart();
    assert_eq!(server.call("GET k"), "v");
}

#[test]
fn it_counts_the_replicas_that_have_synced() {
    for (of_master, of_replica) in [(Slotwise, Slotwise), (Slotwise, Valkey), (Valkey, Slotwise)] {
        let master = Server::of(of_master).start();
        let replica = Server::of(of_replica).start_under(&master);
        let mut client = master.client();
        assert_eq!(client.pipeline(["SET k v", "WAITAOF 0 1 1"])[1].items(), [0, 0]);
        replica.ok("CONFIG SET appendonly yes");
        assert_eq!(client.pipeline(["SET k w", "WAITAOF 0 1 0"])[1].items(), [0, 1]);
        assert!(replica.call("WAITAOF 0 0 0").is_error("ERR WAITAOF cannot be used with replica"));
    }
}

#[test]
fn it_fails_once_there_is_no_local_file_to_wait_for() {
    let (server, refusal) = (Server::slotwise().appending("always").start(), "ERR WAITAOF cannot");
    assert!(server.call("WAITAOF 2 0 0").is_error("ERR value is out of range"));
    assert!(server.call("WAITAOF 0 -1 0").is_error("ERR value is out of range"));
    let mut client = server.client();
    client.send("WAITAOF 1 1 0");
    server.await_blocked(1);
    server.ok("CONFIG SET appendonly no");
    assert!(client.read().is_error(refusal));
    assert!(client.call("WAITAOF 1 0 0").is_error(refusal));
}

#[test]
fn client_unblock_ends_it() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    let id = client.call("CLIENT ID").integer();
    client.send("WAITAOF 0 1 0");
    server.await_blocked(1);
    assert_eq!(server.call(&format!("CLIENT UNBLOCK {id}")), 1);
    assert_eq!(client.read().items(), [0, 0]);
}
