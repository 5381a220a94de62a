//! Requests in every shape in which a socket can deliver them.

use std::io::Read;
use std::net::Shutdown;

use crate::support::{Client, Server, Value, encode, eventually};

const MIB: usize = 1 << 20;

#[test]
fn requests_may_be_split_at_any_byte() {
    let server = Server::slotwise().workers(1).start();
    let (mut client, mut witness) = (server.client(), server.client());
    let requests = [
        encode(&["SET", "key", "a\r\nb"]),
        b"APPEND key \"\\x21\"\r\n".into(),
        encode(&["GET", "key"]),
    ];
    let requests = requests.concat();

    for piece_len in 1..requests.len() {
        for piece in requests.chunks(piece_len) {
            client.write(piece);
            // The one worker has read the piece by the time it answers this.
            assert_eq!(witness.call("PING"), "PONG");
        }
        assert_eq!(client.read(), "OK");
        assert_eq!(client.read(), 5);
        assert_eq!(client.read(), "a\r\nb!");
    }
}

#[test]
fn inline_commands_take_quotes_blank_lines_and_bare_newlines() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    client.write(b"\r\n  set 'a key' \"two\\twords\"  \n\n*0\r\n*-1\r\nGET \"a key\"\r\n");
    assert_eq!(client.read(), "OK");
    assert_eq!(client.read(), "two\twords");
}

#[test]
fn a_deep_pipeline_may_be_written_before_anything_is_read() {
    const KEYS: usize = 7;
    let server = Server::slotwise().workers(4).start();
    // Requests and replies each overflow the kernel's buffers many times.
    let padding = "x".repeat(500);
    let value = |number: usize| format!("{number}{padding}");
    let swaps = (0..60_000).map(|number| format!("GETSET key{} {}", number % KEYS, value(number)));

    for (number, reply) in server.client().pipeline(swaps).iter().enumerate().skip(KEYS) {
        assert_eq!(reply.text(), value(number - KEYS));
    }
}

#[test]
fn a_client_that_has_closed_its_side_still_gets_every_reply() {
    let server = Server::slotwise().workers(4).start();
    let (mut client, large) = (server.client(), vec![b'x'; 16 * MIB]);
    client.write(&encode(&[&b"SET"[..], b"large", &large]));
    (0..100).for_each(|number| client.send(&format!("INCRBY key{number} {number}")));
    client.write(b"GET large\r\nDBSIZE\r\n*2\r\n$3\r\nGET\r\n$9\r\nunfin");
    client.stream().shutdown(Shutdown::Write).unwrap();

    assert_eq!(client.read(), "OK");
    (0..100).for_each(|number| assert_eq!(client.read(), number));
    assert!(client.read() == Value::Bulk(large));
    assert_eq!(client.read(), 101);
    client.expect_closed();
}

#[test]
fn the_largest_value_makes_the_round_trip() {
    let server = Server::slotwise().start();
    let mut client = server.client();
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut sent, mut received) = (vec![0; MIB], vec![0; MIB]);
    rng.fill(&mut sent);

    client.write(format!("*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n${}\r\n", 512 * MIB).as_bytes());
    for mebibyte in 0..512_u16 {
        sent[..2].copy_from_slice(&mebibyte.to_le_bytes());
        client.write(&sent);
    }
    client.write(b"\r\n");
    assert_eq!(client.read(), "OK");
    assert!(client.call("APPEND key x").is_error("ERR string exceeds maximum allowed size"));

    client.send("GET key");
    expect_bytes(&mut client, b"$536870912\r\n");
    for mebibyte in 0..512_u16 {
        sent[..2].copy_from_slice(&mebibyte.to_le_bytes());
        client.reader().read_exact(&mut received).unwrap();
        assert!(received == sent, "mebibyte {mebibyte} differs");
    }
    expect_bytes(&mut client, b"\r\n");
}

#[test]
fn many_clients_whose_requests_grow_and_shrink_lose_no_byte() {
    let server = Server::slotwise().workers(1).start();
    let (mut clients, mut rng) = ([(); 150].map(|()| server.client()), fastrand::Rng::with_seed(1));
    let mut noise = vec![0; MIB];
    rng.fill(&mut noise);
    for (rounds, sizes) in [(12, 9_000..60_000), (70, 0..100), (6, 100_000..200_000)] {
        for _ in 0..rounds {
            let sent = clients.each_mut().map(|client| {
                let value = &noise[rng.usize(..MIB / 2)..][..rng.usize(sizes.clone())];
                client.write(&encode(&[b"ECHO", value]));
                value
            });
            for (client, value) in clients.iter_mut().zip(sent) {
                assert!(client.read() == Value::Bulk(value.into()));
            }
        }
    }
}

fn expect_bytes(client: &mut Client, expected: &[u8]) {
    let mut received = vec![0; expected.len()];
    client.reader().read_exact(&mut received).unwrap();
    assert_eq!(received, expected);
}

#[test]
fn a_length_header_reserves_no_memory() {
    let server = Server::slotwise().start();
    let mut admin = server.client();
    let mebibytes = |name| server.process().bytes(name) >> 20;
    let (resident, mapped) = (mebibytes("VmRSS"), mebibytes("VmSize"));

    let headers = [&b"*2\r\n$4\r\nECHO\r\n$536870912\r\nx"[..], b"*2147483647\r\n$1\r\nx\r\n"];
    let mut clients = [(); 64].map(|()| server.client());
    clients.iter_mut().zip(headers.iter().cycle()).for_each(|(client, it)| client.write(it));
    eventually("the headers have been read", || {
        let list = admin.call("CLIENT LIST");
        list.text().lines().filter(|line| !line.contains(" qbuf=0 ")).count() >= clients.len()
    });

    assert!(mebibytes("VmRSS") < resident + 64);
    // Memory that is reserved and untouched shows only here. The headers promise over 16 GiB.
    assert!(mebibytes("VmSize") < mapped + 4096);
}

#[test]
fn a_protocol_error_closes_only_its_connection_after_the_earlier_replies() {
    let server = Server::slotwise().workers(4).start();
    let mut bystander = server.client();
    let endless_line = vec![b'x'; 70_000];
    let cases = [
        (&b"*x\r\n"[..], "invalid multibulk length"),
        (b"*2147483648\r\n", "invalid multibulk length"),
        (b"*1\r\n$-1\r\n", "invalid bulk length"),
        (b"*1\r\n$536870913\r\n", "invalid bulk length"),
        (b"*1\r\n:1\r\n", "expected '$', got ':'"),
        (b"GET \"key\r\nSET late 1\r\n", "unbalanced quotes in request"),
        (&endless_line, "too big inline request"),
    ];
    for (count, (bytes, cause)) in (1..).zip(cases) {
        let mut client = server.client();
        client.write(&[b"INCR a\r\nINCR b\r\nINCR c\r\n", bytes].concat());
        (0..3).for_each(|_| assert_eq!(client.read(), count));
        assert_eq!(client.read().error(), format!("ERR Protocol error: {cause}"));
        client.expect_closed();
        assert_eq!(bystander.call("DBSIZE"), 3);
    }
}
