//! LATENCY, and INFO's percentiles.

use crate::support::{Server, Value};

#[test]
fn histograms_count_every_call_on_every_worker() {
    let server = Server::slotwise().workers(4).start();
    let mut client = server.client();
    client.pipeline((0..200).flat_map(|n| [format!("SET {n} v"), format!("GET {n}")]));
    client.pipeline(["CLIENT ID", "CLIENT GETNAME"]);
    let names = |reply: &Value| -> Vec<_> {
        reply.items().iter().step_by(2).map(|name| name.text().to_owned()).collect()
    };
    let reply = client.call("LATENCY HISTOGRAM GET nonsense client set");
    assert_eq!(names(&reply), ["client|getname", "client|id", "get", "set"]);
    for name in ["get", "set"] {
        assert_eq!(*reply.get(name).get("calls"), 200);
        assert_eq!(*reply.get(name).get("histogram_usec").items().last().unwrap(), 200);
    }
    assert_eq!(names(&client.call("LATENCY HISTOGRAM client|id")), ["client|id"]);
    client.ok("CONFIG RESETSTAT");
    assert_eq!(names(&client.call("LATENCY HISTOGRAM")), ["config|resetstat"]);
}

#[test]
fn percentiles_follow_their_settings() {
    let server = Server::slotwise().set("latency-tracking", "no").start();
    let mut client = server.client();
    client.pipeline(["CONFIG RESETSTAT", "GET a"]);
    assert!(client.call("LATENCY HISTOGRAM").items().is_empty());
    client.ok("CONFIG SET latency-tracking yes latency-tracking-info-percentiles 99.9");
    client.ok("DEBUG SLEEP 0.01");
    let figure = client.info("latency_percentiles_usec_debug");
    assert!(figure.strip_prefix("p99.9=").unwrap().parse::<f64>().unwrap() >= 10_000.0);
    assert_eq!(client.info("latency_percentiles_usec_get"), "");
}

#[test]
fn spikes_are_kept_from_the_threshold_up() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.ok("DEBUG SLEEP 0.02");
    assert!(client.call("LATENCY LATEST").items().is_empty());
    assert!(client.call("LATENCY DOCTOR").text().contains("off"));
    assert!(client.call("LATENCY GRAPH command").is_error("ERR No samples available"));

    client.ok("CONFIG SET latency-monitor-threshold 10");
    client.ok("DEBUG SLEEP 0.02");
    client.ok("CONFIG SET latency-monitor-threshold 0");
    let (latest, history) = (client.call("LATENCY LATEST"), client.call("LATENCY HISTORY command"));
    let [name, time, duration, worst] = latest.items()[0].items() else { panic!("{latest:?}") };
    assert!(*name == "command" && worst.integer() >= 20);
    assert_eq!(history.items().last().unwrap().items(), [time.clone(), duration.clone()]);
    assert!(client.call("LATENCY GRAPH command").text().contains("ms ####"));
    assert!(client.call("LATENCY DOCTOR").text().contains("SLOWLOG"));
    assert_eq!(client.call("LATENCY RESET nonsense"), 0);
    assert_eq!(client.call("LATENCY RESET COMMAND"), 1);
    assert!(client.call("LATENCY HISTORY command").items().is_empty());
}
