//! What makes the server turn a client away or cut it off.

use std::io::Write;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit, setrlimit};

use crate::support::{Server, encode, eventually};

#[test]
fn maxclients_counts_the_connections_of_all_workers() {
    let server = Server::slotwise().workers(4).start();
    let mut admin = server.client();
    eventually("no other client is left", || admin.info("connected_clients") == "1");
    admin.ok("CONFIG SET maxclients 3");
    let mut admitted = [(); 2].map(|()| server.client());
    admitted.iter_mut().for_each(|client| assert_eq!(client.call("PING"), "PONG"));

    let mut refused = server.client();
    assert_eq!(refused.read().error(), "ERR max number of clients reached");
    refused.expect_closed();
    assert_eq!(admin.info("rejected_connections"), "1");

    drop(admitted);
    eventually("their places are free", || admin.info("connected_clients") == "1");
    assert_eq!(server.call("PING"), "PONG");
}

#[test]
fn timeout_closes_an_idle_client_but_not_a_subscriber() {
    let server = Server::slotwise().start();
    let (mut subscriber, mut idle) = (server.client(), server.client());
    subscriber.call("SUBSCRIBE news");
    idle.ok("CONFIG SET timeout 1");
    idle.expect_closed();
    assert_eq!(subscriber.call("PING").texts(), ["pong", ""]);
}

#[test]
fn a_request_past_the_query_buffer_limit_closes_its_client() {
    let server = Server::slotwise().set("client-query-buffer-limit", "1mb").start();
    let mut client = server.client();
    client.write(b"*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n$4000000\r\n");
    // The server may hang up before all of it is written.
    client.stream().write_all(&vec![b'x'; 2_000_000]).ok();
    client.expect_closed();
    assert_eq!(server.info("client_query_buffer_limit_disconnections"), "1");
}

#[test]
fn unread_replies_past_the_hard_or_the_soft_limit_close_their_client() {
    for limits in ["normal 4mb 0 0", "normal 0 4mb 1"] {
        let server = Server::slotwise().set("client-output-buffer-limit", limits).start();
        let (mut admin, mut slow) = (server.client(), server.client());
        assert_eq!(admin.call("SETRANGE large 999999 x"), 1_000_000);
        slow.write(&b"GET large\r\n".repeat(64));

        eventually("the slow client is cut off", || {
            admin.info("client_output_buffer_limit_disconnections") == "1"
        });
        assert!((0..64).any(|_| slow.try_read().is_err()));
        assert_eq!(admin.call("GET large").bytes().len(), 1_000_000);
    }
}

#[test]
fn a_client_that_does_not_read_is_served_no_further_and_loses_nothing() {
    const REQUESTS: usize = 2000;
    let (server, value) = (Server::slotwise().start(), "v".repeat(1 << 20));
    let mut client = server.client();
    client.ok(&format!("SET big {value}"));
    client.write(&[encode(&["GET", "big"]).repeat(REQUESTS), encode(&["INCR", "last"])].concat());
    let served = || server.info("keyspace_hits").parse::<usize>().unwrap();
    eventually("it is behind", || served() >= 32);
    (0..200).for_each(|_| assert_eq!(server.call("EXISTS last"), 0));
    assert!(served() < REQUESTS / 10);

    (0..REQUESTS).for_each(|_| assert_eq!(client.read().bytes().len(), value.len()));
    assert_eq!(client.read(), 1);
    assert!(server.process().bytes("VmHWM") < 400 << 20);
}

#[test]
fn one_reply_does_not_grow_far_past_the_output_limit() {
    let server = Server::slotwise().set("client-output-buffer-limit", "normal 8mb 0 0").start();
    server.ok(&format!("SET big {}", "v".repeat(1 << 20)));
    for mut client in [server.client(), server.client()] {
        client.send(&format!("MGET {}", ["big"; 5000].join(" ")));
        client.expect_closed();
    }
    assert!(server.process().bytes("VmHWM") < 400 << 20);
}

#[test]
fn maxmemory_clients_closes_the_largest_client_that_may_be_closed() {
    let server = Server::slotwise().start();
    let queue = |megabytes: usize, first: &str| {
        let mut client = server.client();
        client.pipeline([first, "MULTI", &format!("SET k {}", "v".repeat(megabytes << 20))]);
        client
    };
    let mut clients = [queue(4, "CLIENT NO-EVICT ON"), queue(3, "PING"), queue(1, "PING")];
    server.ok("CONFIG SET maxmemory-clients 6mb");
    clients[1].expect_closed();
    [0, 2].iter().for_each(|&at| assert_eq!(clients[at].call("EXEC").items().len(), 1));
    assert_eq!(server.info("evicted_clients"), "1");
}

#[test]
fn ten_thousand_idle_connections_take_under_40_mb() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let server = Server::slotwise().set("maxclients", 10_100).start();
    let at_rest = server.process().bytes("VmRSS");
    let mut clients = Vec::from_iter((0..10_000).map(|_| server.client()));
    clients.iter_mut().for_each(|client| assert_eq!(client.call("PING"), "PONG"));
    let growth = server.process().bytes("VmRSS") - at_rest;
    println!("they take {growth} bytes");
    assert!(growth < 40_000_000);
}

#[test]
fn running_out_of_descriptors_harms_no_client_that_is_connected() {
    let server = Server::slotwise().start();
    let (mut client, pid) = (server.client(), Pid::from_raw(server.process().pid().cast_signed()));
    client.ok("SET k v");
    let open =
        std::fs::read_dir(format!("/proc/{}/fd", server.process().pid())).unwrap().count() as u64;
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(open + 4), maximum: Some(open + 4) })
        .unwrap();
    // The ring has noted the limit that held when it began to accept.
    client.call_args(&["CONFIG", "SET", "bind", "127.0.0.1 -127.0.0.2"]);

    let mut crowd = Vec::from_iter((0..30).map(|_| server.client()));
    eventually("the node runs short", || server.log().contains("Cannot accept a client"));
    assert_eq!(client.call("GET k"), "v");
    let mut last = crowd.pop().unwrap();
    drop(crowd);
    assert_eq!(last.call("GET k"), "v");
}
