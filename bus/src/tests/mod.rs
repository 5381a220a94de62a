//! A scenario for each rule of the protocol, and for each fault of Redis's that we avoid.

mod claims;
mod commands;
mod elections;
mod failures;
mod fast_failover;
mod gossip;
mod manual_failover;
mod membership;
mod move_commands;
mod move_faults;
mod moves;
mod persistence;
mod replica_migration;
mod reports;
mod restart_guard;
mod routing;
mod step_down;
mod votes;

use std::ops::Range;
use std::time::Duration;

use crate::sim::{Layout, Loss, Sim, T, millis, secs, slot};
use crate::topology::Epoch;
use crate::wire::{Body, Heartbeat, Kind};
use crate::{Access, Message, TICK};

/// For scenarios whose course depends on the order of IDs or on timing.
const SEEDS: Range<u64> = 0..10;

const LONG_T: Duration = secs(15);

/// Three masters, hosts 0 to 2. Their replicas are hosts 3 to 5, then 6 to 8, and so on.
fn trio(seed: u64, replicas_each: usize) -> Sim {
    let mut sim = Sim::new(seed, Layout { masters: 3, replicas_each });
    sim.record();
    sim
}

/// Likewise, with `cluster-fast-failover` off.
fn classic_trio(seed: u64, replicas_each: usize) -> Sim {
    let layout = Layout { masters: 3, replicas_each };
    let mut sim = Sim::with_settings(seed, layout, |settings| settings.fast_failover = false);
    sim.record();
    sim
}

/// With the default node timeout, so that nothing quick can be due to it, and watched slots.
fn patient(seed: u64, masters: usize, replicas_each: usize) -> Sim {
    let layout = Layout { masters, replicas_each };
    let mut sim = Sim::with_settings(seed, layout, |settings| settings.node_timeout = LONG_T);
    sim.watch_slots();
    sim.record();
    sim
}

fn owner_is(sim: &Sim, number: usize, owner: usize) -> bool {
    sim.running().all(|observer| sim.view(observer, owner).slots.contains(slot(number)))
}

fn heartbeat(message: &Message) -> Option<&Heartbeat> {
    if let Body::Heartbeat(heartbeat) = &message.body { Some(heartbeat) } else { None }
}

/// The next ping from one host to another, for a scenario to alter or replay.
fn next_ping(sim: &mut Sim, from: usize, to: usize) -> Message {
    let find =
        |sim: &Sim| sim.sent(from, Kind::PING).find(|it| it.to == to).map(|it| it.message.clone());
    sim.record();
    sim.run_until(secs(60), |sim| find(sim).is_some());
    find(sim).unwrap()
}

fn config_epoch(sim: &Sim, host: usize) -> Epoch {
    sim.view(host, host).config_epoch
}

/// Stops the writes and lets every replica catch up.
fn quiesce(sim: &mut Sim) {
    sim.writing = false;
    sim.run_for(T * 2);
}
