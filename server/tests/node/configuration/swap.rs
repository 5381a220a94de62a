//! Slotwise takes over the folder of a Redis or Valkey node.

use std::fs;
use std::process::Command;

use rustix::process::Signal;

use crate::support::{Cluster, Kind, NodeLine, Server, eventually};

/// Long, so that no replica takes over while its master is being swapped.
const NODE_TIMEOUT_MILLIS: u32 = 60_000;

/// Stops the server, and starts `kind` with nothing but the files in its folder.
fn swap(server: &mut Server, kind: Kind) {
    // On SIGTERM a Slotwise master would hand its role to its replica.
    server.process().signal(Signal::INT);
    assert!(server.wait().success());
    let mut command = Command::new(kind.program());
    command.arg(server.dir().join("redis.conf"));
    server.start_with(command);
}

/// What a node must remember of each member.
fn roster(server: &Server) -> Vec<(String, Option<String>, Vec<String>)> {
    let entry = |line: NodeLine| (line.id, line.master, line.slots);
    let mut roster: Vec<_> = server.cluster_nodes().into_iter().map(entry).collect();
    roster.sort();
    roster
}

#[test]
fn a_redis_master_and_its_replica_are_swapped_in_place_and_back() {
    let setup = Cluster::of(&[Kind::Redis; 2]).replica(Kind::Redis, 0).set("save", "3600 1");
    let setup = setup.each(|node| node.config_file("lazyfree-lazy-expire yes\n"));
    let mut cluster = setup.start();
    let key = cluster.key_on(0);
    cluster.nodes[0].ok(&format!("SET {key} 0"));
    for node in &cluster.nodes {
        node.ok(&format!("CONFIG SET cluster-node-timeout {NODE_TIMEOUT_MILLIS}"));
        node.ok("CONFIG REWRITE");
    }
    let before = roster(&cluster.nodes[0]);

    let steps = [(0, Kind::Slotwise), (2, Kind::Slotwise), (0, Kind::Redis)];
    for ((at, kind), count) in steps.into_iter().zip(1..) {
        let id = cluster.nodes[at].id();
        swap(&mut cluster.nodes[at], kind);
        assert_eq!((cluster.nodes[at].id(), roster(&cluster.nodes[at])), (id, before.clone()));
        cluster.wait_until_healthy();

        assert_eq!(cluster.nodes[0].call(&format!("INCR {key}")).integer(), count);
        eventually("the replica has the write", || {
            let replies = cluster.nodes[2].client().pipeline(["READONLY", &format!("GET {key}")]);
            replies[1] == count.to_string().as_str()
        });
    }
}

#[test]
fn the_nodes_files_that_the_peers_write_load_whole() {
    for kind in [Kind::Redis, Kind::Valkey] {
        let setup = Cluster::of(&[kind; 2]).replica(kind, 0);
        let cluster = setup.set("cluster-announce-hostname", "localhost").start();
        let (source, target) = (&cluster.nodes[0], &cluster.nodes[1]);
        target.ok(&format!("CLUSTER SETSLOT 5 IMPORTING {}", source.id()));
        source.ok(&format!("CLUSTER SETSLOT 5 MIGRATING {}", target.id()));
        let saved = cluster.nodes.iter().map(|node| {
            node.ok("CLUSTER SAVECONFIG");
            (node.id(), roster(node), fs::read(node.dir().join("nodes.conf")).unwrap())
        });
        let saved: Vec<_> = saved.collect();
        // With its peers stopped, a node knows only what the file tells it.
        cluster.nodes.iter().for_each(Server::pause);

        for (id, mut expected, file) in saved {
            let mut node = Cluster::node(Kind::Slotwise).prepare();
            fs::write(node.dir().join("nodes.conf"), file).unwrap();
            node.start();
            // Valkey also lists a master's open slots on its replicas.
            expected.iter_mut().filter(|it| it.1.is_some()).for_each(|it| it.2.clear());
            assert_eq!((node.id(), roster(&node)), (id, expected), "{kind:?}");
        }
    }
}
