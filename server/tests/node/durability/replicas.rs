//! The file on replicas, and across changes of role.

use crate::support::Kind::{Redis, Slotwise};
use crate::support::{Server, eventually};

#[test]
fn a_replicas_file_has_the_masters_data_and_none_from_before_the_sync() {
    for (kind, load) in [(Slotwise, "disabled"), (Redis, "swapdb")] {
        let master = Server::of(kind).start();
        let mut replica =
            Server::slotwise().appending("always").set("repl-diskless-load", load).start();
        replica.fill("own");
        master.fill("synced");
        replica.follow(&master);
        replica.catch_up_with(&master);
        replica.await_rewrite();

        // The stream names its database only once, before the rewrite.
        let mut client = master.client();
        client.pipeline(["SELECT 5", "INCR n", "PUBLISH channel secret", "WAIT 1 0"]);
        replica.rewrite();
        client.pipeline(["INCR n", "PUBLISH channel secret"]);
        replica.catch_up_with(&master);
        replica.restart();
        assert_eq!(replica.digest(), master.digest(), "{kind:?}");
        assert_eq!(
            replica.aof_files()["appendonly.aof.3.incr.aof"],
            super::resp("SELECT 5, INCR n")
        );
    }
}

#[test]
fn a_promoted_replica_goes_on_with_its_file() {
    let master = Server::slotwise().appending("everysec").start();
    let mut replica = Server::slotwise().appending("always").start_under(&master);
    master.fill("streamed");
    replica.catch_up_with(&master);
    master.ok("DEBUG RELOAD");
    replica.ok("DEBUG RELOAD");
    replica.catch_up_with(&master);
    assert_eq!(master.syncs().0, 1);
    replica.await_rewrite();
    replica.ok("REPLICAOF NO ONE");
    replica.fill("own");
    let digest = replica.digest();
    replica.restart();
    assert_eq!(replica.digest(), digest);
}

#[test]
fn a_master_keeps_logging_when_its_backlog_is_freed() {
    let mut master = Server::slotwise().appending("always").set("repl-backlog-ttl", 1).start();
    drop(master.mock_replica());
    master.await_info("repl_backlog_active", "0");
    master.ok("SET k v");
    master.restart();
    assert_eq!(master.call("GET k"), "v");
}

#[test]
fn a_cluster_node_comes_back_at_its_offset_so_that_no_replica_seems_ahead() {
    let mut node = Server::slotwise().cluster_enabled().appending("always").start();
    node.ok("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually("the node serves", || node.call("SET k v") == "OK");
    let offset = node.info("master_repl_offset");
    assert_ne!(offset, "0");
    node.restart();
    assert_eq!(node.info("master_repl_offset"), offset);
    node.rewrite();
    node.restart();
    assert_eq!(node.info("master_repl_offset"), offset);
}
