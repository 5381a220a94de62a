//! Files that were written for, or by, Redis and Valkey.

use std::fs;
use std::process::Command;

use crate::support::{Kind, Process, Server};

const PEERS: [Kind; 2] = [Kind::Redis, Kind::Valkey];

#[test]
fn every_setting_of_a_peer_is_accepted_with_its_default() {
    for kind in PEERS {
        let peer = Server::of(kind).start();
        let reply = peer.call("CONFIG GET *");
        let texts = reply.texts();
        let given = texts.chunks(2).filter(|pair| !matches!(pair, ["slaveof" | "replicaof", _]));
        let text: String = given.map(|pair| format!("{} {:?}\n", pair[0], pair[1])).collect();
        assert!(text.lines().count() > 150);
        assert_eq!(Server::slotwise().config_file(&text).start().call("PING"), "PONG");
    }
}

#[test]
fn every_setting_of_a_peer_can_be_read() {
    let ours = Server::slotwise().start();
    for kind in PEERS {
        let theirs = Server::of(kind).start().call("CONFIG GET *");
        for name in theirs.texts().into_iter().step_by(2) {
            assert_eq!(ours.call(&format!("CONFIG GET {name}")).texts().first(), Some(&name));
        }
    }
}

#[test]
fn a_setting_with_no_effect_says_so_and_is_kept() {
    let server = Server::slotwise().config_file("io-threads 4\nactiverehashing no\n").start();
    let notice = "These settings have no effect on this node: io-threads, activerehashing\n";
    assert_eq!(server.log().matches(notice).count(), 1);

    server.ok("CONFIG SET list-compress-depth 1");
    assert!(server.log().contains("CONFIG SET list-compress-depth has no effect"));
    assert_eq!(server.call("CONFIG GET io-threads").texts(), ["io-threads", "4"]);
    server.ok("CONFIG REWRITE");
    let text = fs::read_to_string(server.dir().join("redis.conf")).unwrap();
    assert!(text.starts_with("io-threads 4\n") && text.contains("\nlist-compress-depth 1\n"));
}

#[test]
fn no_secret_reaches_the_log() {
    let text = "masterauth s3cret\nrename-command LOLWUT s3cret\nloglevel debug\n";
    let mut server = Server::slotwise().config_file(text).start();
    let mut client = server.client();
    assert!(client.call("CONFIG SET tls-key-file-pass s3cret").is_error("ERR CONFIG SET failed"));
    client.ok("CONFIG SET debug-context s3cret requirepass s3cret");
    assert!(server.terminate().success());
    assert!(!server.log().contains("s3cret"), "{}", server.log());
}

#[test]
fn a_check_reports_on_a_file_and_starts_no_node() {
    let check = |text| {
        let server = Server::slotwise().config_file(text).prepare();
        let mut command = Command::new(Kind::Slotwise.program());
        command.arg("--check");
        let mut process = Process::spawn(&mut server.command_with(command));
        (process.wait().code(), process.stdout() + &process.stderr())
    };
    let report = "These settings have no effect on this node: io-threads\n\
        The configuration is valid\n";
    assert_eq!(check("io-threads 4"), (Some(0), report.into()));
    let (code, report) = check("\nloadmodule json.so");
    assert!(code == Some(1) && report.contains("line 2: loadmodule is not supported"), "{report}");
}
