//! The names by which clients are sent to other nodes.

use super::steps::slot_of;
use crate::support::Kind::{Redis, Slotwise};
use crate::support::{Cluster, eventually};

#[test]
fn redirections_name_a_node_in_the_preferred_way() {
    let cluster = Cluster::of(&[Slotwise, Redis]).start().steady();
    for (asked, owner) in [(0, 1), (1, 0)] {
        let (key, hostname) = (cluster.key_on(owner), format!("node-{owner}.example"));
        let (asked, owner) = (&cluster.nodes[asked], &cluster.nodes[owner]);
        owner.ok(&format!("CONFIG SET cluster-announce-hostname {hostname}"));
        eventually("the name is known", || asked.call("CLUSTER NODES").text().contains(&hostname));

        for (preference, host) in
            [("ip", "127.0.0.1"), ("unknown-endpoint", ""), ("hostname", &hostname)]
        {
            asked.ok(&format!("CONFIG SET cluster-preferred-endpoint-type {preference}"));
            let moved = format!("MOVED {} {host}:{}", slot_of(&key), owner.port());
            assert_eq!(asked.call(&format!("GET {key}")).error(), moved);
        }
        let slots = asked.call("CLUSTER SLOTS");
        let mut masters = slots.items().iter().map(|range| range.items()[2].items());
        let entry = masters.find(|entry| entry[1] == i64::from(owner.port())).unwrap();
        assert_eq!([entry[0].text(), entry[3].get("ip").text()], [&hostname, "127.0.0.1"]);
    }
}
