//! The subcommands that only report.

use slotwise_protocol::Protocol;

use super::*;
use crate::{EndpointType, Hostname};

/// A master, host 0, with a hostname and a replica at offset 77.
fn pair() -> Sim {
    let mut sim = Sim::new(0, Layout { masters: 1, replicas_each: 1 });
    sim.configure(0, |settings| settings.announce_hostname = Hostname::parse(b"m").unwrap());
    sim.hosts[0].data.offset = 77;
    quiesce(&mut sim);
    sim
}

/// Host 0's reply without the lengths of its strings, and with `#n` for the ID of host `n`.
fn reply(sim: &mut Sim, line: &str, protocol: Protocol) -> String {
    let request = sim.submit(0, line, protocol, 0);
    let reply = sim.await_answer(0, request);
    let words: Vec<_> = reply.split(' ').filter(|word| !word.starts_with('$')).collect();
    sim.running()
        .fold(words.join(" "), |text, n| text.replace(sim.id(n).as_str(), &format!("#{n}")))
}

#[test]
fn info_counts_slots_nodes_and_messages_by_type() {
    let mut sim = pair();
    let info = reply(&mut sim, "INFO", Protocol::Resp2);
    let (head, counts) = info.split_at(info.find("cluster_stats").unwrap());
    assert_eq!(
        head.replace("cluster_", ""),
        "state:ok slots_assigned:16384 slots_ok:16384 slots_pfail:0 slots_fail:0 known_nodes:2 \
         size:1 current_epoch:2 my_epoch:1 "
    );
    let counts = counts
        .split(' ')
        .filter_map(|it| it.strip_prefix("cluster_stats_messages_")?.split_once(':'));
    let (names, counts): (Vec<_>, Vec<u64>) =
        counts.map(|(name, n)| (name, n.parse::<u64>().unwrap())).unzip();
    assert_eq!(
        names,
        [
            "ping_sent",
            "pong_sent",
            "sent",
            "ping_received",
            "pong_received",
            "meet_received",
            "received"
        ]
    );
    assert_eq!([counts[2], counts[6]], [counts[0] + counts[1], counts[3..6].iter().sum()]);
    assert!(reply(&mut sim, "INFO", Protocol::Resp3).starts_with('='));
}

#[test]
fn nodes_and_replicas_list_a_line_for_each_node() {
    let mut sim = pair();
    assert_eq!(reply(&mut sim, "MYID", Protocol::Resp2), "#0");
    let pong = sim.view(0, 1).pings.pong_at.0;
    let replica = format!("#1 10.0.0.1:7000@17000 slave #0 0 {pong} 1 connected");
    let nodes = reply(&mut sim, "NODES", Protocol::Resp2);
    let mut lines: Vec<_> = nodes.lines().collect();
    lines.sort_unstable();
    assert_eq!(
        lines,
        ["#0 10.0.0.0:7000@17000,m myself,master - 0 0 1 connected 0-16383", &replica]
    );
    for name in ["REPLICAS", "SLAVES"] {
        let line = format!("{name} {}", sim.id(0));
        assert_eq!(reply(&mut sim, &line, Protocol::Resp3), format!("*1 {replica}"));
    }
}

#[test]
fn slots_names_each_node_as_preferred_and_by_its_other_names() {
    let mut sim = pair();
    for (preferred, master, replica) in [
        (EndpointType::Ip, "10.0.0.0 :7000 #0 %1 hostname m", "10.0.0.1 :7000 #1 %0"),
        (EndpointType::Hostname, "m :7000 #0 %1 ip 10.0.0.0", "? :7000 #1 %1 ip 10.0.0.1"),
        (
            EndpointType::Unknown,
            "_ :7000 #0 %2 ip 10.0.0.0 hostname m",
            "_ :7000 #1 %1 ip 10.0.0.1",
        ),
    ] {
        sim.configure(0, |settings| settings.preferred_endpoint_type = preferred);
        assert_eq!(
            reply(&mut sim, "SLOTS", Protocol::Resp3),
            format!("*1 *4 :0 :16383 *4 {master} *4 {replica}")
        );
    }
}

#[test]
fn shards_groups_a_master_with_its_replicas() {
    assert_eq!(
        reply(&mut pair(), "SHARDS", Protocol::Resp3),
        "*1 %2 slots *2 :0 :16383 nodes *2 \
         %8 id #0 port :7000 ip 10.0.0.0 endpoint 10.0.0.0 hostname m role master \
         replication-offset :77 health online \
         %7 id #1 port :7000 ip 10.0.0.1 endpoint 10.0.0.1 role replica \
         replication-offset :77 health online"
    );
}

#[test]
fn a_replica_without_data_is_hidden_from_slots_and_loading_in_shards() {
    let mut sim = pair();
    sim.process_mut(0).allows_sync = false;
    sim.restart(1);
    sim.run_for(T);
    assert!(!reply(&mut sim, "SLOTS", Protocol::Resp2).contains("#1"));
    assert!(reply(&mut sim, "SHARDS", Protocol::Resp2).ends_with("health loading"));
    sim.crash(1);
    sim.run_for(T * 2);
    assert!(reply(&mut sim, "SHARDS", Protocol::Resp2).ends_with("health fail"));
}

#[test]
fn links_lists_both_directions_with_the_drivers_buffer_sizes() {
    let mut sim = pair();
    let links = [("to", sim.view(0, 1).outbound), ("from", sim.view(0, 1).inbound)].map(
        |(direction, link)| {
            let created = sim.bus(0).links.get(link.unwrap()).unwrap().created_at.0;
            format!(
                "*12 direction {direction} node #1 create-time :{created} events r \
             send-buffer-allocated :1024 send-buffer-used :0"
            )
        },
    );
    assert_eq!(reply(&mut sim, "LINKS", Protocol::Resp2), format!("*2 {}", links.join(" ")));
}
