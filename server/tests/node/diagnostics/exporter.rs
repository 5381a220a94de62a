//! Debian's prometheus-redis-exporter, unmodified.

use std::path::Path;
use std::process::Command;

use super::{get, total};
use crate::support::{Cluster, Kind, Port, Process, Server, eventually_some};

/// Returns the page, having checked what every node must show on it.
fn scrape(server: &Server) -> String {
    server.client().pipeline(["SET {a}1 v EX 1000", "GET {a}1", "RPUSH {a}list x y"]);
    let (port, package) = (Port::claim(), Path::new(env!("CARGO_MANIFEST_DIR")));
    let exporter = Process::spawn(
        Command::new(package.join("../target/peers/prometheus-redis-exporter"))
            .args(["-redis.addr", &server.address(), "-check-single-keys", "{a}list"])
            .args(["-web.listen-address", &format!("127.0.0.1:{}", port.client)])
            .args(["-include-system-metrics", "-include-config-metrics", "-export-client-list"]),
    );
    let (status, page) = eventually_some("the exporter listens", || get(&port, "/metrics").ok());
    assert_eq!(status, 200);
    for (sample, value) in [
        ("redis_up ", 1.0),
        ("redis_db_keys{", 2.0),
        ("redis_db_keys_expiring{", 1.0),
        ("redis_key_size{", 2.0),
        ("redis_commands_total{cmd=\"get\"}", 1.0),
        ("redis_latency_percentiles_usec_count{cmd=\"get\"}", 1.0),
    ] {
        assert_eq!(total(&page, sample), value, "{sample} in {page}");
    }
    assert!(page.contains("redis_exporter_last_scrape_error{err=\"\"} 0"), "{page}");
    assert!(total(&page, "redis_memory_used_peak_bytes ") > 0.0);
    let log = exporter.stderr();
    assert!(log.lines().all(|line| line.contains("level=info")), "{log}");
    page
}

#[test]
fn the_exporter_scrapes_one_node() {
    let server = Server::slotwise().start();
    assert!(scrape(&server).contains("redis_cluster_enabled 0"));
    assert_eq!(server.info("total_error_replies"), "0");
}

#[test]
fn the_exporter_scrapes_a_cluster_node() {
    let cluster = Cluster::of(&[Kind::Slotwise]).start();
    assert_eq!(total(&scrape(&cluster.nodes[0]), "redis_cluster_slots_ok "), 16384.0);
}
