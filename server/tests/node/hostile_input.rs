//! Oversized and malformed input on each port of a node whose memory is capped.

use std::io::Write;
use std::net::{Ipv4Addr, Shutdown, TcpStream};

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::support::{Client, Cluster, Kind, PATIENCE, Port};

/// Far less than any of the lengths that the input claims.
const HEADROOM_BYTES: u64 = 256 << 20;

/// Each is a start, and what is repeated after it.
const INPUTS: [(&[u8], &[u8]); 9] = [
    (b"*2147483647\r\n", b""),
    (b"*1\r\n$536870912\r\n", b"x"),
    (b"*1\r\n$99999999999999999999\r\n", b""),
    (b"*-5\r\n$-7\r\n", b"\r\n"),
    (b"", b"x"),
    (b"", b"*1\r\n"),
    (b"RCmb\xff\xff\xff\xff\x00\x01", b"\xff"),
    (b"RCmb\x00\x00\x08\xd0\x00\x01", b"\xff"),
    (b"GET /metrics HTTP/1.1\r\n", b"Header: value\r\n"),
];

#[test]
fn the_node_goes_on_serving_its_data() {
    let (metrics, mut rng) = (Port::claim(), fastrand::Rng::with_seed(1));
    let cluster = Cluster::of(&[Kind::Slotwise]).set("metrics-port", metrics.client).start();
    let node = &cluster.nodes[0];
    node.ok("SET key value");
    let mapped = node.process().bytes("VmData") as u64;
    let cap = Some(mapped + HEADROOM_BYTES);
    let pid = Pid::from_raw(node.process().pid().cast_signed());
    prlimit(pid, Resource::Data, Rlimit { current: cap, maximum: cap }).unwrap();
    let resident = || node.info("used_memory_rss").parse::<u64>().unwrap();
    let at_rest = resident();

    let mut inputs = Vec::from(
        INPUTS.map(|(start, rest)| [start, &rest.repeat((2 << 20) / rest.len().max(1))].concat()),
    );
    inputs.extend((0..20).map(|_| Vec::from_iter((0..10_000).map(|_| rng.u8(..)))));
    for port in [node.port(), node.bus_port(), metrics.client] {
        let send = |input: &Vec<u8>| {
            let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
            stream.set_write_timeout(Some(PATIENCE)).unwrap();
            // The node may hang up at any point.
            stream.write_all(input).ok();
            stream
        };
        let streams = Vec::from_iter(inputs.iter().map(send));
        assert_eq!(node.call("GET key"), "value");
        assert!(resident() < at_rest + HEADROOM_BYTES);
        streams.iter().for_each(|stream| _ = stream.shutdown(Shutdown::Both));
    }
    assert_eq!(node.cluster_info("cluster_state"), "ok");
}

#[test]
fn a_stranger_on_the_bus_cannot_send_a_long_packet() {
    let cluster = Cluster::of(&[Kind::Slotwise]).start();
    let mut stranger = Client::connect(cluster.nodes[0].bus_port()).unwrap();
    let publication_of_1_gib = b"RCmb\x40\x00\x00\x00\x00\x01\x00\x00\x00\x04";
    stranger.stream().write_all(&[publication_of_1_gib, &[0; 2 << 20][..]].concat()).ok();
    stranger.expect_closed();
    assert!(cluster.nodes[0].log().contains("a long packet"));
}
