//! What a change of users does to those who are connected.

use super::{assert_denied, client_of, client_with, on_both};
use crate::support::{Kind, Server, eventually};

#[test]
fn a_change_is_in_force_on_every_worker_once_it_is_answered() {
    on_both(|server| {
        let mut admin = client_with(server, "+@all ~* &*");
        let mut clients = [(); 4].map(|()| client_of(server, "u"));
        for _ in 0..20 {
            admin.ok("ACL SETUSER u -set");
            clients.iter_mut().for_each(|client| assert_denied(client, "SET a 1"));
            admin.ok("ACL SETUSER u +@all");
            clients.iter_mut().for_each(|client| client.ok("SET a 1"));
        }
    });
}

#[test]
fn a_user_that_is_off_keeps_its_clients_and_a_deleted_one_loses_them() {
    on_both(|server| {
        let (mut first, mut second) = (client_with(server, "+@all"), client_of(server, "u"));
        server.ok("ACL SETUSER u off");
        assert!(server.call("AUTH u pw").is_error("WRONGPASS"));
        assert_eq!(second.call("ACL WHOAMI"), "u");
        assert_eq!(first.call("ACL DELUSER u"), 1);
        first.expect_closed();
        second.expect_closed();
    });
}

#[test]
fn only_subscribers_who_lose_a_channel_are_closed() {
    on_both(|server| {
        let mut keeper = client_with(server, "+@all &a* &b*");
        keeper.call("SUBSCRIBE a1");
        let losers = ["SUBSCRIBE b1", "PSUBSCRIBE b*", "SSUBSCRIBE b1"].map(|request| {
            let mut client = client_of(server, "u");
            client.call(request);
            client
        });
        server.ok("ACL SETUSER u resetchannels &a*");
        losers.into_iter().for_each(|mut client| client.expect_closed());
        assert_eq!(server.call("PUBLISH a1 hello"), 1);
        assert_eq!(keeper.read().texts(), ["message", "a1", "hello"]);
    });
}

#[test]
fn clients_are_listed_and_killed_by_user() {
    on_both(|server| {
        let (mut client, mut other) = (client_with(server, "+@all"), server.client());
        client.ok("CLIENT NO-EVICT ON");
        let line = client.call("CLIENT INFO");
        assert!(line.text().contains(" flags=e ") && line.text().contains(" user=u "));
        assert_eq!(other.call("CLIENT KILL USER u"), 1);
        client.expect_closed();
    });
}

#[test]
fn the_default_user_decides_who_must_log_in() {
    on_both(|server| {
        let mut admin = client_with(server, "+@all");
        admin.ok("ACL SETUSER default >pw");
        let mut late = server.client();
        assert!(late.call("GET a").is_error("NOAUTH"));
        admin.ok("ACL SETUSER default nopass");
        late.ok("SET a 1");
        admin.ok("ACL SETUSER default off");
        assert!(late.call("GET a").is_error("NOAUTH"));
        admin.ok("ACL SETUSER default on");
        admin.ok("CONFIG SET requirepass pw");
        assert_eq!(admin.call("RESET"), "RESET");
        assert!(admin.call("GET a").is_error("NOAUTH"));
        assert_eq!(client_of(server, "default").call("GET a"), "1");
    });
}

#[test]
fn a_blocked_command_takes_nothing_once_its_key_is_withdrawn() {
    let server = Server::slotwise().workers(4).start();
    let mut client = client_with(&server, "+@all ~list");
    client.send("BLPOP list 0");
    eventually("the client is blocked", || server.info("blocked_clients") == "1");
    server.ok("ACL SETUSER u resetkeys");
    server.call("RPUSH list a");
    assert_eq!(client.read().error(), "NOPERM No permissions to access a key");
    assert_eq!(server.call("LLEN list"), 1);
}

#[test]
fn a_replica_goes_with_its_user() {
    on_both(|master| {
        master.ok("ACL SETUSER u on >pw +psync +replconf +ping");
        let replica =
            Server::of(Kind::Redis).set("masteruser", "u").set("masterauth", "pw").start();
        replica.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
        eventually("the replica is in sync", || replica.info("master_link_status") == "up");
        assert!(master.call("CLIENT LIST TYPE replica").text().contains(" user=u "));
        assert_eq!(master.call("CLIENT KILL USER default TYPE replica"), 0);
        assert_eq!(master.call("ACL DELUSER u"), 1);
        eventually("the link is down", || replica.info("master_link_status") == "down");
    });
}

#[test]
fn the_rules_do_not_bind_our_master() {
    let master = Server::of(Kind::Redis).start();
    let replica = Server::slotwise().config_file("user default on nopass ~* +@all -set\n").start();
    replica.ok(&format!("REPLICAOF 127.0.0.1 {}", master.port()));
    eventually("the replica is in sync", || replica.info("master_link_status") == "up");
    master.ok("SET a 1");
    eventually("the write arrives", || replica.call("GET a") == "1");
}
