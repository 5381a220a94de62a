//! `metrics-port`.

use std::io::Write;

use super::{connect, exchange, get, total};
use crate::support::{
    Cluster, Kind, Port, Process, Server, ServerBuilder, encode, eventually, eventually_some,
};

fn watched(builder: ServerBuilder) -> (Server, Port) {
    let port = Port::claim();
    (builder.set("metrics-port", port.client).start(), port)
}

/// Waits for a page that passes `test`, since readings may be a moment old.
fn page_where(port: &Port, test: impl Fn(&str) -> bool) -> String {
    eventually_some("the metrics show it", || {
        Some(get(port, "/metrics").unwrap().1).filter(|page| test(page))
    })
}

fn await_probe(port: &Port, status: u16, text: &str) {
    let is_wanted = |(found, body): (u16, String)| found == status && body.contains(text);
    eventually(&format!("the probe says '{text}'"), || get(port, "/ready").is_ok_and(is_wanted));
}

#[test]
fn each_worker_and_command_has_its_figures() {
    let (server, port) = watched(Server::slotwise().workers(3));
    server.client().pipeline((0..90).map(|n| format!("SET {n} v")).chain(["LPOP 0".into()]));
    let page = page_where(&port, |page| total(page, "slotwise_metrics_lag_seconds") == 0.0);
    for (sample, value) in [
        ("slotwise_keys{db=\"0\"}", 90.0),
        ("slotwise_worker_keys{", 90.0),
        ("slotwise_command_calls_total{command=\"set\"}", 90.0),
        ("slotwise_command_duration_seconds_bucket{command=\"set\",le=\"+Inf\"}", 90.0),
        ("slotwise_command_failed_calls_total{command=\"lpop\"}", 1.0),
        ("slotwise_errors_total{code=\"WRONGTYPE\"}", 1.0),
        ("slotwise_ready", 1.0),
    ] {
        assert_eq!(total(&page, sample), value, "{sample} in {page}");
    }
    assert!(total(&page, "slotwise_worker_keys{worker=\"2\"}") > 0.0);
    let dataset = total(&page, "slotwise_memory_used_bytes{part=\"dataset\"}");
    assert_eq!(dataset.to_string(), server.info("used_memory_dataset"));
}

#[test]
fn a_client_cannot_forge_a_metric() {
    let (server, port) = watched(Server::slotwise());
    let forgery = "MINE\"} 1\nforged 1";
    server.client().call_args(&["EVAL", "return redis.error_reply(ARGV[1])", "0", forgery]);
    server.client().call_args(&[forgery]);
    let page = page_where(&port, |page| total(page, "slotwise_errors_total") == 2.0);
    assert!(page.contains("{code=\"MINE\"} 1\n") && !page.contains("forged"), "{page}");
}

#[test]
fn a_cluster_node_counts_bus_messages_and_is_ready_while_the_cluster_is_up() {
    let (server, port) = watched(Cluster::node(Kind::Slotwise));
    await_probe(&port, 503, "the cluster is down");
    server.ok("CLUSTER ADDSLOTSRANGE 0 16383");
    await_probe(&port, 200, "ready");
    let other = Cluster::node(Kind::Slotwise).start();
    other.ok(&format!("CLUSTER MEET 127.0.0.1 {}", server.port()));
    let meetings = "slotwise_bus_messages_total{type=\"meet\",direction=\"received\"}";
    page_where(&port, |page| total(page, meetings) > 0.0);
    eventually("only the asker is a client", || server.info("connected_clients") == "1");
    server.ok("CLUSTER DELSLOTS 0");
    await_probe(&port, 503, "the cluster is down");
}

#[test]
fn a_replica_is_ready_while_it_is_in_sync() {
    let (mut master, (replica, port)) = (Server::slotwise().start(), watched(Server::slotwise()));
    replica.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
    eventually("it is in sync", || replica.info("master_link_status") == "up");
    await_probe(&port, 200, "ready");
    master.kill();
    await_probe(&port, 503, "not in sync");
}

#[test]
fn a_node_is_not_ready_while_it_loads() {
    let (mut server, port) = watched(Server::slotwise());
    server.client().pipeline(["DEBUG POPULATE 2000", "SAVE"]);
    server.kill();
    server.set_flag("key-load-delay", 100_000);
    let _loading = Process::spawn(&mut server.command());
    await_probe(&port, 503, "loading");
    page_where(&port, |page| total(page, "slotwise_loading") == 1.0);
}

#[test]
fn metrics_come_while_a_script_is_busy_and_while_every_thread_is_stuck() {
    let (server, port) = watched(Cluster::node(Kind::Slotwise).set("busy-reply-threshold", 10));
    server.ok("CLUSTER ADDSLOTSRANGE 0 16383");
    await_probe(&port, 200, "ready");
    let mut client = server.client();
    client.ok("SET a v");
    page_where(&port, |page| total(page, "slotwise_worker_keys{") == 1.0);

    client.write(&encode(&["EVAL", "while true do end", "1", "a"]));
    page_where(&port, |page| total(page, "slotwise_script_busy") == 1.0);
    server.ok("SCRIPT KILL");
    client.read();
    page_where(&port, |page| total(page, "slotwise_metrics_lag_seconds") == 0.0);

    client.send("DEBUG SLEEP 1000");
    let page = page_where(&port, |page| total(page, "slotwise_metrics_lag_seconds") > 0.5);
    assert!(total(&page, "slotwise_worker_silence_seconds") > 0.5);
    assert_eq!(total(&page, "slotwise_worker_keys{"), 1.0);
}

#[test]
fn bad_slow_and_many_requests_harm_nothing() {
    let (server, port) = watched(Server::slotwise());
    let oversized = format!("GET /metrics HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(50_000));
    for (request, status) in [
        (oversized.as_bytes(), 431),
        (b"*1\r\n$4\r\nPING\r\n", 400),
        (b"\xff\0\n", 400),
        (b"POST /metrics HTTP/1.1\r\n\r\n", 405),
        (b"GET /other HTTP/1.1\r\n\r\n", 404),
    ] {
        assert_eq!(exchange(&port, request).unwrap().0, status);
    }
    let beginnings = ["", "GET /met", "GET /metrics HTTP/1.1\r\n\r\n"].into_iter().cycle();
    let idlers = beginnings.take(90).map(|beginning| {
        let mut stream = connect(&port).unwrap();
        stream.write_all(beginning.as_bytes()).unwrap();
        stream
    });
    let idlers: Vec<_> = idlers.collect();
    assert_eq!(get(&port, "/ready").unwrap(), (200, "ready\n".into()));
    assert_eq!(idlers[0].peek(&mut [0]).unwrap(), 0, "the oldest has been put out");
    assert_eq!(server.call("PING"), "PONG");
}
