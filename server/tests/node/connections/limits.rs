//! What makes the server turn a client away or cut it off.

use std::io::Write;

use crate::support::{Server, eventually};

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
