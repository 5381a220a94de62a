//! CLIENT and RESET, across workers.

use std::fs;

use crate::support::{Client, Server, Value, eventually};

fn attribute<'a>(line: &'a str, name: &str) -> &'a str {
    let mut words = line.split_whitespace();
    words.find_map(|word| word.strip_prefix(name)?.strip_prefix('=')).unwrap()
}

fn named_clients<const N: usize>(server: &Server) -> [Client; N] {
    std::array::from_fn(|at| {
        let mut client = server.client();
        client.ok(&format!("CLIENT SETNAME client{at}"));
        client
    })
}

#[test]
fn client_list_shows_the_connections_of_every_worker() {
    let server = Server::slotwise().workers(4).start();
    let mut clients: [_; 6] = named_clients(&server);
    clients[5].pipeline([
        "SELECT 3",
        "CLIENT SETINFO lib-name tests",
        "CLIENT SETINFO LIB-VER 1.0",
    ]);
    assert!(
        clients[5].call_args(&["CLIENT", "SETINFO", "lib-name", "a b"]).is_error("ERR lib-name")
    );
    let id = clients[5].call("CLIENT ID").integer();
    clients[5].pipeline(["MULTI", "GET key"]);

    eventually("the list holds these clients, oldest first", || {
        let list = clients[0].call("CLIENT LIST");
        let names = list.text().lines().map(|line| attribute(line, "name"));
        names.eq((0..6).map(|at| format!("client{at}")))
    });
    let line = clients[0].call(&format!("CLIENT LIST ID {id}"));
    let address = clients[5].stream().local_addr().unwrap().to_string();
    let shown = ["addr", "db", "flags", "multi", "lib-name", "lib-ver"];
    assert_eq!(
        shown.map(|it| attribute(line.text(), it)),
        [&address, "3", "x", "1", "tests", "1.0"]
    );
}

#[test]
fn client_kill_reaches_every_worker() {
    let server = Server::slotwise().workers(4).start();
    let [mut admin, mut by_id, mut by_address, others @ ..] = named_clients::<8>(&server);
    eventually("no other client is left", || admin.info("connected_clients") == "8");

    let id = by_id.call("CLIENT ID").integer();
    assert_eq!(admin.call(&format!("CLIENT KILL ID {id}")), 1);
    by_id.expect_closed();

    let kill = format!("CLIENT KILL {}", by_address.stream().local_addr().unwrap());
    admin.ok(&kill);
    by_address.expect_closed();
    assert_eq!(admin.call(&kill).error(), "ERR No such client");

    assert_eq!(admin.call("CLIENT KILL TYPE normal"), 5);
    others.into_iter().for_each(|mut client| client.expect_closed());
    assert_eq!(admin.call("CLIENT KILL TYPE normal SKIPME no"), 1);
    admin.expect_closed();
}

#[test]
fn client_reply_silences_replies_but_not_commands() {
    let server = Server::slotwise().workers(4).start();
    let mut client = server.client();
    client.write(b"CLIENT REPLY OFF\nINCR a\nINCR b\nNONSENSE\nINFO\nCLIENT REPLY ON\n");
    client.write(b"CLIENT REPLY SKIP\nINCR a\nMGET a b\n");
    assert_eq!(client.read(), "OK");
    assert_eq!(client.read().texts(), ["2", "1"]);
}

#[test]
fn reset_returns_a_connection_to_its_first_state() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.pipeline([
        "HELLO 3 SETNAME me",
        "SELECT 1",
        "WATCH key",
        "SET key 1",
        "MULTI",
        "DEL key",
    ]);
    assert_eq!(client.call("RESET"), "RESET");

    assert_eq!(client.call("CLIENT GETNAME"), Value::Nil);
    assert_eq!(client.pipeline(["MULTI", "GET key", "EXEC"])[2], Value::Array(vec![Value::Nil]));
    assert_eq!(client.pipeline(["SELECT 1", "GET key"])[1], "1");
}

#[test]
fn quit_answers_what_came_before_and_ignores_what_follows() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.write(b"INCR a\nQUIT\nINCR a\n");
    assert_eq!(client.read(), 1);
    assert_eq!(client.read(), "OK");
    client.expect_closed();
    assert_eq!(server.call("GET a"), "1");
}

#[test]
fn connections_are_spread_evenly_over_the_workers() {
    let server = Server::slotwise().workers(4).start();
    let _clients: [_; 20] = named_clients(&server);
    // The kernel lists what each ring waits for, and an idle connection is one receive.
    let receive = format!("op={},", io_uring::opcode::Recv::CODE);
    let mut loads = Vec::new();
    eventually("each worker's ring waits for its share", || {
        let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", server.process().pid())).unwrap();
        let infos = descriptors.filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok());
        loads = infos.map(|info| info.matches(&receive).count()).filter(|&it| it > 0).collect();
        loads.iter().sum::<usize>() == 20
    });
    // The connection that saw the server start may have counted for a while.
    assert!(loads.len() == 4 && loads.iter().all(|load| (4..=6).contains(load)), "{loads:?}");
}
