//! Clients that hang up, are killed, or do not read what they ask for.

use std::io::Write;
use std::net::Shutdown;

use crate::support::{Client, Server, Value, encode, eventually};

fn blocked_clients_reach(count: usize, admin: &mut Client) {
    eventually("the clients to block", || admin.info("blocked_clients") == count.to_string());
}

fn peak_memory_mib(server: &Server) -> usize {
    server.process().bytes("VmHWM") >> 20
}

#[test]
fn a_pipeline_is_served_to_its_end_after_its_client_has_gone() {
    let server = Server::slotwise().workers(2).start();
    let requests = (0..50).map(|n| format!("SET key{n} 1\r\nDBSIZE\r\n")).collect::<String>();
    server.client().write(requests.as_bytes());
    eventually("every write to be made", || server.call("DBSIZE") == Value::Integer(50));
}

#[test]
fn a_paused_write_is_dropped_with_its_client() {
    let server = Server::slotwise().workers(4).start();
    let mut admin = server.client();
    admin.ok("CLIENT PAUSE 600000 WRITE");
    let mut writers = [(); 8].map(|()| server.client());
    for (number, writer) in writers.iter_mut().enumerate() {
        writer.send(&format!("SET key{number} 1"));
    }
    blocked_clients_reach(8, &mut admin);
    writers[..4].iter().for_each(|writer| writer.stream().shutdown(Shutdown::Both).unwrap());
    blocked_clients_reach(4, &mut admin);
    assert_eq!(admin.call("CLIENT KILL TYPE normal"), Value::Integer(4));
    eventually("the writers to be gone", || admin.info("connected_clients") == "1");
    admin.ok("CLIENT UNPAUSE");
    admin.ok("SET later 1");
    assert_eq!(admin.call("DBSIZE"), Value::Integer(1));
}

#[test]
fn a_waiting_client_is_noticed_leaving_behind_any_amount_of_input() {
    let server = Server::slotwise().start();
    let (mut admin, mut waiter) = (server.client(), server.client());
    waiter.send("WAIT 1 0");
    waiter.write("PING\r\n".repeat(400_000).as_bytes());
    drop(waiter);
    eventually("the waiter to be gone", || admin.info("connected_clients") == "1");
}

#[test]
fn a_wait_that_need_not_block_survives_a_half_close() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.write(b"WAIT 0 0\r\nINCR n\r\n");
    client.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!([client.read(), client.read()], [Value::Integer(0), Value::Integer(1)]);
}

#[test]
fn replies_stop_piling_up_at_the_output_limit() {
    let limit = "normal 2mb 0 0";
    let server = Server::slotwise().workers(2).set("client-output-buffer-limit", limit).start();
    let (mut admin, mut greedy) = (server.client(), server.client());
    // The two keys are of different workers.
    for key in ["a", "d"] {
        admin.call_args(&[b"SET", key.as_bytes(), &vec![7; 1 << 20]]);
    }
    let before = peak_memory_mib(&server);
    greedy.write([encode(&["GET", "a"]), encode(&["GET", "d"])].concat().repeat(200).as_slice());
    eventually("it to be closed", || {
        admin.info("client_output_buffer_limit_disconnections") == "1"
    });
    assert!(peak_memory_mib(&server) - before < 100);
}

#[test]
fn a_stranger_cannot_pile_up_errors() {
    let server = Server::slotwise().set("requirepass", "secret").start();
    let stranger = Client::connect(server.port()).unwrap();
    let requests = "GET k\r\n".repeat(10_000);
    assert!((0..1000).any(|_| stranger.stream().write_all(requests.as_bytes()).is_err()));
}

#[test]
fn flushing_lazily_over_and_over_takes_bounded_memory() {
    let server = Server::slotwise().start();
    let before = peak_memory_mib(&server);
    server.client().pipeline(["SET k v", "FLUSHALL ASYNC"].repeat(1000));
    assert!(peak_memory_mib(&server) - before < 100);
}

#[test]
fn a_subscriber_gets_its_own_messages_and_those_that_come_while_it_waits() {
    let server = Server::slotwise().workers(2).start();
    let (mut admin, mut subscriber) = (server.client(), server.client());
    subscriber.call("HELLO 3");
    subscriber.write(b"SUBSCRIBE a b\r\nPUBLISH a own\r\nUNSUBSCRIBE a\r\nWAIT 1 0\r\n");
    let replies = [(); 5].map(|()| format!("{:?}", subscriber.read()));
    assert!(replies[3].contains("own") && replies[4].contains("unsubscribe"), "{replies:?}");

    blocked_clients_reach(1, &mut admin);
    admin.call("PUBLISH b meanwhile");
    assert!(format!("{:?}", subscriber.read()).contains("meanwhile"));
}
