//! `rename-command`.

use crate::support::{Kind, Server, eventually};

const RENAMES: &str =
    "rename-command SET put\nrename-command CONFIG settings\nrename-command KEYS \"\"\n";

#[test]
fn clients_and_their_scripts_know_only_the_new_names() {
    for kind in [Kind::Redis, Kind::Slotwise] {
        let server = Server::of(kind).config_file(RENAMES).workers(4).start();
        let mut client = server.client();
        for request in ["SET a 1", "KEYS *", "CONFIG GET port"] {
            assert!(client.call(request).is_error("ERR unknown command"), "{request}");
        }
        let replies = client.pipeline(["PUT a 1", "INCR a", "MULTI", "put b 2", "EXEC", "PUT a"]);
        assert_eq!(replies[1], 2);
        assert_eq!(replies[4].texts(), ["OK"]);
        assert!(replies[5].is_error("ERR wrong number of arguments for 'set'"));
        assert!(!client.call("SETTINGS HELP").items().is_empty());
        client.ok("EVAL return(redis.call('put','c',3)) 0");
        assert!(client.call("EVAL return(redis.call('set','c',3)) 0").is_error("ERR Unknown"));
        client.ok("ACL SETUSER default -set");
        assert!(client.call("PUT a 1").is_error("NOPERM"));
    }
}

#[test]
fn replication_works_with_peers_that_have_other_names() {
    for (master, master_renames, replica, replica_renames, set) in [
        (Kind::Slotwise, RENAMES, Kind::Redis, "", "PUT"),
        (Kind::Redis, "", Kind::Slotwise, RENAMES, "SET"),
        (Kind::Redis, RENAMES, Kind::Slotwise, RENAMES, "PUT"),
    ] {
        let master = Server::of(master).config_file(master_renames).start();
        let replica = Server::of(replica).config_file(replica_renames).start();
        replica.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
        eventually("the replica is in sync", || replica.info("master_link_status") == "up");
        master.ok(&format!("{set} a 1"));
        master.ok(&format!("EVAL return(redis.call('{set}','b',2)) 0"));
        eventually("the writes arrive", || replica.call("EXISTS a b") == 2);
        assert_eq!(replica.info("total_error_replies"), "0");
    }
}
