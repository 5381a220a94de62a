//! Users in an ACL file and in the configuration file.

use std::fs;

use super::{assert_denied, client_of, client_with};
use crate::support::{Kind, Process, Server};

const FIXTURE: &str = include_str!("fixtures/users.acl");

fn prepared_with(kind: Kind, text: &str) -> Server {
    let server = Server::of(kind).set("aclfile", "users.acl").prepare();
    write_file(&server, text);
    server
}

fn started_with(kind: Kind, text: &str) -> Server {
    let mut server = prepared_with(kind, text);
    server.start();
    server
}

fn write_file(server: &Server, text: &str) {
    fs::write(server.dir().join("users.acl"), text).unwrap();
}

fn saved_file(server: &Server) -> String {
    write_file(server, "");
    server.ok("ACL SAVE");
    fs::read_to_string(server.dir().join("users.acl")).unwrap()
}

fn check_fixture_user(server: &Server) {
    let mut client = client_of(server, "app");
    client.ok("SET app:1 x");
    client.ok("SELECT 0");
    assert_eq!(client.call("RPUSH jobs x"), 1);
    assert_eq!(client.call("PUBLISH news x"), 0);
    for request in ["SET shared:1 x", "KEYS *", "SELECT 1", "LPOP jobs", "PUBLISH other x"] {
        assert_denied(&mut client, request);
    }
}

#[test]
fn a_file_that_we_wrote_loads_and_is_written_the_same() {
    let server = started_with(Kind::Slotwise, FIXTURE);
    check_fixture_user(&server);
    assert_eq!(saved_file(&server), FIXTURE);
}

#[test]
fn files_pass_both_ways_with_peers() {
    for kind in [Kind::Redis, Kind::Valkey] {
        let peer = started_with(kind, FIXTURE);
        check_fixture_user(&peer);
        check_fixture_user(&started_with(Kind::Slotwise, &saved_file(&peer)));
    }
}

#[test]
fn a_load_is_all_or_nothing() {
    for kind in [Kind::Redis, Kind::Slotwise] {
        let server = started_with(kind, "user a on >pw +@all\n");
        let (mut admin, mut client) = (server.client(), client_of(&server, "a"));
        write_file(&server, "user b on >pw\nuser c +nope\n");
        assert!(admin.call("ACL LOAD").error().contains("users.acl:2: "));
        assert_eq!(client.call("ACL USERS").texts(), ["a", "default"]);
        write_file(&server, "user b on >pw\r\n");
        admin.ok("ACL LOAD");
        client.expect_closed();
        assert_eq!(admin.call("ACL USERS").texts(), ["b", "default"]);
    }
}

#[test]
fn a_file_without_the_default_user_leaves_requirepass_in_force() {
    let mut server = prepared_with(Kind::Slotwise, "user a on nopass\n");
    server.set_flag("requirepass", "pw");
    server.start();
    client_of(&server, "default").ok("ACL LOAD");
    assert!(server.call("PING").is_error("NOAUTH"));
}

#[test]
fn bad_users_stop_the_start_with_their_place_and_no_password() {
    let with_config = |text| Server::slotwise().config_file(text).prepare();
    for (server, expected) in [
        (prepared_with(Kind::Slotwise, "\nuser a s3cret"), "users.acl:2: Syntax error"),
        (with_config("aclfile missing.acl"), "missing.acl"),
        (with_config("user a #s3cret"), "line of 'a': The password hash"),
        (with_config("user a\naclfile users.acl"), "keep one of the two"),
        (with_config("rename-command nope s3cret"), "no such command"),
    ] {
        let mut process = Process::spawn(&mut server.command());
        assert!(!process.wait().success());
        let said = process.stderr();
        assert!(said.contains(expected) && !said.contains("s3cret"), "{said}");
    }
}

#[test]
fn a_rewritten_configuration_has_the_users_of_the_moment() {
    for kind in [Kind::Redis, Kind::Slotwise] {
        let mut server = Server::of(kind).config_file("user old on nopass\n").start();
        let mut admin = client_with(&server, "+@all ~a (+get ~b)");
        admin.ok("CONFIG SET requirepass stale");
        admin.ok("ACL SETUSER default resetpass >pw");
        admin.call("ACL DELUSER old");
        admin.ok("CONFIG REWRITE");
        let before = admin.call("ACL GETUSER u");
        server.restart();
        assert!(server.call("AUTH stale").is_error("WRONGPASS"));
        let mut admin = client_of(&server, "default");
        assert_eq!(admin.call("ACL USERS").texts(), ["default", "u"]);
        assert_eq!(admin.call("ACL GETUSER u"), before);
    }
}
