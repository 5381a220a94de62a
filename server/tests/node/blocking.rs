//! Blocking commands, with their clients and keys spread over four workers.

use std::collections::BTreeSet;
use std::net::Shutdown;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::{Client, Cluster, Kind, Server, Value, eventually};

fn start() -> Server {
    Server::slotwise().workers(4).start()
}

/// A new client, once it waits in `command`.
fn blocked(server: &Server, command: &str) -> Client {
    let count = || server.info("blocked_clients").parse::<usize>().unwrap();
    let (earlier, mut client) = (count(), server.client());
    client.send(command);
    eventually("the client blocks", || count() == earlier + 1);
    client
}

#[test]
fn clients_are_served_in_the_order_in_which_they_blocked() {
    let server = start();
    let mut clients: Vec<_> =
        (0..9).map(|number| blocked(&server, &format!("BLPOP other:{number} jobs 0"))).collect();
    assert_eq!(server.call("RPUSH jobs 0 1 2 3 4 5 6 7 8 9"), 10);
    for (number, client) in clients.iter_mut().enumerate() {
        assert_eq!(client.read().texts(), ["jobs", &number.to_string()]);
    }
    assert_eq!(server.call("LRANGE jobs 0 -1").texts(), ["9"]);
    assert_eq!(server.info("total_blocking_keys"), "0");
}

#[test]
fn a_blocked_client_comes_before_the_next_command_but_after_a_whole_transaction() {
    for kind in [Kind::Slotwise, Kind::Redis] {
        let server = Server::of(kind).workers(4).start();
        let mut waiter = blocked(&server, "BLPOP jobs 0");
        let replies = server.client().pipeline(["MULTI", "RPUSH jobs a", "LPOP jobs", "EXEC"]);
        assert_eq!(replies[3].items()[1], "a");
        assert_eq!(server.client().pipeline(["RPUSH jobs b", "LPOP jobs"])[1], Value::Nil);
        assert_eq!(waiter.read().texts(), ["jobs", "b"]);
    }
}

#[test]
fn a_move_wakes_those_who_wait_for_its_destination() {
    let server = start();
    let mut movers: Vec<_> = (0..6)
        .map(|at| blocked(&server, &format!("BLMOVE s{at} s{} LEFT LEFT 0", at + 1)))
        .collect();
    let mut last = blocked(&server, "BRPOP s6 0");
    assert_eq!(server.call("LPUSH s0 baton"), 1);
    movers.iter_mut().for_each(|mover| assert_eq!(mover.read(), "baton"));
    assert_eq!(last.read().texts(), ["s6", "baton"]);
    assert_eq!(server.call("DBSIZE"), 0);
}

#[test]
fn a_client_that_has_hung_up_takes_nothing_with_it() {
    let (server, rounds) = (start(), 50);
    let mut pusher = server.client();
    for round in 0..rounds {
        // Closing would not do: a child that another test is just spawning shares the socket.
        blocked(&server, &format!("BLPOP jobs:{round} 0"))
            .stream()
            .shutdown(Shutdown::Both)
            .unwrap();
        assert_eq!(pusher.call(&format!("RPUSH jobs:{round} job")), 1);
        eventually("the server notices", || pusher.info("blocked_clients") == "0");
    }
    assert_eq!(pusher.call("DBSIZE"), rounds);
    assert_eq!(pusher.info("total_blocking_keys"), "0");
}

#[test]
fn every_element_is_delivered_once_while_timeouts_race_with_pushes() {
    const JOBS: usize = 2000;
    let server = start();
    let consume = || {
        let (mut client, mut jobs) = (server.client(), Vec::new());
        loop {
            match client.call("BLPOP a b c d end 0.001") {
                Value::NilArray => {}
                popped if popped.items()[0] == "end" => return jobs,
                popped => jobs.push(popped.items()[1].text().to_owned()),
            }
        }
    };
    let jobs = thread::scope(|scope| {
        let (consumers, mut producer) = ([(); 4].map(|()| scope.spawn(consume)), server.client());
        for (job, queue) in (0..JOBS).zip(["a", "b", "c", "d"].iter().cycle()) {
            producer.call(&format!("RPUSH {queue} {job}"));
        }
        eventually("the queues are empty", || producer.call("DBSIZE") == 0);
        producer.call("RPUSH end 1 2 3 4");
        consumers.map(|consumer| consumer.join().unwrap()).concat()
    });
    assert_eq!((jobs.len(), BTreeSet::from_iter(jobs).len()), (JOBS, JOBS));
}

