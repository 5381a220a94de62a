//! CONFIG and INFO.

use std::fs;

use crate::support::{Server, eventually, field};

#[test]
fn flags_override_the_file_and_config_get_shows_both() {
    let server = Server::slotwise().config_file("hz 20\nmaxclients 50\n").set("hz", 30).start();
    let settings = server.call("CONFIG GET hz maxcl* protected-mode");
    let values = ["hz", "maxclients", "protected-mode"].map(|name| settings.get(name).text());
    assert_eq!((values, settings.items().len()), (["30", "50", "yes"], 6));
}

#[test]
fn config_set_changes_all_its_settings_or_none() {
    let server = Server::slotwise().workers(4).start();
    for refused in
        ["hz 50 maxclients many", "hz 50 workers 1", "hz 50 no-such-setting 1", "hz 50 hz 60"]
    {
        assert!(server.call(&format!("CONFIG SET {refused}")).is_error("ERR"), "{refused}");
        assert_eq!(server.info("hz"), "10");
    }
    let clients = [(); 4].map(|()| server.client());
    server.ok("CONFIG SET hz 50 proto-max-bulk-len 1mb");
    assert_eq!(server.info("hz"), "50");
    for (at, mut client) in clients.into_iter().enumerate() {
        assert!(client.call(&format!("SETRANGE key{at} 2000000 x")).is_error("ERR string exceeds"));
    }
}

#[test]
fn config_rewrite_keeps_comments_and_survives_a_restart() {
    let mut server = Server::slotwise().config_file("# Our own note.\nhz 20\n").start();
    server.ok("CONFIG SET hz 40 maxclients 77");
    server.ok("CONFIG REWRITE");
    let text = fs::read_to_string(server.dir().join("redis.conf")).unwrap();
    assert!(text.starts_with("# Our own note.\nhz 40\n"), "{text}");

    server.restart();
    assert_eq!([server.info("hz"), server.info("maxclients")], ["40", "77"]);
}

#[test]
fn config_rewrite_needs_a_file() {
    let reply = Server::slotwise().start().call("CONFIG REWRITE");
    assert_eq!(reply.error(), "ERR The server is running without a config file");
}

#[test]
fn info_describes_the_process() {
    let server = Server::slotwise().workers(3).start();
    assert_eq!(server.info("process_id"), server.process().pid().to_string());
    assert_eq!(server.info("tcp_port"), server.port().to_string());
    let names = ["redis_version", "slotwise_version", "redis_mode", "role", "workers"];
    let expected = ["7.2.4", env!("CARGO_PKG_VERSION"), "standalone", "master", "3"];
    assert_eq!(names.map(|name| server.info(name)), expected);

    let sections = server.call("INFO cpu CLUSTER");
    let headings: Vec<_> = sections.text().lines().filter(|it| it.starts_with('#')).collect();
    assert_eq!(headings, ["# CPU", "# Cluster"]);
}

#[test]
fn info_adds_up_the_figures_of_all_workers() {
    let server = Server::slotwise().workers(4).start();
    let mut admin = server.client();
    admin.ok("CONFIG RESETSTAT");
    let mut clients = [(); 4].map(|()| server.client());
    for (at, client) in clients.iter_mut().enumerate() {
        let script = ["SET a# text", "SETEX b# 9999 text", "GET a#", "GET c#", "GET", "INCR a#"];
        client.pipeline(script.map(|command| command.replace('#', &at.to_string())));
    }

    let info = admin.call("INFO everything");
    let value = |name| field(info.text(), name).unwrap();
    let totals =
        ["total_connections_received", "keyspace_hits", "keyspace_misses", "errorstat_ERR"];
    assert_eq!(totals.map(value), ["4", "4", "4", "count=8"]);
    // With CONFIG RESETSTAT and, as in Redis, without this INFO.
    assert_eq!(value("total_commands_processed"), "21");
    assert!(value("db0").starts_with("keys=8,expires=4,"));
    assert!(value("cmdstat_get").starts_with("calls=8,"));
    assert!(value("cmdstat_get").ends_with("rejected_calls=4,failed_calls=0"));
    assert!(value("cmdstat_incr").ends_with("rejected_calls=0,failed_calls=4"));
}

#[test]
fn used_memory_follows_the_data() {
    let server = Server::slotwise().start();
    let used = || server.info("used_memory").parse::<usize>().unwrap();
    let empty = used();
    server.ok("DEBUG POPULATE 1000 key 10000");
    assert!((10_000_000..15_000_000).contains(&(used() - empty)));
    server.ok("FLUSHALL ASYNC");
    eventually("the memory is given back", || used() < empty + 1_000_000);
}
