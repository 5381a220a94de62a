//! Which node serves a key, and what the others answer.

use slotwise_protocol::Slot;

use super::steady;
use crate::support::{Cluster, Kind, Value};

fn slot_of(key: &str) -> u16 {
    Slot::of_key(key.as_bytes()).number()
}

#[test]
fn every_kind_serves_its_own_keys_and_redirects_the_others() {
    let cluster = steady(&Kind::ALL).start();
    for (at, owner) in cluster.nodes.iter().enumerate() {
        let key = cluster.key_on(at);
        owner.ok(&format!("SET {key} value"));
        for node in &cluster.nodes {
            let reply = node.call(&format!("GET {key}"));
            if node.port() == owner.port() {
                assert_eq!(reply, "value");
            } else {
                assert_eq!(reply.error(), format!("MOVED {} {}", slot_of(&key), owner.address()));
            }
        }
    }

    let (mut client, foreign) = (cluster.nodes[0].client(), cluster.key_on(1));
    let replies = client.pipeline(["MULTI", &format!("GET {foreign}"), "EXEC"]);
    assert!(replies[1].is_error("MOVED") && replies[2].is_error("EXECABORT"), "{replies:?}");
}

#[test]
fn keys_of_one_command_or_transaction_must_share_a_slot() {
    const CROSSSLOT: &str = "CROSSSLOT Keys in request don't hash to the same slot";
    let cluster = steady(&[Kind::Slotwise]).start();
    let mut client = cluster.nodes[0].client();

    assert_eq!(client.call("MSET a 1 b 2").error(), CROSSSLOT);
    assert_eq!(client.pipeline(["MULTI", "SET a 1", "SET b 2", "EXEC"])[3].error(), CROSSSLOT);
    assert_eq!(client.call("DBSIZE"), 0);
    client.ok("MSET {tag}a 1 {tag}b 2");
}

#[test]
fn keys_sent_to_a_lost_transaction_need_not_share_a_slot() {
    let cluster = steady(&[Kind::Slotwise]).start();
    let mut client = cluster.nodes[0].client();

    let doomed = client.pipeline(["MULTI", "GET a", "NONSENSE", "GET b", "EXEC"]);
    assert!(doomed[4].is_error("EXECABORT"), "{doomed:?}");
    let overtaken = client.pipeline(["WATCH a", "SET a 1", "MULTI", "GET a", "GET b", "EXEC"]);
    assert_eq!(overtaken[5], Value::NilArray);
}

#[test]
fn a_gap_in_the_slots_takes_the_cluster_down() {
    let cluster = steady(&[Kind::Slotwise]).start();
    let node = &cluster.nodes[0];
    node.ok(&format!("CLUSTER DELSLOTS {}", slot_of("a")));

    assert_eq!(node.call("GET a").error(), "CLUSTERDOWN Hash slot not served");
    assert_eq!(node.call("GET b").error(), "CLUSTERDOWN The cluster is down");
    assert_eq!(node.call("PING"), "PONG");
}

#[test]
fn a_change_of_routing_is_in_force_on_every_worker_when_it_is_answered() {
    let builder = Cluster::of(&[Kind::Slotwise]).set("cluster-require-full-coverage", "no");
    let cluster = builder.each(|node| node.workers(4)).start();
    let mut admin = cluster.nodes[0].client();
    let mut clients = [(); 4].map(|()| cluster.nodes[0].client());

    for (round, key) in cluster.keys_on(0).take(24).enumerate() {
        let unserved = Value::Error("CLUSTERDOWN Hash slot not served".into());
        for (change, expected) in [("DELSLOTS", unserved), ("ADDSLOTS", Value::Nil)] {
            let change = format!("CLUSTER {change} {}", slot_of(&key));
            if round % 2 == 0 {
                admin.ok(&change);
            } else {
                // The write makes the transaction hold a shard while the workers adopt the change.
                let replies = admin.pipeline(["MULTI", "SET other 1", &change, "EXEC"]);
                assert_eq!(replies[3].texts(), ["OK", "OK"]);
            }
            clients.iter_mut().for_each(|client| client.send(&format!("GET {key}")));
            clients.iter_mut().for_each(|client| assert_eq!(client.read(), expected, "{change}"));
        }
    }
}