#[test]
fn a_timeout_never_comes_early_and_later_requests_wait_for_it() {
    let (server, started) = (start(), Instant::now());
    let replies = server.client().pipeline(["BZPOPMIN none 0.05", "PING"]);
    assert!(started.elapsed() >= Duration::from_millis(50));
    assert_eq!(replies, [Value::NilArray, Value::Status("PONG".into())]);
    assert_eq!(server.info("total_blocking_keys"), "0");
}

#[test]
fn only_a_value_of_the_right_kind_wakes_a_client_however_it_arrives() {
    let server = start();
    for arrival in
        [&["RPUSH from a", "RENAME from to"][..], &["SELECT 1", "RPUSH to a", "SWAPDB 0 1"]]
    {
        let mut waiter = blocked(&server, "BLPOP to 0");
        server.client().pipeline(["SET to string", "DEL to", "ZADD to 1 a", "FLUSHALL"]);
        server.client().pipeline(arrival);
        assert_eq!(waiter.read().texts(), ["to", "a"]);
    }
}

#[test]
fn client_unblock_ends_a_pop_or_a_wait() {
    let server = start();
    let mut client = server.client();
    let id = client.call("CLIENT ID").integer();
    assert_eq!(server.call(&format!("CLIENT UNBLOCK {id}")), 0);
    let error = Value::Error("UNBLOCKED client unblocked via CLIENT UNBLOCK".into());
    for (command, reason, reply) in [
        ("BLPOP a 0", "TIMEOUT", Value::NilArray),
        ("BLPOP a 0", "ERROR", error.clone()),
        ("WAIT 1 0", "TIMEOUT", Value::Integer(0)),
        ("WAIT 1 0", "ERROR", error),
    ] {
        client.send(command);
        eventually("the client blocks", || server.info("blocked_clients") == "1");
        assert_eq!(server.call(&format!("CLIENT UNBLOCK {id} {reason}")), 1);
        assert_eq!(client.read(), reply);
    }
}

#[test]
fn a_master_that_becomes_a_replica_releases_its_blocked_clients() {
    let (server, master) = (start(), start());
    let mut waiter = blocked(&server, "BLPOP a 0");
    server.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
    assert!(waiter.read().is_error("UNBLOCKED force unblock"));
}

#[test]
fn a_client_follows_its_slot_to_another_node() {
    let cluster = Cluster::of(&[Kind::Slotwise; 2]).start();
    let [source, target] = [&cluster.nodes[0], &cluster.nodes[1]];
    let mut waiter = blocked(source, "BLPOP b 0");
    let handover = format!("CLUSTER SETSLOT 3300 NODE {}", target.id());
    [target, source].iter().for_each(|node| node.ok(&handover));
    assert_eq!(waiter.read().error(), format!("MOVED 3300 {}", target.address()));
}

#[test]
fn a_client_that_is_killed_loses_no_element() {
    let server = start();
    for _ in 0..8 {
        let (mut victim, earlier) = (server.client(), server.call("LLEN queue").integer());
        let kill = format!("CLIENT KILL ID {}", victim.call("CLIENT ID").integer());
        victim.send("BLPOP fresh 0");
        eventually("the client blocks", || server.info("blocked_clients") == "1");
        server.client().pipeline(["MULTI", &kill, "RPUSH fresh job", "EXEC"]);
        let delivered = i64::from(victim.try_read().is_ok());
        server.call("LMOVE fresh queue LEFT LEFT");
        assert_eq!(delivered + server.call("LLEN queue").integer() - earlier, 1);
    }
}

#[test]
fn a_script_that_evicts_a_watched_stream_on_its_way_in_can_be_suspended() {
    let server = Server::slotwise().workers(2).set("maxmemory-policy", "volatile-lru").start();
    let mut client = server.client();
    client.pipeline(["XADD a * f v", "EXPIRE a 1000", "SET b 1"]);
    let _reader = blocked(&server, "XREAD BLOCK 0 STREAMS a $");
    let used: usize = server.info("used_memory").parse().unwrap();
    client.ok(&format!("CONFIG SET maxmemory {} hz 1", used + 200_000));
    client.call("SETRANGE b 1000000 x");
    assert_eq!(client.call_args(&["EVAL", "for i = 1, 3e6 do end return 1", "1", "b"]), 1);
    assert_eq!(client.call("EXISTS a"), 0);
}
