use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use super::cli;
use crate::support::{Client, Port, Process, Server, eventually};

#[test]
fn a_unix_socket_has_its_mode_outlasts_a_crash_and_goes_at_shutdown() {
    let mut server =
        Server::slotwise().set("unixsocket", "node.sock").set("unixsocketperm", 760).start();
    let path = server.dir().join("node.sock");
    let options = format!("-s {}", path.display());
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o760);
    assert!(cli(&options, "CLIENT INFO").contains("node.sock:0 laddr="));

    let rival = Server::slotwise().set("unixsocket", path.display()).prepare();
    let mut rival = Process::spawn(&mut rival.command());
    assert_eq!(rival.wait().code(), Some(1));
    assert!(rival.stderr().contains("'unixsocket'"));

    server.restart();
    assert_eq!(cli(&options, "PING"), "PONG");
    assert!(server.terminate().success() && !path.exists());
}

#[test]
fn config_set_moves_the_listeners_or_leaves_them_as_they_were() {
    let (server, port) = (Server::slotwise().start(), Port::claim());
    let answers_on = |port| Client::connect(port).and_then(|mut it| it.try_call("PING")).is_ok();
    let (mut client, taken) = (server.client(), TcpListener::bind("127.0.0.1:0").unwrap());
    let refusal = client.call(&format!("CONFIG SET port {}", taken.local_addr().unwrap().port()));
    assert!(refusal.error().contains("Unable to listen on this port"));
    eventually("the old port answers", || answers_on(server.port()));

    client.ok(&format!("CONFIG SET port {}", port.client));
    assert!(answers_on(port.client) && !answers_on(server.port()));
    let twice = client.call_args(&["CONFIG", "SET", "bind", "127.0.0.1 127.0.0.1"]);
    assert!(twice.error().contains("'bind') - Failed to bind"));
    assert_eq!(client.call_args(&["CONFIG", "SET", "bind", "127.0.0.1 127.0.0.2"]), "OK");
    assert_eq!(cli(&format!("-h 127.0.0.2 -p {}", port.client), "PING"), "PONG");
}

#[test]
fn clients_and_replicas_connect_over_ipv6() {
    let master = Server::slotwise().set("bind", "127.0.0.1 ::1").start();
    let replica = Server::slotwise().set("replicaof", format!("::1 {}", master.port())).start();
    assert!(cli(&format!("-h ::1 -p {}", master.port()), "CLIENT INFO").contains("addr=[::1]:"));
    master.ok("SET k v");
    eventually("the replica has the key", || replica.call("GET k") == "v");
}
