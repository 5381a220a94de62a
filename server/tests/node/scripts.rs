//! Scripts among several workers. The language and its libraries are tested in their own crate.

use std::thread;

use slotwise_protocol::Slot;

use crate::support::{Client, Cluster, Kind, Server, Value, encode, eventually};

const WORKERS: usize = 4;
const ENDLESS: &str = "while true do end";
const LIBRARY: &str = "#!lua name=counters
    redis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)";

fn start() -> Server {
    Server::slotwise().workers(WORKERS).start()
}

fn key_on(worker: usize) -> String {
    let mut keys = (0..).map(|number| format!("key:{number}"));
    keys.find(|key| Slot::of_key(key.as_bytes()).index() % WORKERS == worker).unwrap()
}

fn request(script: &str, keys: &[&str], args: &[&str]) -> Vec<u8> {
    encode(&[&["EVAL", script, &keys.len().to_string()], keys, args].concat())
}

fn eval(client: &mut Client, script: &str, keys: &[&str], args: &[&str]) -> Value {
    client.write(&request(script, keys, args));
    client.read()
}

/// Starts a script, and returns its client once it runs.
fn launch(server: &Server, script: &str, keys: &[&str]) -> Client {
    let (mut listener, mut client) = (server.client(), server.client());
    listener.call("SUBSCRIBE started");
    client.write(&request(&format!("redis.call('PUBLISH', 'started', '') {script}"), keys, &[]));
    listener.read();
    client
}

#[test]
fn a_long_script_holds_up_only_the_shards_of_its_keys() {
    let server = Server::slotwise().workers(WORKERS).set("busy-reply-threshold", 0).start();
    let (own, mut parked) = (key_on(0), server.client());
    let mut runner = launch(&server, ENDLESS, &[&own]);
    parked.send(&format!("INCR {own}"));
    for mut client in (0..2 * WORKERS).map(|_| server.client()) {
        for key in (1..WORKERS).map(key_on) {
            client.ok(&format!("SET {key} v"));
            assert_eq!(eval(&mut client, "return redis.call('GET', KEYS[1])", &[&key], &[]), "v");
        }
    }
    let mut admin = server.client();
    admin.send("CONFIG SET busy-reply-threshold 1");
    assert!(parked.read().is_error("BUSY"));
    server.ok("SCRIPT KILL");
    assert!(runner.read().error().contains("Script killed by user"));
    assert_eq!(admin.read(), "OK");
    assert_eq!(parked.call(&format!("INCR {own}")), 1);
}

#[test]
fn a_busy_script_that_has_written_ends_only_with_the_node() {
    for kind in [Kind::Redis, Kind::Slotwise] {
        let mut server = Server::of(kind).workers(1).set("busy-reply-threshold", 10).start();
        assert!(server.call("SCRIPT KILL").is_error("NOTBUSY"));
        let mut runner = server.client();
        runner.write(&request(&format!("redis.call('SET', KEYS[1], 1) {ENDLESS}"), &["k"], &[]));
        eventually("the node is busy", || server.call("PING").is_error("BUSY"));
        assert!(server.call("SCRIPT KILL").is_error("UNKILLABLE"));
        assert!(server.call("SHUTDOWN").is_error("BUSY"));
        server.client().send("SHUTDOWN NOSAVE");
        assert!(server.wait().success());
    }
}

#[test]
fn a_transaction_outlasts_its_suspended_script_and_its_client() {
    let server = start();
    let slow = "for i = 1, 3e6 do end return redis.call('INCR', KEYS[1])";
    let transaction =
        [encode(&["MULTI"]), request(slow, &["a"], &[]), encode(&["INCR", "b"]), encode(&["EXEC"])]
            .concat();
    let mut client = server.client();
    client.write(&transaction);
    let replies = [(); 4].map(|()| client.read());
    assert_eq!(replies[3], Value::Array(vec![Value::Integer(1); 2]));

    client.write(&transaction);
    drop(client);
    eventually("the second one has run", || {
        let values = server.call("MGET a b");
        assert_eq!(values.items()[0], values.items()[1]);
        values.items()[0] == "2"
    });
}

