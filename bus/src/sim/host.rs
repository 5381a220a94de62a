//! A machine: the driver of one bus, with its clock and disk.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{SlotSet, UnixMillis};
use tracing::info;

use super::couriers::{Courier, Import};
use super::network::Side;
use super::{Data, Local, Sim, millis};
use crate::membership::Dialect;
use crate::{
    Bus, Effect, Input, LinkId, MoveId, NodesConf, Publication, Replication, RequestId, RoleChange,
    Settings, SlotTable, TICK,
};

const START_OF_TIME_MS: i64 = 1_800_000_000_000;

pub struct Host {
    pub ip: IpAddr,
    pub settings: Settings,
    /// The program that it passes for on the wire.
    pub dialect: Dialect,
    /// Like Redis 7.0, it never notices that a master has stopped claiming a slot.
    pub overlooks_disowning: bool,
    pub clock_offset_ms: i64,
    pub clock_drift_per_mille: i64,
    /// The longest that a save takes; the shortest is half of it.
    pub fsync_time: Duration,
    /// Likewise for applying what a closed replication link has brought.
    pub drain_time: Duration,
    pub conf: Option<Rc<NodesConf>>,
    pub data: Data,
    /// Its data at some earlier time.
    pub(super) snapshot: Data,
    /// Without power it is silent. With power and no process, it refuses connections.
    pub(super) has_power: bool,
    /// Advances with every crash.
    pub(super) life: u32,
    pub(super) frozen_until: Duration,
    pub process: Option<Process>,
}

/// All that a crash takes with it.
pub struct Process {
    pub bus: Bus,
    pub table: Arc<SlotTable>,
    pub role: RoleChange,
    pub allows_sync: bool,
    pub is_paused: bool,
    pub dropped: SlotSet,
    pub delivered: Vec<Publication>,
    pub answers: BTreeMap<RequestId, Vec<u8>>,
    pub(super) replication: Replication,
    /// The host and life that its replication stream comes from.
    pub(super) upstream: Option<(usize, u32)>,
    /// What the stream has brought, if it has not all been applied.
    pub unapplied: Option<Data>,
    /// The last offset that it has acknowledged to its master.
    pub(super) confirmed_offset: u64,
    /// Changes with the role.
    pub(super) reign: u64,
    pub(super) couriers: BTreeMap<MoveId, Courier>,
    pub(super) imports: BTreeMap<MoveId, Import>,
    pub(super) links: BTreeMap<LinkId, Side>,
    /// A file that is written but not synced.
    unsynced: Option<Rc<NodesConf>>,
}

impl Sim {
    /// Starts a new node that knows no other.
    pub fn add_host(&mut self) -> usize {
        let host = self.add_machine();
        self.start(host);
        host
    }

    pub fn add_machine(&mut self) -> usize {
        let host = self.hosts.len();
        let data = Data { origin: host, ..Data::default() };
        self.hosts.push(Host {
            ip: Ipv4Addr::new(10, 0, (host >> 8) as u8, host as u8).into(),
            settings: self.settings.clone(),
            dialect: Dialect::Slotwise,
            overlooks_disowning: false,
            clock_offset_ms: 0,
            clock_drift_per_mille: 0,
            fsync_time: millis(4),
            drain_time: millis(20),
            conf: None,
            data,
            snapshot: data,
            has_power: true,
            life: 0,
            frozen_until: Duration::ZERO,
            process: None,
        });
        host
    }

    /// From now on the host passes for another program, and is sent nothing of our own.
    pub fn disguise(&mut self, host: usize, dialect: Dialect) {
        self.hosts[host].dialect = dialect;
        self.configure(host, |settings| settings.fast_failover = false);
        self.run_for(self.network.max_delay * 2 + TICK);
        self.run_until(self.settings.timeouts(4), |sim| {
            sim.running().all(|it| it == host || sim.view(it, host).dialect < Dialect::Slotwise)
        });
        self.checks.foreigners.insert(host);
    }

    pub(super) fn host_at(&self, ip: IpAddr) -> Option<usize> {
        self.addresses.get(&ip).copied().filter(|&host| self.hosts[host].ip == ip)
    }

