//! Gossip, bans and extensions.

use std::collections::BTreeSet;

use slotwise_protocol::UnixMillis;

use super::*;
use crate::Hostname;
use crate::membership::Dialect;
use crate::wire::{Extension, Gossip, NodeFlags};

fn gossip_sent(sim: &Sim, from: usize) -> impl Iterator<Item = (usize, &[Gossip])> {
    let sent = sim.trace().iter().filter(move |it| it.from == from);
    sent.filter_map(|it| Some((it.to, &heartbeat(&it.message)?.gossip[..])))
}

#[test]
fn a_heartbeat_carries_a_tenth_of_the_nodes_at_least_three_and_at_most_all_others() {
    for (masters, entries) in [(2, 0), (4, 2), (9, 3), (40, 4)] {
        let mut sim = Sim::new(0, Layout { masters, replicas_each: 0 });
        sim.record();
        sim.run_until(T, |sim| sim.has_sent(0, Kind::PING));
        assert!(gossip_sent(&sim, 0).all(|(_, gossip)| gossip.len() == entries), "{masters}");
    }
}

#[test]
fn every_heartbeat_carries_every_suspect() {
    let mut sim = trio(0, 3);
    (4..10).for_each(|host| sim.cut(0, host));
    sim.run_until(T * 2, |sim| (4..10).all(|host| sim.view(0, host).suspected));
    sim.record();
    sim.run_until(T, |sim| sim.sent(0, Kind::PONG).any(|it| it.to == 1));
    for (_, gossip) in gossip_sent(&sim, 0).filter(|(to, _)| *to == 1) {
        let suspects = gossip.iter().filter(|it| it.flags.contains(NodeFlags::SUSPECTED));
        assert_eq!((suspects.count(), gossip.len()), (6, 9));
    }
}

#[test]
fn gossip_leaves_out_handshakes_nodes_without_address_and_unlinked_nodes_without_slots() {
    let mut sim = classic_trio(0, 1);
    let nameless = sim.id(3);
    sim.ok(3, "RESET HARD");
    sim.run_until(T, |sim| sim.bus(0).topology[nameless].address.ip.is_none());
    sim.crash(4);
    sim.ok(0, "MEET 10.9.9.9 7000");
    let ping = next_ping(&mut sim, 1, 0);
    sim.run_until(T, |sim| sim.view(0, 4).outbound.is_none());
    sim.record();
    sim.inject(1, 0, ping);
    let told = gossip_sent(&sim, 0).flat_map(|(_, gossip)| gossip).map(|entry| entry.id);
    assert_eq!(BTreeSet::from_iter(told), [sim.id(2), sim.id(5)].into());
}

#[test]
fn a_gossiped_pong_time_is_taken_only_if_it_is_plausible_and_undisputed() {
    let mut sim = Sim::new(0, Layout { masters: 4, replicas_each: 0 });
    let ping = next_ping(&mut sim, 1, 0);
    let is_taken = |sim: &mut Sim, lead_ms: i64| {
        // Gossip counts whole seconds, so the lead is made by waiting for the right moment.
        let claimed = (sim.clock(0).0 + 2000) / 1000;
        sim.run_for(UnixMillis(claimed * 1000 - lead_ms).since(sim.clock(0)));
        let mut message = ping.clone();
        let Body::Heartbeat(heartbeat) = &mut message.body else { unreachable!() };
        heartbeat.gossip.retain(|entry| entry.id == sim.id(2));
        heartbeat.gossip[0].pong_received_secs = claimed as u32;
        sim.inject(1, 0, message);
        sim.view(0, 2).pings.pong_at == UnixMillis(claimed * 1000)
    };
    assert!(!is_taken(&mut sim, 501));
    assert!(is_taken(&mut sim, 500));
    sim.cut(0, 2);
    sim.run_until(T, |sim| sim.view(0, 2).pings.waiting_since.is_some());
    assert!(!is_taken(&mut sim, 0), "our own ping is out");
    sim.heal();
    sim.cut(3, 2);
    sim.run_until(T * 3, |sim| sim.view(0, 2).reports.contains_key(&sim.id(3)));
    assert!(!is_taken(&mut sim, 0), "another voter has reported it");
}

