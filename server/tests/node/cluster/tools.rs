//! Unmodified tools and client libraries, against masters of every kind.

use std::process::Command;

use redis::cluster::{ClusterClientBuilder, cluster_pipe};
use redis::{Commands, ProtocolVersion};

use super::steady;
use crate::support::{Kind, Process, Server};

fn redis_cli_cluster(args: impl IntoIterator<Item = String>) -> String {
    Process::output_of(Command::new("redis-cli").arg("--cluster").args(args).arg("--cluster-yes"))
}

#[test]
fn redis_cli_creates_and_checks_a_mixed_cluster() {
    let cluster = steady(&Kind::ALL).start_unformed();
    let addresses = || cluster.nodes.iter().map(Server::address);
    redis_cli_cluster(["create".into()].into_iter().chain(addresses()));
    cluster.wait_until_healthy();

    for address in addresses() {
        let report = redis_cli_cluster(["check".into(), address]);
        assert!(report.contains("0 keys in 3 masters"), "{report}");
        assert!(report.contains("All nodes agree about slots configuration"), "{report}");
        assert!(report.contains("All 16384 slots covered"), "{report}");
    }
}

#[test]
fn the_redis_crate_finds_every_master_from_a_slotwise_node() {
    let cluster = steady(&Kind::ALL).start();
    let seed = format!("redis://{}", cluster.nodes[0].address());
    for protocol in [ProtocolVersion::RESP2, ProtocolVersion::RESP3] {
        let client = ClusterClientBuilder::new([&*seed]).use_protocol(protocol).build().unwrap();
        let (mut connection, mut reads) = (client.get_connection().unwrap(), cluster_pipe());
        for number in 0..300 {
            let key = format!("{protocol:?}:{number}");
            let () = connection.set(&key, number).unwrap();
            reads.get(key);
        }
        assert_eq!(reads.query::<Vec<u32>>(&mut connection).unwrap(), Vec::from_iter(0..300));
    }
    let sizes: Vec<_> = cluster.nodes.iter().map(|node| node.call("DBSIZE").integer()).collect();
    assert!(sizes.iter().sum::<i64>() == 600 && !sizes.contains(&0), "{sizes:?}");
}

#[test]
fn redis_benchmark_loads_every_master() {
    let cluster = steady(&Kind::ALL).start();
    let options = "--cluster -q -t set,get,incr,mset -n 3000 -c 6 -P 4 -r 1000 -p".split(' ');
    let port = cluster.nodes[0].port().to_string();
    let report = Process::output_of(Command::new("redis-benchmark").args(options).arg(port));

    assert_eq!(report.matches("requests per second").count(), 4, "{report}");
    assert!(cluster.nodes.iter().all(|node| node.call("DBSIZE").integer() > 0));
    assert_eq!(cluster.nodes[0].info("total_error_replies"), "0");
}