#[test]
fn scripts_that_are_known_to_stray_stay_atomic_crosswise() {
    const RUNS: usize = 150;
    const SCRIPT: &str = "return redis.call('INCR', KEYS[1]) - redis.call('INCR', ARGV[1])";
    let (server, keys) = (start(), Vec::from_iter((0..WORKERS).map(key_on)));
    let pairs = || keys.iter().zip(keys.iter().rev());
    let mut clients = Vec::from_iter(pairs().map(|(own, other)| {
        let mut client = server.client();
        assert_eq!(eval(&mut client, SCRIPT, &[own], &[other]), 0);
        client
    }));
    thread::scope(|scope| {
        for ((own, other), client) in pairs().zip(&mut clients) {
            scope.spawn(move || {
                (1..RUNS).for_each(|_| assert_eq!(eval(client, SCRIPT, &[own], &[other]), 0));
            });
        }
    });
    keys.iter()
        .for_each(|key| assert_eq!(server.call(&format!("GET {key}")), &*(2 * RUNS).to_string()));
}

#[test]
fn two_scripts_that_each_need_the_others_shard_after_writing_both_finish() {
    let script = "redis.call('INCR', KEYS[1])
        if ARGV[1] then
            while tonumber(redis.call('TIME')[1]) < tonumber(ARGV[2]) do end
            redis.call('INCR', ARGV[1])
        end";
    let (server, keys) = (start(), [0, 1].map(key_on));
    let mut clients = [server.client(), server.client()];
    eval(&mut clients[0], script, &["tame"], &[]);
    let meeting = (server.call("TIME").items()[0].text().parse::<u64>().unwrap() + 2).to_string();
    for (at, client) in clients.iter_mut().enumerate() {
        client.write(&request(script, &[&keys[at]], &[&keys[1 - at], &meeting]));
    }
    clients.iter_mut().for_each(|client| assert_eq!(client.read(), Value::Nil));
    assert_eq!(server.call(&format!("MGET {}", keys.join(" "))).texts(), ["2", "2"]);
}

#[test]
fn a_script_can_ask_about_the_node_and_wakes_blocked_clients_only_at_its_end() {
    let server = start();
    let (mut waiter, mut client) = (server.client(), server.client());
    waiter.send("BLPOP jobs 0");
    eventually("the client blocks", || server.info("blocked_clients") == "1");
    let script = "redis.call('RPUSH', 'jobs', 'a')
        local info = redis.call('INFO', 'clients')
        local length = redis.call('LLEN', 'jobs')
        redis.call('SELECT', 5)
        redis.call('SET', 'elsewhere', 1)
        return {string.match(info, 'blocked_clients:(%d)'), tostring(length)}";
    assert_eq!(eval(&mut client, script, &[], &[]).texts(), ["1", "1"]);
    assert_eq!(waiter.read().texts(), ["jobs", "a"]);
    assert_eq!(
        client.pipeline(["DBSIZE", "SELECT 5", "DBSIZE"])[..],
        [Value::Integer(0), Value::Status("OK".into()), Value::Integer(1)]
    );
}

#[test]
fn a_script_that_passes_its_memory_limit_fails_alone() {
    let server = Server::slotwise().set("script-memory-limit", "4mb").start();
    let mut client = server.client();
    let hoarder = "local all = {} for i = 1, 1e9 do all[i] = tostring(i) end";
    assert!(eval(&mut client, hoarder, &[], &[]).error().contains("memory"));
    assert_eq!(eval(&mut client, "return 1", &[], &[]), 1);
}

