//! Random faults, and then healing, after which the cluster must agree again.
//!
//! `SIM_SEEDS=10000` runs that many seeds, and `SIM_SEED=17` only that one. Together they name
//! the count and the first seed.

use std::env;
use std::ops::Range;

use slotwise_protocol::{Protocol, Slot, SlotSet};

use super::ledger::{WATCHED, watched_slot};
use super::{Data, Layout, Sim, millis, secs};
use crate::membership::Dialect;

const DEFAULT_SEEDS: u64 = 300;
const FAULTS_PER_RUN: usize = 16;

#[test]
fn random_faults_break_no_rule_and_heal() {
    seeds().for_each(|seed| drop(run(seed)));
}

/// Each brings a coincidence that the other seeds lack, and that a rule of its own deals with.
#[test]
fn rare_coincidences_break_no_rule_either() {
    [2939, 3216, 3293, 4107, 5025, 62775].into_iter().for_each(|seed| drop(run(seed)));
}

/// Each meets a documented limit, or a rule that the driver keeps.
#[test]
fn the_checks_allow_what_is_no_fault_of_the_bus() {
    [10141, 10289, 25912, 65013].into_iter().for_each(|seed| drop(run(seed)));
}

#[test]
fn a_seed_repeats_exactly() {
    let outcome = |sim: Sim| (sim.now, sim.scheduled, sim.bus(0).topology.to_conf());
    assert_eq!(outcome(run(1)), outcome(run(1)));
}

fn seeds() -> Range<u64> {
    let number = |name| env::var(name).ok().map(|text| text.parse().expect("a whole number"));
    let (first, count) = number("SIM_SEED").map_or((0, DEFAULT_SEEDS), |seed| (seed, 1));
    first..first + number("SIM_SEEDS").unwrap_or(count)
}

fn run(seed: u64) -> Sim {
    let mut rng = fastrand::Rng::with_seed(!seed);
    let layout = Layout { masters: rng.usize(3..=5), replicas_each: rng.usize(1..=2) };
    let timeout = millis(rng.u64(500..=2000));
    let mut sim = Sim::with_settings(seed, layout, |settings| settings.node_timeout = timeout);
    sim.network.uses_codec = seed.is_multiple_of(4);
    if rng.u8(..4) == 0 {
        sim.join();
    }
    let (fast_in_ten, has_foreigners) = (rng.choice([0, 5, 10, 10]).unwrap(), rng.bool());
    for host in 0..sim.hosts.len() {
        // Clocks only ever step forward here: the offset outweighs the drift so far.
        sim.hosts[host].clock_offset_ms = rng.i64(500..1500);
        sim.hosts[host].clock_drift_per_mille = rng.i64(-30..=30);
        sim.configure(host, |settings| settings.fast_failover = rng.u8(..10) < fast_in_ten);
    }
    for host in
        (0..sim.hosts.len()).filter(|_| has_foreigners && rng.u8(..5) == 0).collect::<Vec<_>>()
    {
        sim.disguise(host, [Dialect::Plain, Dialect::Modern][rng.usize(..2)]);
    }
    sim.watch_slots();
    for _ in 0..FAULTS_PER_RUN {
        if rng.bool() {
            sim.migrate_into_a_fault();
        }
        sim.misbehave();
        let calm = sim.up_to(timeout * rng.u32(0..=3));
        sim.run_for(calm);
    }
    sim.recover();
    sim
}

impl Sim {
    fn misbehave(&mut self) {
        let timeout = self.settings.node_timeout;
        let host = self.choose_victim();
        match self.rng.u8(..27) {
            _ if self.hosts[host].process.is_none() => self.start_from_any_snapshot(host),
            0..3 => self.crash(host),
            3 => self.cut_power(host),
            4 => {
                self.crash(host);
                self.start_from_any_snapshot(host);
            }
            5 => self.some_of(Self::is_master, 2).into_iter().for_each(|host| self.crash(host)),
            6 => {
                let span = self.up_to(timeout * 4);
                self.freeze(host, span);
            }
            7..9 => {
                let size = self.rng.usize(1..=self.hosts.len() / 2);
                let group = self.some_of(|_, _| true, size);
                self.isolate(&group);
            }
            9 => {
                let is_deaf = self.rng.bool();
                for other in self.some_of(|_, _| true, self.hosts.len() * 2 / 3) {
                    let (from, to) = if is_deaf { (other, host) } else { (host, other) };
                    self.cut_one_way(from, to);
                }
            }
            10..13 => self.heal(),
            13 => self.network.loss_per_mille = self.rng.u32(..200),
            14 => self.network.max_delay = self.up_to(timeout / 2),
            15 => self.hosts[host].fsync_time = self.up_to(timeout),
            16..18 => self.ask_for_failovers(),
            18 => self.move_a_slot(),
            19 => {
                let count = self.rng.usize(1..=self.hosts.len());
                let others = self.some_of(|_, _| true, count);
                self.wall_off(host, others);
            }
            20 => {
                let is_deaf = self.rng.bool();
                for other in self.some_of(|_, _| true, self.hosts.len() * 2 / 3) {
                    let (from, to) = if is_deaf { (other, host) } else { (host, other) };
                    self.reject_one_way(from, to);
                }
            }
            21..23 => self.terminate(host),
            23 => {
                if !self.is_frozen(host) {
                    self.submit(host, "CANCELSLOTMIGRATIONS", Protocol::Resp2, 0);
                }
            }
            24 => self.heal(),
            _ => self.start_all(),
        }
    }

    /// Mostly a party to a migration, if there is one.
    fn choose_victim(&mut self) -> usize {
        let is_party = |sim: &Self, host| {
            let process = sim.process(host);
            !process.couriers.is_empty() || !process.imports.is_empty()
        };
        let party = self.some_of(is_party, 1).pop().filter(|_| self.rng.u8(..4) > 0);
        party.unwrap_or_else(|| self.rng.usize(..self.hosts.len()))
    }

