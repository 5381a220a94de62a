//! `maxmemory`, as one budget for four workers.

use crate::support::{Client, Kind, Server, eventually};

const LIMIT: usize = 24 << 20;
const VALUE_BYTES: usize = 1000;

fn start(policy: &str) -> Server {
    Server::slotwise().workers(4).set("maxmemory", LIMIT).set("maxmemory-policy", policy).start()
}

fn number(server: &Server, field: &str) -> usize {
    server.info(field).parse().unwrap()
}

/// Writes about 100 KB under new keys.
fn write_batch(client: &mut Client, prefix: &str, batch: usize) {
    let value = "v".repeat(VALUE_BYTES);
    let replies = client.pipeline((0..100).map(|key| format!("SET {prefix}{batch}:{key} {value}")));
    assert!(replies.iter().all(|reply| *reply == "OK"), "{replies:?}");
}

#[test]
fn five_times_the_limit_fits_in_memory_and_hot_keys_stay_however_keys_are_spread() {
    for policy in ["allkeys-lru", "allkeys-lfu", "allkeys-lrfu"] {
        let server = start(policy);
        let (mut client, hot) =
            (server.client(), Vec::from_iter((0..50).map(|key| format!("hot:{key}"))));
        client.pipeline(hot.iter().map(|key| format!("SET {key} v")));
        let (read_hot, resident) =
            (format!("EXISTS {}", hot.join(" ")), number(&server, "used_memory_rss"));

        for prefix in ["even:", "{tag}:"] {
            for batch in 0..5 * LIMIT / (100 * VALUE_BYTES) {
                write_batch(&mut client, prefix, batch);
                client.call(&format!("MGET {}", hot.join(" ")));
            }
            let growth = number(&server, "used_memory_rss") - resident;
            assert!(growth <= LIMIT * 5 / 4, "{policy} {prefix} grew by {growth}");
            assert_eq!(client.call(&read_hot), 50, "{policy} {prefix}");
            assert!(number(&server, "used_memory_dataset") > LIMIT * 9 / 10);
        }
        let in_one_slot = client.call("KEYS {tag}*").items().len();
        assert!(in_one_slot * VALUE_BYTES > LIMIT * 3 / 4, "{policy} left {in_one_slot}");
    }
}

#[test]
fn an_idle_node_gives_back_the_memory_of_large_values() {
    let server = Server::slotwise().workers(4).start();
    let (mut client, at_rest) = (server.client(), number(&server, "used_memory_rss"));
    let keys = Vec::from_iter((0..100).map(|key| format!("large:{key}")));
    let value = "v".repeat(1 << 20);
    keys.iter().for_each(|key| client.ok(&format!("SET {key} {value}")));
    assert!(number(&server, "used_memory_rss") > at_rest + (100 << 20));
    assert_eq!(client.call(&format!("DEL {}", keys.join(" "))), 100);
    // A request would give the allocator its chance.
    eventually("the memory is given back", || server.process().bytes("VmRSS") < at_rest + LIMIT);
}

#[test]
fn without_a_key_to_evict_only_commands_that_add_data_are_refused() {
    for (kind, policy) in [
        (Kind::Redis, "noeviction"),
        (Kind::Slotwise, "noeviction"),
        (Kind::Slotwise, "volatile-lru"),
    ] {
        let server = Server::of(kind).workers(4).set("maxmemory-policy", policy).start();
        let mut client = server.client();
        client.ok("MSET a 1 b 2");
        client.ok("CONFIG SET maxmemory 1");
        assert_eq!(
            client.call("SET c 3").error(),
            "OOM command not allowed when used memory > 'maxmemory'."
        );
        assert_eq!(client.call("GET a"), "1");
        assert_eq!(client.call("DEL a"), 1);
        let replies = client.pipeline(["MULTI", "GET b", "EXEC"]);
        assert!(replies[1].is_error("OOM") && replies[2].is_error("EXECABORT"));
    }
}

#[test]
fn a_lower_limit_evicts_volatile_keys_unasked_and_replicas_and_subscribers_hear_of_it() {
    let master = start("volatile-ttl");
    let replica =
        Server::of(Kind::Redis).set("replicaof", format!("127.0.0.1 {}", master.port())).start();
    eventually("the replica is online", || master.call("WAIT 1 10") == 1);
    master.client().pipeline(
        (0..200).flat_map(|key| [format!("SET {key} v EX 999"), format!("SET kept:{key} v")]),
    );
    master.ok("CONFIG SET notify-keyspace-events Ee");
    let mut listener = master.client();
    listener.call("SUBSCRIBE __keyevent@0__:evicted");

    master.ok("CONFIG SET maxmemory 1");
    (0..200).for_each(|_| assert!(!listener.read().items()[2].text().starts_with("kept")));
    assert_eq!((master.call("DBSIZE").integer(), number(&master, "evicted_keys")), (200, 200));
    eventually("the replica agrees", || {
        replica.call("DEBUG DIGEST") == master.call("DEBUG DIGEST")
    });
}

#[test]
fn no_touch_keeps_reads_from_counting() {
    let server =
        Server::slotwise().set("maxmemory-policy", "allkeys-lfu").set("lfu-log-factor", 0).start();
    let mut client = server.client();
    client.pipeline(["SET k v", "CLIENT NO-TOUCH ON", "GET k", "GET k"]);
    assert_eq!(client.call("OBJECT FREQ k"), 5);
    client.pipeline(["TOUCH k", "CLIENT NO-TOUCH OFF", "GET k"]);
    assert_eq!(client.call("OBJECT FREQ k"), 7);
}
