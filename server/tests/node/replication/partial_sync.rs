//! A replica that has been away gets only what it missed.

use super::steps::PAIRS;
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::Server;

#[test]
fn a_replica_resumes_after_a_lost_link_and_after_a_restart() {
    for (master, replica) in PAIRS {
        let master = Server::of(master).start();
        let mut replica = Server::of(replica).start_under(&master);
        let mut client = master.client();
        client.pipeline(["SELECT 7", "INCR count"]);
        replica.catch_up_with(&master);

        assert_eq!(master.call("CLIENT KILL TYPE replica"), 1);
        client.call("INCR count");
        replica.catch_up_with(&master);
        assert_eq!(replica.call("CLIENT KILL TYPE master"), 1);
        client.call("INCR count");
        replica.catch_up_with(&master);

        // A peer's stream does not name the database again, so the file must.
        replica.client().send("SHUTDOWN SAVE");
        replica.wait();
        client.call("INCR count");
        replica.set_flag("replicaof", format!("127.0.0.1 {}", master.port()));
        replica.start();
        replica.catch_up_with(&master);
        assert_eq!(master.syncs(), (1, 3));
    }
}

#[test]
fn the_old_master_and_a_sibling_resume_under_a_promoted_replica() {
    for kinds in
        [[Redis, Slotwise, Valkey], [Slotwise, Redis, Slotwise], [Slotwise, Valkey, Slotwise]]
    {
        // A ping after the promotion would put the old master ahead.
        let old = Server::of(kinds[0]).set("repl-ping-replica-period", 3600).start();
        let [heir, sibling] = [1, 2].map(|at| Server::of(kinds[at]).start_under(&old));
        old.fill("old");
        heir.catch_up_with(&old);
        sibling.catch_up_with(&old);

        heir.ok("REPLICAOF NO ONE");
        assert_eq!(heir.info("master_replid2"), old.info("master_replid"));
        heir.fill("new");
        for node in [&sibling, &old] {
            node.follow(&heir);
            node.catch_up_with(&heir);
        }
        assert_eq!(heir.syncs(), (0, 2));
    }
}

#[test]
fn a_master_that_went_its_own_way_needs_a_full_sync() {
    let old = Server::slotwise().start();
    let heir = Server::slotwise().start_under(&old);
    heir.ok("REPLICAOF NO ONE");
    old.ok("SET key stray");
    heir.fill("new");
    old.follow(&heir);
    old.catch_up_with(&heir);
    assert_eq!((heir.syncs(), heir.info("sync_partial_err").as_str()), ((1, 0), "1"));
}

#[test]
fn a_chain_passes_one_stream_on_and_outlives_its_head() {
    for kinds in [[Redis, Slotwise, Valkey], [Slotwise, Redis, Slotwise]] {
        let mut head = Server::of(kinds[0]).start();
        let middle = Server::of(kinds[1]).workers(3).start_under(&head);
        let mut client = head.client();
        client.pipeline(["SELECT 7", "INCR count"]);
        middle.catch_up_with(&head);
        let tail = Server::of(kinds[2]).workers(1).start_under(&middle);
        client.call("INCR count");
        head.fill("old");
        tail.catch_up_with(&head);

        head.kill();
        middle.ok("REPLICAOF NO ONE");
        middle.fill("new");
        tail.catch_up_with(&middle);
        assert_eq!(middle.syncs(), (1, 1));
    }
}
