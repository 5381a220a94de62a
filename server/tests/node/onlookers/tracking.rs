use std::thread;

use super::on_both;
use crate::support::{Client, Server, Value, eventually};

fn tracking(server: &Server, options: &str) -> Client {
    let mut client = server.client();
    client.call("HELLO 3");
    client.ok(format!("CLIENT TRACKING ON {options}").trim());
    client
}

#[track_caller]
fn expect_stale(client: &mut Client, keys: &[&str]) {
    let message = client.read();
    assert!(matches!(&message, Value::Push(parts) if parts[0] == "invalidate"), "{message:?}");
    assert_eq!(message.items()[1].texts(), keys);
}

#[test]
fn a_key_that_was_read_is_invalidated_once_by_a_write_an_expiry_or_a_flush() {
    on_both(|server| {
        let mut cache = tracking(server, "");
        cache.call("MGET a b");
        server.client().pipeline(["SET unread 1", "SET a 1", "SET a 2", "SET b 1"]);
        expect_stale(&mut cache, &["a"]);
        expect_stale(&mut cache, &["b"]);

        cache.pipeline(["MULTI", "SET c 1 PX 20", "GET c", "EXEC"]);
        expect_stale(&mut cache, &["c"]);
        cache.call("GET a");
        server.ok("FLUSHALL");
        assert_eq!(cache.read().items()[1], Value::Null);
        assert_eq!(server.info("tracking_total_keys"), "0");
    });
}

#[test]
fn options_choose_which_reads_and_writes_count() {
    on_both(|server| {
        let mut opted_in = tracking(server, "OPTIN");
        opted_in.pipeline(["GET a", "CLIENT CACHING YES", "GET b", "GET a"]);
        let mut opted_out = tracking(server, "OPTOUT NOLOOP");
        opted_out.pipeline(["CLIENT CACHING NO", "GET a", "GET b", "GET own", "SET own 1"]);
        let mut broadcast = tracking(server, "BCAST PREFIX p: PREFIX q:");
        server.ok("MSET a 1 b 1 p:1 1 p:2 1");
        expect_stale(&mut opted_in, &["b"]);
        expect_stale(&mut opted_out, &["b"]);
        expect_stale(&mut broadcast, &["p:1", "p:2"]);
        assert!(broadcast.call("CLIENT TRACKING ON BCAST PREFIX p").error().contains("overlaps"));
    });
}

#[test]
fn invalidations_follow_a_redirect_until_it_breaks() {
    on_both(|server| {
        let mut listener = server.client();
        let id = listener.call("CLIENT ID").integer();
        listener.call("SUBSCRIBE __redis__:invalidate");
        let mut cache = tracking(server, &format!("REDIRECT {id}"));
        assert!(cache.call("CLIENT TRACKING ON REDIRECT 9999").error().contains("does not exist"));
        cache.call("MGET a b");
        server.ok("SET a 1");
        assert_eq!(listener.read().items()[2].texts(), ["a"]);

        assert_eq!(server.call(&format!("CLIENT KILL ID {id}")), 1);
        server.ok("SET b 1");
        assert_eq!(cache.read().items()[0], "tracking-redir-broken");
        assert_eq!(
            cache.call("CLIENT TRACKINGINFO").get("flags").texts(),
            ["on", "broken_redirect"]
        );
    });
}

#[test]
fn the_table_of_tracked_keys_keeps_to_its_limit() {
    on_both(|server| {
        let mut cache = tracking(server, "");
        cache.pipeline((0..50).map(|key| format!("GET {key}")));
        server.ok("CONFIG SET tracking-table-max-keys 10");
        (0..40).for_each(|_| assert_eq!(cache.read().items()[0], "invalidate"));
        eventually("ten keys are left", || server.info("tracking_total_keys") == "10");
        assert_eq!(cache.call("PING"), "PONG");
    });
}

/// An invalidation that overtook the reply it refers to would leave the cache stale for good, and
/// this loop waiting.
#[test]
fn a_cache_under_concurrent_writes_ends_with_the_last_value() {
    const WRITES: usize = 2000;
    let server = Server::slotwise().workers(4).start();
    let mut caches: Vec<_> = (0..4).map(|_| tracking(&server, "")).collect();
    thread::scope(|scope| {
        for cache in &mut caches {
            scope.spawn(|| {
                while cache.call("GET counter") != &*WRITES.to_string() {
                    expect_stale(cache, &["counter"]);
                }
            });
        }
        let mut writer = server.client();
        (0..WRITES).for_each(|_| _ = writer.call("INCR counter"));
    });
}

#[test]
fn a_redirection_takes_effect_within_its_transaction() {
    on_both(|server| {
        let (mut reader, mut listener) = (server.client(), server.client());
        let redirect =
            format!("CLIENT TRACKING ON REDIRECT {}", listener.call("CLIENT ID").integer());
        listener.call("SUBSCRIBE __redis__:invalidate");
        reader.pipeline(["MULTI", &redirect, "GET k", "EXEC"]);
        server.ok("SET k 1");
        assert_eq!(listener.read().items()[2].texts(), ["k"]);
    });
}