    /// Starts the process from the host's nodes.conf and data.
    pub fn start(&mut self, host: usize) {
        self.start_with_keys_in(host, self.hosts[host].data.occupied());
    }

    pub fn start_with_keys_in(&mut self, host: usize, occupied: SlotSet) {
        let file = self.hosts[host].conf.as_ref().map(Rc::to_string).unwrap_or_default();
        let conf = NodesConf::parse(file.as_bytes()).expect("we load what we save");
        self.boot(host, conf, occupied);
    }

    pub(super) fn boot(&mut self, host: usize, conf: Option<NodesConf>, occupied: SlotSet) {
        assert!(self.hosts[host].process.is_none(), "host {host} is running");
        self.log_as(host);
        self.addresses.insert(self.hosts[host].ip, host);
        self.checks.forget_step_down(host);
        self.hosts[host].has_power = true;
        let Host { settings, data, .. } = &self.hosts[host];
        let loaded = Input::DataLoaded { offset: data.offset, occupied: Box::new(occupied) };
        let bus = Bus::new(self.clock(host), settings.clone(), conf, self.rng.u64(..));
        self.hosts[host].process = Some(Process {
            bus,
            table: Arc::default(),
            role: RoleChange::Master,
            allows_sync: false,
            is_paused: false,
            dropped: SlotSet::EMPTY,
            delivered: Vec::new(),
            answers: BTreeMap::new(),
            replication: Replication::default(),
            upstream: None,
            unapplied: None,
            confirmed_offset: 0,
            reign: 0,
            couriers: BTreeMap::new(),
            imports: BTreeMap::new(),
            links: BTreeMap::new(),
            unsynced: None,
        });
        self.input(host, loaded);
        let first_tick = self.up_to(TICK);
        self.schedule_local(host, first_tick, Local::Tick);
    }

    /// Kills the process, and its peers see their links close.
    pub fn crash(&mut self, host: usize) {
        for side in self.process(host).links.clone().into_values() {
            self.hang_up(side);
        }
        self.reset_streams(|master, replica| [master, replica].contains(&host));
        self.cut_power(host);
        self.hosts[host].has_power = true;
    }

    /// SIGTERM. The process ends when the bus lets it.
    pub fn terminate(&mut self, host: usize) {
        self.log_as(host);
        info!("(is told to exit)");
        self.schedule_local(host, Duration::ZERO, Local::Input(Input::StepDown));
    }

    /// Kills the process without a word to its peers. An unsynced file may or may not survive.
    pub fn cut_power(&mut self, host: usize) {
        self.log_as(host);
        info!("(crashes)");
        let process = self.hosts[host].process.take().expect("the host is running");
        process.links.into_values().for_each(|side| self.network.abandon(side));
        if let Some(conf) = process.unsynced.filter(|_| self.rng.bool()) {
            self.hosts[host].conf = Some(conf);
        }
        self.hosts[host].life += 1;
        self.hosts[host].has_power = false;
        self.exiting.retain(|it| *it != host);
        self.hosts[host].frozen_until = Duration::ZERO;
    }

    pub fn start_stopped(&mut self) {
        for host in 0..self.hosts.len() {
            if self.hosts[host].process.is_none() {
                self.start(host);
            }
        }
    }

    pub fn restart(&mut self, host: usize) {
        self.crash(host);
        self.start(host);
    }

    /// SIGSTOP, and later SIGCONT.
    pub fn freeze(&mut self, host: usize, span: Duration) {
        self.log_as(host);
        info!("(freezes for {span:?})");
        self.hosts[host].frozen_until = self.now + span;
    }

    pub(super) fn is_frozen(&self, host: usize) -> bool {
        self.now < self.hosts[host].frozen_until
    }

