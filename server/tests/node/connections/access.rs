//! Who is let in, and in which protocol.

use std::process::Command;

use crate::support::{Kind, Process, Server, Value, eventually};

#[test]
fn hello_introduces_the_server_and_switches_the_protocol() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    let replies =
        client.pipeline(["GET key", "HELLO 3 SETNAME me", "GET key", "HELLO 4", "GET key"]);
    assert_eq!([&replies[0], &replies[2], &replies[4]], [&Value::Nil, &Value::Null, &Value::Null]);
    assert!(replies[3].is_error("NOPROTO"));

    let hello = &replies[1];
    assert!(matches!(hello, Value::Map(_)));
    let facts = ["server", "version", "mode", "role"].map(|name| hello.get(name).text());
    assert_eq!(facts, ["redis", "7.2.4", "standalone", "master"]);
    assert_eq!(*hello.get("id"), client.call("CLIENT ID"));
    assert_eq!(client.call("CLIENT GETNAME"), "me");
    assert_eq!(*client.call("HELLO 2").get("proto"), 2);
    assert_eq!(client.call("GET key"), Value::Nil);
}

#[test]
fn a_password_is_asked_for_as_redis_asks() {
    let script = [
        "SET key 1",
        "MULTI",
        "AUTH wrong",
        "AUTH other secret",
        "HELLO 3 AUTH default wrong",
        "AUTH a b c",
        "AUTH secret",
        "GET key",
        "AUTH wrong",
        "SET key 2",
        "RESET",
        "GET key",
        "AUTH default secret",
        "GET key",
    ];
    let [ours, theirs] = [Kind::Slotwise, Kind::Redis].map(|kind| {
        Server::of(kind).set("requirepass", "secret").start().client().pipeline(script)
    });
    assert!(ours[0].is_error("NOAUTH"));
    assert_eq!(ours, theirs);
}

#[test]
fn a_new_password_binds_new_connections_on_every_worker() {
    let server = Server::slotwise().workers(4).start();
    let mut admin = server.client();
    admin.ok("CONFIG SET requirepass secret");
    for mut client in [(); 4].map(|()| server.client()) {
        assert!(client.call("GET key").is_error("NOAUTH"));
        assert!(client.call("HELLO 3").is_error("NOAUTH HELLO must be called"));
        assert_eq!(*client.call("HELLO 3 AUTH default secret").get("proto"), 3);
        assert_eq!(client.call("GET key"), Value::Null);
    }
    assert_eq!(admin.call("GET key"), Value::Nil);
}

#[test]
fn a_stranger_may_send_only_small_requests() {
    let server = Server::slotwise().set("requirepass", "secret").start();
    for (header, what) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.client();
        client.write(header.as_bytes());
        let expected = format!("ERR Protocol error: unauthenticated {what} length");
        assert_eq!(client.read().error(), expected);
        client.expect_closed();
    }
}

/// The outside address exists only on the loopback device of a network namespace made here.
#[test]
fn protected_mode_admits_outsiders_only_with_a_password_or_when_turned_off() {
    const OUTSIDE: &str = "192.0.2.1";
    let server = Server::slotwise().set("bind", format!("127.0.0.1 {OUTSIDE}")).prepare();
    let script = format!("ip link set lo up && ip address add {OUTSIDE} dev lo && exec \"$@\"");
    let mut unshare = Command::new("unshare");
    unshare.args(["--user", "--map-root-user", "--net", "sh", "-c", &script, "sh"]);
    unshare.arg(Kind::Slotwise.program());
    let mut process = Process::spawn(&mut server.command_with(unshare));
    eventually("the server listens", || {
        assert_eq!(process.exit_status(), None);
        process.stdout().contains("is starting")
    });

    let (pid, port) = (process.pid().to_string(), server.port().to_string());
    let call = |host: &str, words: &str| {
        let mut nsenter = Command::new("nsenter");
        nsenter.args(["--target", &pid, "--user", "--net", "--preserve-credentials"]);
        Process::output_of(
            nsenter.args(["redis-cli", "-h", host, "-p", &port]).args(words.split(' ')),
        )
    };
    assert!(call(OUTSIDE, "PING").starts_with("DENIED"));
    assert_eq!(call("127.0.0.1", "CONFIG SET protected-mode no"), "OK\n");
    assert_eq!(call(OUTSIDE, "PING"), "PONG\n");
    assert_eq!(call("127.0.0.1", "CONFIG SET protected-mode yes requirepass secret"), "OK\n");
    assert_eq!(call(OUTSIDE, "-a secret PING"), "PONG\n");
}