#[test]
fn effects_and_libraries_reach_replicas_of_both_kinds_and_survive_a_restart() {
    for (of_master, of_replica) in [(Kind::Slotwise, Kind::Redis), (Kind::Redis, Kind::Slotwise)] {
        let master = Server::of(of_master).workers(WORKERS).start();
        let mut client = master.client();
        client.call_args(&["FUNCTION", "LOAD", LIBRARY]);
        let mut replica =
            Server::of(of_replica).set("replicaof", format!("127.0.0.1 {}", master.port())).start();
        eventually("the replica is online", || client.call("WAIT 1 10") == 1);
        client.call_args(&[
            "FUNCTION",
            "LOAD",
            &LIBRARY.replace("counters", "more").replace("bump", "raise"),
        ]);
        eval(
            &mut client,
            "redis.call('SET', KEYS[1], math.random()) redis.call('SADD', 's', 1, 2) redis.call('SPOP', 's')",
            &["k"],
            &[],
        );
        assert_eq!(client.call("FCALL bump 1 n"), 1);
        assert_eq!(client.call("WAIT 1 0"), 1);
        assert_eq!(replica.call("DEBUG DIGEST"), master.call("DEBUG DIGEST"));

        replica.ok("SAVE");
        replica.set_flag("replicaof", "no one");
        replica.restart();
        assert_eq!(
            replica.client().pipeline(["FCALL bump 1 n", "FCALL raise 1 n"]),
            [Value::Integer(2), Value::Integer(3)]
        );
    }
}

#[test]
fn in_a_cluster_a_script_is_redirected_by_its_keys_and_kept_to_its_node() {
    for kind in [Kind::Redis, Kind::Slotwise] {
        let cluster = Cluster::of(&[kind; 2]).start();
        let (mut client, foreign) = (cluster.nodes[0].client(), cluster.key_on(1));
        let local = Vec::from_iter(cluster.keys_on(0).take(2));
        let script = "return redis.call('INCR', ARGV[1])";
        assert!(client.call(&format!("EVALSHA {} 1 {foreign}", "0".repeat(40))).is_error("MOVED"));
        assert!(
            eval(&mut client, script, &[&local[0]], &[&foreign]).error().contains("non local key")
        );
        assert_eq!(eval(&mut client, script, &[&local[0]], &[&local[1]]), 1);
        let strict = format!("#!lua\n{script}");
        assert!(
            eval(&mut client, &strict, &[&local[0]], &[&local[1]]).error().contains("same slot")
        );
    }
}

#[test]
fn a_script_that_has_published_is_not_started_again() {
    let server = Server::slotwise().workers(WORKERS).set("busy-reply-threshold", 0).start();
    let (own, taken, mut listener) = (key_on(0), key_on(1), server.client());
    listener.call("SUBSCRIBE news");
    let _holder = launch(&server, "for i = 1, 1e7 do end", &[&taken]);
    let script = "redis.call('PUBLISH', 'news', 'once') return redis.call('EXISTS', ARGV[1])";
    assert_eq!(eval(&mut server.client(), script, &[&own], &[&taken]), 0);
    server.call("PUBLISH news end");
    assert_eq!([(); 2].map(|()| listener.read().items()[2].clone()), ["once", "end"]);
}

#[test]
fn a_pause_does_not_change_what_a_running_script_does_with_an_expired_key() {
    let (server, replica) = (start(), Server::of(Kind::Redis).start());
    replica.ok(&format!("REPLICAOF 127.0.0.1 {}", server.port()));
    eventually("the replica has synced", || replica.info("master_link_status") == "up");
    server.client().pipeline(["DEBUG SET-ACTIVE-EXPIRE 0", "SET count 10 PX 1"]);
    eventually("the key has expired", || {
        replica.call("DBSIZE") == 1 && replica.call("TTL count") == -2
    });
    let slow = "for i = 1, 1e7 do end return redis.call('INCR', KEYS[1])";
    let mut runner = launch(&server, slow, &["count"]);
    server.ok("CLIENT PAUSE 100000 WRITE");
    assert_eq!(runner.read(), 1);
    eventually("the replica agrees", || replica.call("GET count") == "1");
}

#[test]
fn a_script_gets_its_info_while_a_snapshot_waits_for_its_locks() {
    let server = start();
    let mut runner = launch(&server, "for i = 1, 1e7 do end return redis.call('INFO')", &["k"]);
    server.client().send("BGSAVE");
    assert!(runner.read().text().contains("connected_clients"));
}
