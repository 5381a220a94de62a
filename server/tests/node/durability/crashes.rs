//! `kill -9` under `appendfsync always`.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use fastrand::Rng;

use crate::support::{Client, Server, Value, eventually};

const WRITERS: usize = 4;
const COUNTERS: usize = 5;

fn counter(writer: usize, number: usize) -> String {
    format!("count:{writer}:{number}")
}

/// Counts until the server dies. Returns the last value that it has heard of each counter.
fn count(mut client: Client, writer: usize, acks: &AtomicU32) -> [Option<i64>; COUNTERS] {
    let mut heard = [None; COUNTERS];
    for number in (0..COUNTERS).cycle() {
        let Ok(reply) = client.try_call(&format!("INCR {}", counter(writer, number))) else {
            break;
        };
        heard[number] = Some(reply.integer());
        acks.fetch_add(1, Relaxed);
    }
    heard
}

fn repeat_until_death(mut client: Client, commands: &[&str]) {
    while commands.iter().all(|command| client.try_call(command).is_ok()) {}
}

/// Each round ends at a moment that its seed picks, and the next starts from what that left.
fn survive_crashes(mut server: Server, meanwhile: &[&str]) {
    let mut rng = Rng::with_seed(6);
    for round in 0..10 {
        let (acks, fatal_ack) = (&AtomicU32::new(0), rng.u32(1..300));
        let heard: Vec<_> = thread::scope(|scope| {
            let clients = (0..WRITERS).map(|writer| (server.client(), writer));
            let writers: Vec<_> =
                clients.map(|(client, it)| scope.spawn(move || count(client, it, acks))).collect();
            let client = server.client();
            scope.spawn(move || repeat_until_death(client, meanwhile));
            eventually("enough is acknowledged", || acks.load(Relaxed) >= fatal_ack);
            server.kill();
            writers.into_iter().map(|writer| writer.join().unwrap()).collect()
        });
        server.start();
        for (writer, counters) in heard.into_iter().enumerate() {
            for (number, heard) in counters.into_iter().enumerate() {
                let found = server.call(&format!("INCRBY {} 0", counter(writer, number))).integer();
                let is_right = heard.is_none_or(|heard| (heard..=heard + 1).contains(&found));
                assert!(is_right, "round {round}: heard {heard:?}, and found {found}");
            }
        }
        assert_eq!(server.call("GET left"), server.call("GET right"), "round {round}");
    }
    assert_ne!(server.call("GET left"), Value::Null);
}

const TRANSACTION: [&str; 4] = ["MULTI", "INCR left", "INCR right", "EXEC"];

#[test]
fn no_acknowledged_write_is_lost_and_no_transaction_is_split() {
    survive_crashes(Server::slotwise().workers(3).appending("always").start(), &TRANSACTION);
}

#[test]
fn nor_is_one_lost_or_repeated_at_any_step_of_a_rewrite() {
    let server = Server::slotwise().workers(3).appending("always").start();
    server.fill("ballast");
    survive_crashes(server, &[&TRANSACTION[..], &["BGREWRITEAOF"]].concat());
}

#[test]
fn a_shutdown_syncs_under_any_policy() {
    for policy in ["always", "everysec", "no"] {
        let mut server = Server::slotwise().appending(policy).start();
        server.fill(policy);
        let digest = server.digest();
        assert!(server.terminate().success());
        server.set_flag("workers", 3);
        server.start();
        assert_eq!(server.digest(), digest, "{policy}");
        assert_eq!(server.info("rdb_changes_since_last_save"), "0");
    }
}
