//! What an operator does to a cluster, and sees of it.

use std::ops::RangeInclusive;

use slotwise_protocol::{OwnedArgs, Protocol, Slot};
use tracing::info;

use super::{Sim, millis, secs};
use crate::topology::Node;
use crate::{Access, Bus, Context, Input, NodeId, Presence, Request, RequestId, RoleChange};
use crate::{SendBuffer, Settings};

/// The masters come first. Replica `n` of master `m` is host `m + n * masters`, counting from 1.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub masters: usize,
    pub replicas_each: usize,
}

pub fn slot(number: usize) -> Slot {
    Slot::new(number).expect("the slot exists")
}

impl Sim {
    /// A cluster that has formed and settled, with its slots divided evenly.
    pub fn new(seed: u64, layout: Layout) -> Self {
        Self::with_settings(seed, layout, |_| {})
    }

    pub fn with_settings(seed: u64, layout: Layout, adjust: impl FnOnce(&mut Settings)) -> Self {
        let mut sim = Self::empty(seed, adjust);
        let Layout { masters, replicas_each } = layout;
        for _ in 0..masters * (1 + replicas_each) {
            let host = sim.add_host();
            sim.ok(host, &format!("SET-CONFIG-EPOCH {}", host + 1));
        }
        for master in 0..masters {
            let [first, next] = [master, master + 1].map(|share| share * Slot::COUNT / masters);
            sim.ok(master, &format!("ADDSLOTSRANGE {first} {}", next - 1));
        }
        (1..sim.hosts.len()).for_each(|host| sim.meet(host, 0));
        sim.await_health();
        for replica in masters..sim.hosts.len() {
            sim.ok(replica, &format!("REPLICATE {}", sim.id(replica % masters)));
        }
        sim.await_health();
        sim
    }

    /// A new node that has joined as a master without slots.
    pub fn join(&mut self) -> usize {
        let host = self.add_host();
        self.meet(host, 0);
        self.await_health();
        host
    }

    pub fn meet(&mut self, host: usize, other: usize) {
        self.ok(
            host,
            &format!("MEET {} {}", self.hosts[other].ip, self.hosts[other].settings.port),
        );
    }

    pub fn configure(&mut self, host: usize, adjust: impl FnOnce(&mut Settings)) {
        adjust(&mut self.hosts[host].settings);
        self.input(host, Input::Settings(self.hosts[host].settings.clone()));
    }

    /// Sends a CLUSTER subcommand to a node that holds `keys`, all of them in any slot it names.
    pub fn submit(
        &mut self,
        host: usize,
        line: &str,
        protocol: Protocol,
        keys: usize,
    ) -> RequestId {
        self.log_as(host);
        info!("(CLUSTER {line})");
        self.scheduled += 1;
        let (request, now) = (RequestId(self.scheduled), self.clock(host));
        let args: OwnedArgs = ["CLUSTER"].into_iter().chain(line.split(' ')).collect();
        let send_buffer = &|_| SendBuffer { allocated: 1024, used: 0 };
        let context =
            Context { protocol, client: Default::default(), keys, keys_in_slot: keys, send_buffer };
        self.process_mut(host).bus.command(now, request, args.view(), context);
        self.drain(host);
        request
    }

    /// The reply, with a space for each line break.
    pub fn await_answer(&mut self, host: usize, request: RequestId) -> String {
        self.run_until(secs(60), |sim| sim.process(host).answers.contains_key(&request));
        let reply = String::from_utf8_lossy(&self.process(host).answers[&request]);
        reply.trim_end().replace("\r\n", " ")
    }

    pub fn command(&mut self, host: usize, line: &str) -> String {
        let request = self.submit(host, line, Protocol::Resp2, 0);
        self.await_answer(host, request)
    }

    #[track_caller]
    pub fn ok(&mut self, host: usize, line: &str) {
        assert_eq!(self.command(host, line), "+OK", "{line}");
    }

    /// Leaves the slot migrating on one host and importing on the other.
    pub fn open_slot(&mut self, slot: usize, from: usize, to: usize) {
        self.ok(to, &format!("SETSLOT {slot} IMPORTING {}", self.id(from)));
        self.ok(from, &format!("SETSLOT {slot} MIGRATING {}", self.id(to)));
    }

