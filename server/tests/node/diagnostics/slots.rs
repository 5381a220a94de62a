//! CLUSTER SLOT-STATS, beside Valkey's.

use crate::support::{Cluster, Kind, Server};

#[test]
fn key_counts_and_errors_are_those_of_valkey() {
    let clusters = [Kind::Slotwise, Kind::Valkey].map(|kind| Cluster::of(&[kind]).start());
    let queries = [
        "SLOTSRANGE 15494 15496",
        "SLOTSRANGE 0 1",
        "SLOTSRANGE 2 1",
        "SLOTSRANGE 0 16384",
        "SLOTSRANGE x 1",
        "SLOTSRANGE 0",
        "ORDERBY key-count",
        "ORDERBY KEY-COUNT ASC LIMIT 3",
        "ORDERBY key-count LIMIT 1 DESC",
        "ORDERBY key-count LIMIT 0",
        "ORDERBY key-count LIMIT",
        "ORDERBY key-count LIMIT 1 LIMIT 1",
        "ORDERBY key-count ASC DESC",
        "ORDERBY key-count other",
        "ORDERBY cpu-usec",
        "other words",
    ];
    let [ours, theirs] = clusters.each_ref().map(|cluster| {
        let mut client = cluster.nodes[0].client();
        client.pipeline(["MSET {a}1 v {a}2 v", "SET b v", "CLUSTER DELSLOTS 0"]);
        queries.map(|query| (query, client.call(&format!("CLUSTER SLOT-STATS {query}"))))
    });
    assert_eq!(ours, theirs);
    let reply = Server::slotwise().start().call("CLUSTER SLOT-STATS SLOTSRANGE 0 1");
    assert!(reply.is_error("ERR This instance has cluster support disabled"));
}

#[test]
fn traffic_is_counted_as_in_valkey_while_that_is_enabled() {
    let [ours, theirs] = [Kind::Slotwise, Kind::Valkey].map(|kind| {
        let cluster = Cluster::of(&[kind]).start();
        let mut client = cluster.nodes[0].client();
        client.ok("SET a unseen");
        client.ok("CONFIG SET cluster-slot-stats-enabled yes");
        for command in ["SET a 0123456789", "GET a", "LPUSH a x", "HSET {a}h f v", "HGETALL {a}h"] {
            client.call(command);
        }
        let reply = client.call("CLUSTER SLOT-STATS ORDERBY network-bytes-out LIMIT 1");
        let [slot, figures] = reply.items()[0].items() else { panic!("{reply:?}") };
        assert_eq!(*slot, 15495);
        let traffic = ["network-bytes-in", "network-bytes-out"].map(|it| figures.get(it).integer());

        client.call_args(&["EVAL", "for i = 1, 100000 do end", "1", "b"]);
        let mut cpu_usec = |reset: &str| {
            let replies = client.pipeline([reset, "CLUSTER SLOT-STATS SLOTSRANGE 3300 3300"]);
            replies[1].items()[0].items()[1].get("cpu-usec").integer()
        };
        assert!(cpu_usec("PING") > 0);
        assert_eq!(cpu_usec("CONFIG RESETSTAT"), 0);
        traffic
    });
    assert_eq!(ours, theirs);
}
