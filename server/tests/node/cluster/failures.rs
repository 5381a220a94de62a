//! Nodes that die, freeze, return or talk nonsense.

use super::steady;
use crate::support::{Client, Cluster, Kind, Server, eventually};

const MIXED_AND_ONE_MORE: [Kind; 4] = [Kind::Slotwise, Kind::Redis, Kind::Valkey, Kind::Slotwise];

fn all_flag(nodes: &[Server], id: &str, flag: &str) -> bool {
    nodes.iter().all(|node| node.view_of(id).is_some_and(|line| line.has(flag)))
}

#[test]
fn a_killed_node_fails_for_every_kind_and_rejoins_under_its_old_id() {
    let mut cluster = Cluster::of(&MIXED_AND_ONE_MORE).start();
    let id = cluster.nodes[3].id();
    let before = cluster.nodes[0].view_of(&id).unwrap();

    cluster.nodes[3].kill();
    eventually("every kind sees the failure", || all_flag(&cluster.nodes[..3], &id, "fail"));
    for (at, node) in cluster.nodes[..3].iter().enumerate() {
        let read = format!("GET {}", cluster.key_on(at));
        eventually("the cluster is down", || node.call(&read).is_error("CLUSTERDOWN"));
    }

    cluster.nodes[3].start();
    assert_eq!(cluster.nodes[3].id(), id);
    cluster.wait_until_healthy();
    for node in &cluster.nodes {
        let after = node.view_of(&id).unwrap();
        assert_eq!((&after.slots, after.config_epoch), (&before.slots, before.config_epoch));
    }
    let write = format!("SET {} value", cluster.key_on(3));
    eventually("the node serves again", || cluster.nodes[3].call(&write) == "OK");
}

#[test]
fn without_a_majority_killed_nodes_are_only_suspected() {
    let mut cluster = Cluster::of(&[Kind::ALL, Kind::ALL].concat()).start();
    let (survivors, victims) = cluster.nodes.split_at_mut(3);
    let ids: Vec<_> = victims.iter().map(Server::id).collect();
    victims.iter_mut().for_each(Server::kill);

    eventually("every kind suspects every kind", || {
        ids.iter().all(|id| all_flag(survivors, id, "fail?"))
    });
    eventually("the minority stops serving", || {
        survivors.iter().all(|node| node.cluster_info("cluster_state") == "fail")
    });
}

#[test]
fn a_frozen_node_fails_although_its_links_stay_open() {
    let cluster = Cluster::of(&MIXED_AND_ONE_MORE).start();
    let (id, mut sleeper) = (cluster.nodes[3].id(), cluster.nodes[3].client());
    sleeper.send("DEBUG SLEEP 600");
    eventually("every kind sees the failure", || all_flag(&cluster.nodes[..3], &id, "fail"));
}

#[test]
fn a_malformed_bus_packet_drops_only_its_link() {
    let cluster = steady(&[Kind::Slotwise, Kind::Redis]).start();
    let node = &cluster.nodes[0];
    let links = || {
        let links = node.call("CLUSTER LINKS");
        links.items().iter().map(|link| link.get("create-time").integer()).collect::<Vec<_>>()
    };
    eventually("the peer is linked both ways", || links().len() == 2);
    let before = links();

    let ping = |len: u32, gossip_entries: u16| {
        let mut packet = [*b"RCmb", len.to_be_bytes(), [0, 1, 0, 0]].concat();
        packet.extend([[0, 0], gossip_entries.to_be_bytes()].concat());
        packet.resize(2256, 0);
        packet
    };
    for packet in [b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n".to_vec(), ping(8, 0), ping(2256, 9)]
    {
        let mut link = Client::connect(node.bus_port()).unwrap();
        link.write(&packet);
        link.expect_closed();
    }

    assert_eq!(links(), before);
    node.ok(&format!("SET {} value", cluster.key_on(0)));
}