    pub fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(|host| self.hosts[*host].process.is_some())
    }

    #[track_caller]
    pub fn process(&self, host: usize) -> &Process {
        self.hosts[host].process.as_ref().expect("the host is running")
    }

    #[track_caller]
    pub fn process_mut(&mut self, host: usize) -> &mut Process {
        self.hosts[host].process.as_mut().expect("the host is running")
    }

    pub fn clock(&self, host: usize) -> UnixMillis {
        let Host { clock_offset_ms, clock_drift_per_mille, .. } = self.hosts[host];
        let elapsed = self.now.as_millis() as i64 * (1000 + clock_drift_per_mille) / 1000;
        UnixMillis(START_OF_TIME_MS + clock_offset_ms + elapsed)
    }

    pub fn input(&mut self, host: usize, input: Input) {
        self.log_as(host);
        let now = self.clock(host);
        self.process_mut(host).bus.handle(now, input);
        self.drain(host);
    }

    pub fn drain(&mut self, host: usize) {
        while let Some(effect) = self.process_mut(host).bus.poll() {
            self.carry_out(host, effect);
        }
        self.check_epochs(host);
        if !self.process(host).couriers.is_empty() || !self.process(host).imports.is_empty() {
            self.note_handover(host);
        }
    }

    fn carry_out(&mut self, host: usize, effect: Effect) {
        let process = self.process_mut(host);
        match effect {
            Effect::Connect(link, address) => self.dial(host, link, address),
            Effect::Close(link) => {
                let side = process.links.remove(&link).expect("only a live link is closed");
                self.hang_up(side);
            }
            Effect::Send(link, message) => self.transmit(host, link, message),
            Effect::Save(conf, ticket) => {
                let conf = Rc::new(conf);
                assert!(process.unsynced.replace(conf.clone()).is_none(), "one save at a time");
                let half = self.hosts[host].fsync_time / 2;
                let delay = half + self.up_to(half);
                self.schedule_local(host, delay, Local::Synced(conf, ticket));
            }
            Effect::SlotTable(table) => {
                // The last moment of one table, and the first of the next.
                self.write_watched_slots(host);
                self.process_mut(host).table = table;
                self.write_watched_slots(host);
            }
            Effect::DropKeys(slots) => {
                assert!(!slots.iter().any(|slot| process.table.serves(slot)), "keys go last");
                process.dropped = process.dropped.union(&slots);
                let forfeited = slots.without(&process.bus.topology.consignments().departed);
                self.ledger.forfeited = self.ledger.forfeited.union(&forfeited);
                self.drop_keys(host, &slots);
            }
            Effect::Role(role) => self.change_role(host, role),
            Effect::PauseWrites(pause) => {
                assert!(!std::mem::replace(&mut process.is_paused, true), "one pause at a time");
                // Writes that are already under way still reach the log.
                self.hosts[host].data.offset += u64::from(self.writing);
                let (offset, delay) = (self.hosts[host].data.offset, self.up_to(millis(20)));
                self.schedule_local(
                    host,
                    delay,
                    Local::Input(Input::WritesPaused { pause, offset }),
                );
            }
            Effect::ResumeWrites => {
                assert!(std::mem::take(&mut process.is_paused), "only a pause is resumed");
                let serves =
                    || process.table.shard_slots().iter().any(|it| process.table.serves(it));
                assert!(process.role == RoleChange::Master || !serves(), "writes resume last");
                self.check_resumption(host);
            }
            Effect::MayExit => self.exiting.push(host),
            Effect::StartExport(export) => self.start_export(host, export),
            Effect::SealExport(id) => self.seal_export(host, id),
            Effect::StopExport(id) => drop(process.couriers.remove(&id)),
            Effect::StartImport(_, id, slots) => self.start_import(host, id, slots),
            Effect::StopImport(id) => drop(process.imports.remove(&id).expect("it stops once")),
            Effect::Deliver(publication) => process.delivered.push(publication),
            Effect::AllowSync(allowed) => process.allows_sync = allowed,
            Effect::Answer(request, reply) => {
                assert!(process.answers.insert(request, reply).is_none(), "one answer a request");
            }
        }
    }

    pub(super) fn write_conf(&mut self, host: usize, conf: Rc<NodesConf>) {
        self.check_saved_epochs(host, &conf);
        self.process_mut(host).unsynced = None;
        self.hosts[host].conf = Some(conf);
    }
}