    /// Tells only the importer, and leaves the rest to the bus.
    pub fn take_slot(&mut self, slot: usize, from: usize, to: usize) {
        self.taken.insert(self::slot(slot));
        self.submit(to, &format!("SETSLOT {slot} IMPORTING {}", self.id(from)), Protocol::Resp2, 0);
        self.submit(to, &format!("SETSLOT {slot} NODE {}", self.id(to)), Protocol::Resp2, 0);
    }

    pub fn migrate(&mut self, slots: RangeInclusive<usize>, from: usize, to: usize) -> RequestId {
        let (first, last) = slots.into_inner();
        let line = format!("MIGRATESLOTS SLOTSRANGE {first} {last} NODE {}", self.id(to));
        self.submit(from, &line, Protocol::Resp2, 0)
    }

    /// The state of the host's newest migration.
    pub fn move_state(&self, host: usize) -> Option<&'static str> {
        self.bus(host).moves.listing().first().map(|(_, state, _)| *state)
    }

    /// Runs until the cluster is healthy, with no [leftover](Self::leftover) of a migration.
    #[track_caller]
    pub fn await_rest(&mut self) {
        let deadline = self.now + secs(120);
        self.await_health();
        while let Some(leftover) = { self.running().find_map(|host| self.leftover(host)) } {
            assert!(self.now < deadline, "{leftover}");
            self.run_for(millis(100));
            self.await_health();
        }
    }

    /// Runs until the running hosts are [healthy](Self::is_healthy).
    #[track_caller]
    pub fn await_health(&mut self) {
        let deadline = self.now + secs(120);
        while !self.is_healthy() {
            assert!(self.now < deadline, "the cluster does not recover");
            self.run_for(millis(100));
        }
    }

    /// Every running host is up, linked to every other and right about its role, epoch and slots,
    /// every replica is streaming from a master, and each slot has one owner among them.
    pub fn is_healthy(&self) -> bool {
        let is_known_to = |host, observer| {
            let (truth, bus) = (self.bus(host).topology.me(), self.bus(observer));
            bus.topology.get(truth.id).is_some_and(|view| {
                (view.role, &view.slots) == (truth.role, &truth.slots)
                    && (!truth.is_master() || view.config_epoch == truth.config_epoch)
                    && view.is_reachable()
                    && (host == observer || bus.open_link_to(truth.id).is_some() && !view.owed_meet)
            })
        };
        let is_working = |host| {
            let process = self.process(host);
            process.table.is_up() && (self.is_master(host) || process.upstream.is_some())
        };
        let owned = self.running().map(|host| self.view(host, host).slots.len());
        owned.sum::<usize>() == Slot::COUNT
            && self.running().all(is_working)
            && self.running().all(|host| self.running().all(|observer| is_known_to(host, observer)))
    }

    #[track_caller]
    pub fn bus(&self, host: usize) -> &Bus {
        &self.process(host).bus
    }

    /// Also of a host that has crashed.
    pub fn id(&self, host: usize) -> NodeId {
        let host = &self.hosts[host];
        let running = host.process.as_ref().map(|process| process.bus.id());
        running.or(host.conf.as_ref().map(|conf| conf.my_id)).expect("the host has a name")
    }

    pub fn knows(&self, observer: usize, host: usize) -> bool {
        self.bus(observer).topology.get(self.id(host)).is_some()
    }

    /// What `observer` knows of `host`.
    #[track_caller]
    pub fn view(&self, observer: usize, host: usize) -> &Node {
        self.bus(observer).topology.get(self.id(host)).expect("the host is known")
    }

    pub fn is_master(&self, host: usize) -> bool {
        self.process(host).role == RoleChange::Master
    }

    pub fn follows(&self, replica: usize, host: usize) -> bool {
        matches!(self.process(replica).role, RoleChange::Replica { master, .. } if master == self.id(host))
    }

    pub fn is_up(&self, host: usize) -> bool {
        self.process(host).table.is_up()
    }

    /// The error for a plain command on one key that is absent, or `served`.
    pub fn route(&self, host: usize, number: usize, access: Access) -> String {
        let request = Request {
            access,
            asking: false,
            readonly: false,
            several_keys: false,
            client: Default::default(),
        };
        self.route_request(host, number, request, Presence::None)
    }

    pub fn route_request(
        &self,
        host: usize,
        number: usize,
        request: Request,
        keys: Presence,
    ) -> String {
        let table = &self.process(host).table;
        let outcome = table.route(slot(number), request, || keys);
        assert!(outcome.is_ok() || !table.serves(slot(number)), "the hot path disagrees");
        outcome.map_or_else(|redirect| redirect.to_string(), |()| "served".into())
    }
}
