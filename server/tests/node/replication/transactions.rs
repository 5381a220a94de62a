//! MULTI, EXEC and WATCH over keys of several workers.

use std::thread;

use super::steps::slot_of;
use crate::support::Kind::Slotwise;
use crate::support::{Client, Cluster, Server, Value, eventually};

const ACCOUNTS: [&str; 4] = ["a", "b", "c", "d"];

fn total(client: &mut Client) -> i64 {
    let balances = client.call(&format!("MGET {}", ACCOUNTS.join(" ")));
    balances.texts().iter().map(|balance| balance.parse::<i64>().unwrap()).sum()
}

#[test]
fn nobody_sees_half_a_transaction_on_the_master_or_its_replica() {
    let master = Server::slotwise().workers(4).start();
    master.ok("MSET a 0 b 0 c 0 d 0");
    let replica = Server::slotwise().workers(3).start_under(&master);
    thread::scope(|scope| {
        let transfer = |from: usize| {
            let (mut client, to) = (master.client(), ACCOUNTS[(from + 1) % 4]);
            let commands = [
                "MULTI",
                &format!("DECRBY {} {from}", ACCOUNTS[from]),
                &format!("INCRBY {to} {from}"),
                "EXEC",
            ]
            .map(str::to_owned);
            scope.spawn(move || (0..200).for_each(|_| _ = client.pipeline(&commands)))
        };
        let (writers, mut readers) = ([1, 2, 3].map(transfer), [master.client(), replica.client()]);
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert_eq!(readers.each_mut().map(total), [0, 0]);
        }
    });
    assert_eq!(master.call("MGET a b c d").texts(), ["600", "-200", "-200", "-200"]);
    replica.catch_up_with(&master);
}

#[test]
fn watch_lets_only_one_of_two_racing_updates_through() {
    let server = Server::slotwise().workers(3).start();
    server.ok("SET count 0");
    let try_increment = |client: &mut Client| {
        let count: i64 = client.pipeline(["WATCH count", "GET count"])[1].text().parse().unwrap();
        let update = format!("SET count {}", count + 1);
        client.pipeline(["MULTI", &update, "INCR wins", "EXEC"])[3] != Value::NilArray
    };
    thread::scope(|scope| {
        for mut client in [(); 3].map(|()| server.client()) {
            scope.spawn(move || (0..50).for_each(|_| while !try_increment(&mut client) {}));
        }
    });
    assert_eq!(server.call("MGET count wins").texts(), ["150", "150"]);
}

#[test]
fn a_watch_is_broken_by_a_flush_an_expiry_or_a_new_master() {
    let (server, master) = (Server::slotwise().start(), Server::slotwise().start());
    let breaks = |change: &dyn Fn()| {
        let mut client = server.client();
        client.pipeline(["SET key value", "WATCH key"]);
        change();
        client.pipeline(["MULTI", "GET other", "EXEC"])[2] == Value::NilArray
    };
    assert!(!breaks(&|| server.ok("SET other value")));
    assert!(breaks(&|| server.ok("FLUSHALL")));
    assert!(breaks(&|| {
        server.call("PEXPIRE key 1");
        eventually("the key expires", || server.call("DBSIZE") == 0);
    }));
    assert!(breaks(&|| {
        server.follow(&master);
        server.catch_up_with(&master);
    }));
}

#[test]
fn a_rejected_command_discards_a_transaction_and_a_failed_one_does_not() {
    let server = Server::slotwise().start();
    let replies = server.client().pipeline(["MULTI", "SET a text", "NOSUCH", "EXEC", "EXISTS a"]);
    assert!(replies[3].is_error("EXECABORT") && replies[4] == 0, "{replies:?}");
    let replies = server.client().pipeline(["MULTI", "SET a text", "INCR a", "INCR b", "EXEC"]);
    assert_eq!(
        format!("{:?}", replies[4]),
        "[+OK, -ERR value is not an integer or out of range, :1]"
    );
}

#[test]
fn in_a_cluster_a_transaction_has_one_slot_which_must_still_be_ours() {
    let cluster = Cluster::of(&[Slotwise; 2]).start().steady();
    let [first, second] = [0, 1].map(|at| cluster.keys_on(0).nth(at).unwrap());
    let [set_first, set_second] = [&first, &second].map(|key| format!("SET {key} value"));
    let mut client = cluster.nodes[0].client();
    assert!(client.pipeline(["MULTI", &set_first, &set_second, "EXEC"])[3].is_error("CROSSSLOT"));

    client.pipeline(["MULTI", &set_first]);
    let slot = slot_of(&first);
    let give_away = format!("CLUSTER SETSLOT {slot} NODE {}", cluster.nodes[1].id());
    cluster.nodes.iter().rev().for_each(|node| node.ok(&give_away));
    assert!(client.call("EXEC").is_error("MOVED"));
    assert_eq!(client.call("DBSIZE"), 0);
}
