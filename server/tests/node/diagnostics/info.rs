//! INFO and MEMORY.

use std::collections::BTreeSet;

use crate::support::{Kind, Server, eventually, field};

fn number(server: &Server, name: &str) -> f64 {
    server.info(name).parse().unwrap_or_else(|_| panic!("INFO has no number {name}"))
}

#[test]
fn sections_and_fields_have_the_names_that_redis_or_valkey_gives_them() {
    let names = |kind, request| -> BTreeSet<_> {
        let reply = Server::of(kind).start().call(request);
        reply.text().lines().map(|line| line.split(':').next().unwrap().to_owned()).collect()
    };
    let (ours, redis) = (names(Kind::Slotwise, "INFO"), names(Kind::Redis, "INFO"));
    let valkey = names(Kind::Valkey, "INFO");
    assert!(redis.iter().filter(|name| name.starts_with('#')).all(|name| ours.contains(name)));
    let own: Vec<_> =
        ours.iter().filter(|it| !redis.contains(*it) && !valkey.contains(*it)).collect();
    assert_eq!(own, ["rdb_last_cut_usec", "rdb_longest_step_usec", "slotwise_version", "workers"]);
}

#[test]
fn the_peak_and_the_freeing_of_flushed_keys_are_counted() {
    let server = Server::slotwise().start();
    server.client().pipeline(["DEBUG POPULATE 20000 key 100", "FLUSHALL ASYNC"]);
    eventually("the keys are freed", || server.info("lazyfree_pending_objects") == "0");
    assert_eq!(server.info("lazyfreed_objects"), "20000");
    assert!(number(&server, "used_memory_peak") > 2e6 && number(&server, "used_memory") < 1e6);
}

#[test]
fn scripts_and_functions_are_counted() {
    let server = Server::slotwise().start();
    let library = "#!lua name=one\nredis.register_function('f', function() return 1 end)";
    server.client().call_args(&["FUNCTION", "LOAD", library]);
    server.client().pipeline(["EVAL return(1) 0", "FCALL f 0"]);
    for name in ["number_of_cached_scripts", "number_of_functions", "number_of_libraries"] {
        assert_eq!(server.info(name), "1", "{name}");
    }
    for part in ["lua", "vm_functions", "functions", "scripts_eval"] {
        assert!(number(&server, &format!("used_memory_{part}")) > 0.0, "{part}");
    }
}

#[test]
fn rates_follow_the_traffic() {
    let server = Server::slotwise().workers(1).start();
    let rates =
        ["ops_per_sec", "input_kbps", "output_kbps"].map(|it| format!("instantaneous_{it}"));
    eventually("there are rates", || rates.iter().all(|rate| number(&server, rate) > 0.0));
}

#[test]
fn info_works_under_the_locks_of_a_transaction_or_a_script() {
    let server = Server::slotwise().workers(4).start();
    let replies = server.client().pipeline(["MULTI", "MSET a 1 b 2", "INFO keyspace", "EXEC"]);
    let from_script = server.call("EVAL return(redis.call('info','keyspace')) 0");
    for reply in [&replies[3].items()[1], &from_script] {
        assert_eq!(field(reply.text(), "db0"), Some("keys=2,expires=0,avg_ttl=0"));
    }
}

#[test]
fn memory_stats_add_up_and_agree_with_info() {
    let server = Server::slotwise().start();
    server.ok("DEBUG POPULATE 1000");
    let stats = server.call("MEMORY STATS");
    let size = |name| stats.get(name).integer();
    assert_eq!(size("keys.count"), 1000);
    assert_eq!(size("dataset.bytes").to_string(), server.info("used_memory_dataset"));
    assert_eq!(size("dataset.bytes") + size("overhead.total"), size("total.allocated"));
    assert!(size("allocator.active") >= size("allocator.allocated"));
    assert!(server.call("MEMORY DOCTOR").text().contains("are in use"));
    assert!(server.call("MEMORY MALLOC-STATS").text().contains("mimalloc_version"));
    server.ok("MEMORY PURGE");
    assert_eq!(server.call("DBSIZE"), 1000);
}
