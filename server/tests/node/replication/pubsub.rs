//! Messages reach subscribers on every worker and every node.

use super::steps::slot_of;
use crate::support::Kind::{Redis, Slotwise, Valkey};
use crate::support::{Client, Cluster, Server, Value, eventually};

fn subscriber(server: &Server, command: &str) -> Client {
    let mut client = server.client();
    assert_eq!(client.call(command).items()[2], 1);
    client
}

#[test]
fn subscribers_on_all_workers_get_every_message_in_order() {
    let server = Server::slotwise().workers(3).start();
    let mut by_name = [(); 3].map(|()| subscriber(&server, "SUBSCRIBE news"));
    let mut by_pattern = subscriber(&server, "PSUBSCRIBE n?w*");
    let counts = server.client().pipeline((0..200).map(|n| format!("PUBLISH news {n}")));
    assert_eq!(counts, [4; 200]);
    for n in (0..200).map(|n| n.to_string()) {
        by_name.iter_mut().for_each(|it| assert_eq!(it.read().texts(), ["message", "news", &n]));
        assert_eq!(by_pattern.read().texts(), ["pmessage", "n?w*", "news", &n]);
    }
    assert_eq!(server.call("PUBSUB CHANNELS").texts(), ["news"]);
    assert_eq!(server.call("PUBSUB NUMPAT"), 1);

    assert!(by_pattern.call("GET key").is_error("ERR Can't execute 'get'"));
    assert_eq!(by_pattern.call("PUNSUBSCRIBE").items()[2], 0);
    assert_eq!(by_pattern.call("PUBSUB NUMSUB news").items()[1], 3);
    drop(by_name);
    eventually("nobody listens", || server.call("PUBLISH news last") == 0);
}

#[test]
fn resp3_gets_pushes_between_its_replies() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.call("HELLO 3");
    assert_eq!(format!("{:?}", client.call("SUBSCRIBE news")), r#">["subscribe", "news", :1]"#);
    assert_eq!(client.call("GET key"), Value::Null);
    assert_eq!(client.call("PUBLISH news own"), 1);
    assert_eq!(format!("{:?}", client.read()), r#">["message", "news", "own"]"#);
}

#[test]
fn messages_follow_the_replication_stream() {
    for (master, replica) in [(Slotwise, Redis), (Redis, Slotwise)] {
        let master = Server::of(master).start();
        let replica = Server::of(replica).start_under(&master);
        let mut listener = subscriber(&replica, "SUBSCRIBE news");
        master.call("PUBLISH news hello");
        assert_eq!(listener.read().texts(), ["message", "news", "hello"]);
        replica.catch_up_with(&master);
    }
}

#[test]
fn a_message_crosses_the_bus_once_to_every_node() {
    let cluster = Cluster::of(&[Slotwise, Redis, Valkey]).replica(Slotwise, 0).start().steady();
    let mut listeners =
        Vec::from_iter(cluster.nodes.iter().map(|it| subscriber(it, "PSUBSCRIBE n*")));
    for (at, node) in cluster.nodes.iter().enumerate() {
        let payload = at.to_string().repeat(1 + at * 50_000);
        assert_eq!(node.call(&format!("PUBLISH news {payload}")), 1);
        for listener in &mut listeners {
            assert_eq!(listener.read().texts(), ["pmessage", "n*", "news", &payload]);
        }
    }
}

#[test]
fn a_shard_channel_stays_in_its_shard_and_ends_when_its_slot_leaves() {
    let cluster = Cluster::of(&[Slotwise, Redis]).replica(Redis, 0).replica(Slotwise, 0);
    let cluster = cluster.start().steady();
    let (shard, other) = ([0, 2, 3].map(|at| &cluster.nodes[at]), &cluster.nodes[1]);
    let channel = cluster.key_on(0);
    let subscribe = format!("SSUBSCRIBE {channel}");
    let mut listeners = shard.map(|node| subscriber(node, &subscribe));
    for (at, node) in shard.iter().enumerate() {
        assert_eq!(node.call(&format!("SPUBLISH {channel} {at}")), 1);
        for listener in &mut listeners {
            assert_eq!(listener.read().texts(), ["smessage", &channel, &at.to_string()]);
        }
    }
    assert!(shard[0].call(&format!("SPUBLISH {} hello", cluster.key_on(1))).is_error("MOVED"));

    other.ok(&format!("CLUSTER SETSLOT {} NODE {}", slot_of(&channel), other.id()));
    other.call("CLUSTER BUMPEPOCH");
    for at in [0, 2] {
        assert_eq!(
            format!("{:?}", listeners[at].read()),
            format!(r#"["sunsubscribe", "{channel}", :0]"#)
        );
        assert!(listeners[at].call(&subscribe).is_error("MOVED"));
    }
}
