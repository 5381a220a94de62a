//! Handshakes, addresses, links and the cron.

use std::net::IpAddr;

use super::*;
use crate::{LinkDownCause, Publication, RoleChange, Scope};

fn two_strangers() -> Sim {
    let mut sim = Sim::empty(0, |_| {});
    sim.add_host();
    sim.add_host();
    sim.record();
    sim
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[test]
fn a_handshake_is_meet_pong_ping() {
    let mut sim = two_strangers();
    sim.meet(0, 1);
    sim.run_until(T, |sim| sim.knows(0, 1) && sim.knows(1, 0));
    let steps: Vec<_> = sim.trace().iter().map(|it| (it.from, it.message.body.kind())).collect();
    assert_eq!(steps[..2], [(0, Kind::MEET), (1, Kind::PONG)]);
    assert!(steps.contains(&(1, Kind::PING)) && !steps.contains(&(1, Kind::MEET)));
}

#[test]
fn an_unanswered_handshake_is_dropped_after_the_node_timeout_or_a_second() {
    for (timeout, limit) in [(T, T), (millis(100), secs(1))] {
        let mut sim = Sim::empty(0, |settings| settings.node_timeout = timeout);
        sim.add_host();
        sim.ok(0, "MEET 10.9.9.9 7000");
        sim.ok(0, "MEET 10.9.9.9 7000");
        assert_eq!(sim.command(0, "NODES").matches("10.9.9.9:7000@17000 handshake").count(), 1);
        sim.hold_for(limit - TICK, |sim| sim.bus(0).handshakes.len() == 1);
        sim.run_until(TICK * 2, |sim| sim.bus(0).handshakes.is_empty());
    }
}

#[test]
fn a_node_that_meets_itself_stays_alone() {
    let mut sim = two_strangers();
    sim.meet(0, 0);
    sim.run_until(TICK * 2, |sim| sim.bus(0).handshakes.is_empty());
    assert!(sim.command(0, "INFO").contains("cluster_known_nodes:1 "));
}

#[test]
fn a_lost_meet_is_repeated_until_it_is_answered() {
    let mut sim = two_strangers();
    sim.network.loss_per_mille = 1000;
    sim.meet(0, 1);
    sim.run_until(T, |sim| sim.sent(0, Kind::MEET).count() == 3);
    sim.heal();
    sim.run_until(T, |sim| sim.knows(0, 1) && sim.knows(1, 0));
}

#[test]
fn meet_is_repeated_until_membership_is_mutual() {
    let mut sim = two_strangers();
    sim.network.swallowed.push((1, 0, Kind::PING));
    sim.meet(0, 1);
    sim.run_for(T * 3);
    assert!(sim.knows(0, 1) && !sim.knows(1, 0));
    sim.heal();
    sim.run_until(T * 3, |sim| sim.knows(1, 0));
    sim.record();
    sim.hold_for(T * 2, |sim| !sim.has_sent(0, Kind::MEET));
}

#[test]
fn pings_from_a_stranger_add_no_node() {
    let mut sim = trio(0, 0);
    sim.ok(2, "RESET SOFT");
    sim.hold_for(T * 3, |sim| !sim.knows(2, 0) && !sim.knows(2, 1));
    assert!(sim.has_sent(2, Kind::PONG));
}

#[test]
fn a_node_learns_its_ip_from_a_meet() {
    let mut sim = two_strangers();
    assert!(sim.command(1, "NODES").contains(" :7000@17000 myself,master"));
    sim.meet(0, 1);
    sim.run_until(T, |sim| sim.knows(0, 1));
    assert!(sim.command(1, "NODES").contains(" 10.0.0.1:7000@17000 myself,master"));
}

#[test]
fn announced_addresses_override_also_at_run_time() {
    let mut sim = trio(0, 0);
    sim.configure(1, |settings| {
        settings.announce_ip = Some(ip("2001:db8::1"));
        settings.announce_port = Some(80);
        settings.announce_bus_port = Some(81);
    });
    for observer in [1, 0] {
        sim.run_until(T, |sim| sim.view(observer, 1).address.to_string() == "2001:db8::1:80@81");
    }
    assert_eq!(sim.route(0, 6000, Access::Read), "MOVED 6000 2001:db8::1:80");

    sim.configure(1, |it| {
        (it.announce_ip, it.announce_port, it.announce_bus_port) = (None, None, None);
    });
    for observer in [0, 1] {
        sim.run_until(T * 2, |sim| {
            sim.view(observer, 1).address.to_string() == "10.0.0.1:7000@17000"
        });
    }
}

#[test]
fn a_replica_repoints_when_gossip_brings_its_masters_new_address() {
    let mut sim = trio(0, 1);
    sim.configure(3, |settings| settings.replica_no_failover = true);
    sim.crash(0);
    sim.hosts[0].ip = ip("10.0.1.1");
    sim.network.swallowed.extend([(0, 3, Kind::PING), (0, 3, Kind::PONG)]);
    sim.start(0);
    let moved = Some((ip("10.0.1.1"), 7000).into());
    sim.run_until(T * 8, |sim| {
        matches!(sim.process(3).role, RoleChange::Replica { address, .. } if address == moved)
    });
}

#[test]
fn a_reused_address_does_not_merge_two_clusters() {
    let mut sim = trio(0, 0);
    sim.crash(2);
    let (squatter, its_friend) = (sim.add_machine(), sim.add_host());
    sim.hosts[squatter].ip = sim.hosts[2].ip;
    sim.start(squatter);
    sim.meet(its_friend, squatter);
    sim.hold_for(T * 5, |sim| {
        [0, 1].iter().all(|&ours| {
            [squatter, its_friend]
                .iter()
                .all(|&theirs| !sim.knows(ours, theirs) && !sim.knows(theirs, ours))
        })
    });
    assert!(!sim.has_sent(0, Kind::MEET) && sim.knows(squatter, its_friend));
}

#[test]
fn a_missing_link_is_reopened_at_the_next_tick() {
    let mut sim = trio(0, 0);
    let (peer, old) = (sim.id(1), sim.view(0, 1).outbound);
    sim.process_mut(0).bus.kill_links(b"ALL", peer.as_bytes()).unwrap();
    sim.drain(0);
    assert_eq!((sim.view(0, 1).outbound, sim.view(0, 1).inbound), (None, None));
    sim.run_until(TICK, |sim| sim.view(0, 1).outbound > old);
}

#[test]
fn a_link_is_reopened_when_ping_and_silence_pass_half_the_timeout() {
    let mut sim = trio(0, 0);
    sim.run_for(T);
    let old = sim.view(0, 1).outbound;
    // The peer's own pings still come, so the link is given the benefit of the doubt.
    sim.process_mut(1).bus.drop_packets(Some(Kind::PING.0));
    let chatter = next_ping(&mut sim, 1, 0);
    for _ in 0..10 {
        sim.inject(1, 0, chatter.clone());
        sim.hold_for(T / 4, |sim| sim.view(0, 1).outbound == old);
    }
    sim.cut(0, 1);
    sim.run_until(T / 2 + TICK * 2, |sim| sim.view(0, 1).outbound != old);
}

#[test]
fn one_node_is_pinged_each_second_however_long_the_timeout() {
    let mut sim = trio(0, 1);
    sim.configure(0, |settings| settings.node_timeout = secs(3600));
    sim.record();
    sim.run_for(secs(10));
    assert_eq!(sim.sent(0, Kind::PING).count(), 10);
}

#[test]
fn no_pong_grows_much_older_than_half_the_timeout() {
    let mut sim = trio(0, 3);
    sim.hold_for(T * 3, |sim| {
        let is_fresh =
            |peer| sim.clock(0).since(sim.view(0, peer).pings.pong_at) < T / 2 + TICK * 2;
        (1..sim.hosts.len()).all(is_fresh)
    });
}

#[test]
fn a_link_dropped_for_its_send_buffer_is_counted_and_reopened() {
    let mut sim = trio(0, 0);
    sim.break_link(0, sim.view(0, 1).outbound.unwrap(), LinkDownCause::SendBufferFull);
    sim.break_link(0, sim.view(0, 2).outbound.unwrap(), LinkDownCause::Broken);
    assert!(sim.command(0, "INFO").ends_with("total_cluster_links_buffer_limit_exceeded:1"));
    sim.await_health();
}

#[test]
fn publications_reach_the_cluster_or_only_the_shard() {
    for (scope, audience) in
        [(Scope::Cluster, vec![0, 1, 2, 4, 5, 6, 7, 8]), (Scope::Shard, vec![0, 6])]
    {
        let mut sim = trio(0, 2);
        let publication = Publication { scope, channel: "news".into(), payload: "hello".into() };
        sim.input(3, crate::Input::Publish(publication.clone()));
        sim.run_for(TICK);
        for host in sim.running() {
            let expected = Vec::from_iter(audience.contains(&host).then(|| publication.clone()));
            assert_eq!(sim.process(host).delivered, expected, "host {host}");
        }
    }
}