    /// Starts a migration or two, and runs until some point of one.
    fn migrate_into_a_fault(&mut self) {
        let may_move =
            |sim: &Self, host| sim.is_master(host) && sim.hosts[host].dialect == Dialect::Slotwise;
        for _ in 0..self.rng.u8(1..=2) {
            let [from, to] = self.some_of(may_move, 2)[..] else { return };
            let topology = &self.bus(from).topology;
            let (runs, voters) =
                (topology.me().slots.ranges().collect::<Vec<_>>(), topology.voters().count());
            let Some((first, last)) = self.rng.choice(runs) else { continue };
            // With fewer than three voters, no shard could fail over.
            let is_whole = voters > 3 && self.rng.u8(..3) == 0;
            let last = if is_whole { last.index() } else { first.index().midpoint(last.index()) };
            self.migrate(first.index()..=last, from, to);
        }
        let span = self.up_to(millis(500));
        if self.rng.u8(..4) == 0 {
            return self.run_for(span);
        }
        let has_offer = |sim: &Self, host| !sim.bus(host).topology.consignments().offers.is_empty();
        self.run_while(secs(1), |sim| !sim.running().any(|host| has_offer(sim, host)));
        self.run_for(span / 16);
    }

    /// Up to `count` hosts that are running, awake and `wanted`.
    fn some_of(&mut self, wanted: fn(&Self, usize) -> bool, count: usize) -> Vec<usize> {
        let able = self.running().filter(|&host| !self.is_frozen(host) && wanted(self, host));
        let mut hosts: Vec<_> = able.collect();
        self.rng.shuffle(&mut hosts);
        hosts.truncate(count);
        hosts
    }

    fn ask_for_failovers(&mut self) {
        let count = self.rng.usize(1..=2);
        for replica in self.some_of(|sim, host| !sim.is_master(host), count) {
            let forms = ["FAILOVER", "FAILOVER", "FAILOVER FORCE", "FAILOVER TAKEOVER"];
            let form = forms[self.rng.usize(..forms.len())];
            self.checks.invitations.remove(&replica);
            self.submit(replica, form, Protocol::Resp2, 0);
        }
    }

    fn move_a_slot(&mut self) {
        if let [from, to] = self.some_of(Self::is_master, 2)[..] {
            // No keys follow it.
            let watched: SlotSet = (0..WATCHED).map(watched_slot).collect();
            let first =
                self.bus(from).topology.me().slots.without(&watched).first_from(Slot::FIRST);
            first.into_iter().for_each(|slot| self.take_slot(slot.index(), from, to));
        }
    }

    fn start_from_any_snapshot(&mut self, host: usize) {
        let (data, snapshot) = (self.hosts[host].data, self.hosts[host].snapshot);
        let empty = Data { origin: data.origin, ..Data::default() };
        let snapshot = if snapshot.origin == data.origin { snapshot } else { empty };
        let loaded = [empty, snapshot, data, data, data][self.rng.usize(..5)];
        if loaded != data {
            let moved = self.ledger.moved.clone();
            self.ledger.excuse(&data.occupied().union(&loaded.occupied()).intersection(&moved));
        }
        self.hosts[host].data = loaded;
        self.start(host);
    }

    fn start_all(&mut self) {
        for host in 0..self.hosts.len() {
            if self.hosts[host].process.is_none() {
                self.start_from_any_snapshot(host);
            }
        }
    }

    /// An import that a crash cut short ignores claims until an operator ends it.
    fn close_open_slots(&mut self) {
        let open = |sim: &Self| {
            let first = |host| Some((host, sim.bus(host).topology.transfers().next()?.0));
            sim.running().find_map(first)
        };
        let deadline = self.now + secs(120);
        while let Some((host, slot)) = open(self) {
            let answer = self.command(host, &format!("SETSLOT {slot} STABLE"));
            assert!(self.now < deadline, "slot {slot} stays open on host {host}: {answer}");
            if answer != "+OK" {
                self.run_for(millis(100));
            }
        }
    }

    /// A slot that was taken the classic way has no owner if its taker was replaced before it told.
    /// Nor has one whose target withdrew its claim after an uninformed replica had seen that.
    fn adopt_orphaned_slots(&mut self) {
        let add_owned = |all: SlotSet, host| all.union(&self.view(host, host).slots);
        let owned = self.running().fold(SlotSet::EMPTY, add_owned);
        let mut orphans = self.taken.without(&owned);
        // A restart takes those that it has keys of, which are just the watched ones.
        let unwatched = owned.without(&(0..WATCHED).map(watched_slot).collect());
        for (first, last) in self.ledger.moved.without(&unwatched).ranges() {
            let range = first.through(last).collect();
            if self.ledger.excuses_any(&range) {
                orphans = orphans.union(&range.without(&owned));
            }
        }
        for (first, last) in orphans.ranges() {
            let owner = self.some_of(|sim, host| sim.view(host, host).is_voter(), 1)[0];
            first.through(last).for_each(|slot| self.take_slot(slot.index(), owner, owner));
        }
    }

    fn recover(&mut self) {
        self.heal();
        self.network.max_delay = millis(3);
        self.hosts.iter_mut().for_each(|host| host.fsync_time = millis(4));
        self.start_all();
        self.close_open_slots();
        // One that is on its way out is started again too.
        self.run_for(secs(6) + self.settings.timeouts(4));
        self.start_all();
        self.close_open_slots();
        self.adopt_orphaned_slots();
        self.await_rest();
        // Agreement must outlast whatever was still on its way.
        self.run_for(secs(2));
        self.await_rest();
    }
}