#[test]
fn a_forgotten_node_is_banned_for_a_minute() {
    let mut sim = trio(0, 1);
    sim.hosts.iter_mut().for_each(|host| host.dialect = Dialect::Plain);
    sim.ok(0, &format!("FORGET {}", sim.id(4)));
    sim.hold_for(secs(59), |sim| !sim.knows(0, 4) && sim.knows(2, 4));
    sim.run_until(secs(5), |sim| sim.knows(0, 4));
}

#[test]
fn a_ban_is_gossiped_so_one_forget_is_enough() {
    let mut sim = trio(0, 1);
    sim.crash(4);
    sim.ok(0, &format!("FORGET {}", sim.id(4)));
    sim.run_until(T, |sim| sim.running().all(|host| !sim.knows(host, 4)));
    sim.ok(2, &format!("FORGET {}", sim.id(4)));
    sim.hold_for(secs(70), |sim| !sim.knows(0, 4));
}

#[test]
fn a_gossiped_ban_never_takes_our_own_master() {
    let mut sim = trio(0, 1);
    sim.ok(1, &format!("FORGET {}", sim.id(0)));
    sim.hold_for(T * 2, |sim| sim.knows(3, 0) && sim.follows(3, 0));
}

#[test]
fn extensions_go_only_to_peers_known_to_take_them() {
    let mut sim = trio(0, 4);
    let dialects = [Dialect::Plain, Dialect::Hostnames, Dialect::Modern, Dialect::Slotwise];
    for (replica, dialect) in [3, 6, 9, 12].into_iter().zip(dialects) {
        sim.hosts[replica].dialect = dialect;
    }
    for host in [0, 3, 6, 9, 12] {
        sim.configure(host, |settings| {
            settings.announce_hostname = Hostname::parse(b"a.b").unwrap();
        });
    }
    sim.run_for(T * 5);
    for (replica, expected) in [(3, ""), (6, "H"), (9, "HS"), (12, "HSSO")] {
        let ping = next_ping(&mut sim, 0, replica);
        let initial = |extension: &Extension| format!("{extension:?}").remove(0);
        assert_eq!(
            String::from_iter(heartbeat(&ping).unwrap().extensions.iter().map(initial)),
            expected
        );
    }
}

#[test]
fn a_node_that_comes_back_as_redis_6_is_pinged_again_without_extensions() {
    for seed in SEEDS {
        let mut sim = trio(seed, 1);
        sim.crash(4);
        sim.run_until(T * 3, |sim| sim.view(0, 4).failed);
        sim.hosts[4].dialect = Dialect::Plain;
        sim.start(4);
        sim.run_until(TICK * 4, |sim| !sim.view(0, 4).failed);
    }
}

#[test]
fn a_hostname_spreads_and_is_withdrawn() {
    let mut sim = trio(0, 0);
    for name in ["one.example", "two.example", ""] {
        let hostname = Hostname::parse(name.as_bytes()).unwrap();
        sim.configure(1, |settings| settings.announce_hostname = hostname.clone());
        sim.run_until(T, |sim| sim.view(0, 1).hostname == hostname);
    }
}

#[test]
fn a_hostname_follows_at_once_on_a_first_ping_without_it() {
    let mut sim = trio(0, 0);
    let hostname = Hostname::parse(b"one.example").unwrap();
    sim.configure(1, |settings| settings.announce_hostname = hostname.clone());
    // After a restart it does not know who takes extensions.
    sim.restart(1);
    sim.run_until(T / 10, |sim| sim.view(0, 1).hostname == hostname);
}

#[test]
fn a_shard_keeps_its_id_through_a_failover() {
    let mut sim = trio(0, 1);
    let shard = sim.command(0, "MYSHARDID");
    assert_ne!(sim.command(1, "MYSHARDID"), shard);
    assert_eq!(sim.command(3, "MYSHARDID"), shard);
    sim.ok(3, "FAILOVER");
    sim.run_until(T, |sim| sim.follows(0, 3));
    sim.run_for(T);
    sim.restart(0);
    assert_eq!([sim.command(0, "MYSHARDID"), sim.command(3, "MYSHARDID")], [shard.clone(), shard]);
}
