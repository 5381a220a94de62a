//! A machine: the driver of one bus, with its clock and disk.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use slotwise_protocol::{SlotSet, UnixMillis};
use tracing::info;

use super::network::Side;
use super::{Local, Sim, millis};
use crate::membership::Dialect;
use crate::{
    Bus, Effect, Input, LinkId, NodesConf, Publication, Replication, RequestId, RoleChange,
    Settings, SlotTable, TICK,
};

const START_OF_TIME_MS: i64 = 1_800_000_000_000;

pub struct Host {
    pub ip: IpAddr,
    pub settings: Settings,
    /// The program that it passes for on the wire.
    pub dialect: Dialect,
    pub clock_offset_ms: i64,
    pub clock_drift_per_mille: i64,
    /// The longest that a save takes; the shortest is half of it.
    pub fsync_time: Duration,
    pub conf: Option<NodesConf>,
    pub data: Data,
    /// Advances with every crash.
    pub(super) life: u32,
    pub(super) frozen_until: Duration,
    pub process: Option<Process>,
}

/// A stand-in for a node's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data {
    /// The host on which this history began.
    pub origin: usize,
    pub offset: u64,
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
    pub(super) links: BTreeMap<LinkId, Side>,
    /// A file that is written but not synced.
    unsynced: Option<NodesConf>,
}

impl Sim {
    /// Starts a new node that knows no other.
    pub fn add_host(&mut self) -> usize {
        let host = self.hosts.len();
        self.hosts.push(Host {
            ip: Ipv4Addr::new(10, 0, 0, host as u8).into(),
            settings: self.settings.clone(),
            dialect: Dialect::Slotwise,
            clock_offset_ms: 0,
            clock_drift_per_mille: 0,
            fsync_time: millis(4),
            conf: None,
            data: Data { origin: host, offset: 0 },
            life: 0,
            frozen_until: Duration::ZERO,
            process: None,
        });
        self.start(host);
        host
    }

    /// Starts the process from the host's nodes.conf and data.
    pub fn start(&mut self, host: usize) {
        self.start_with_keys_in(host, SlotSet::EMPTY);
    }

    pub fn start_with_keys_in(&mut self, host: usize, occupied: SlotSet) {
        assert!(self.hosts[host].process.is_none(), "host {host} is running");
        self.log_as(host);
        let Host { conf, settings, data, .. } = &self.hosts[host];
        let file = conf.as_ref().map(NodesConf::to_string).unwrap_or_default();
        let conf = NodesConf::parse(file.as_bytes()).expect("we load what we save");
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
        self.cut_power(host);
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
        self.hosts[host].frozen_until = Duration::ZERO;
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
                assert!(process.unsynced.replace(conf.clone()).is_none(), "one save at a time");
                let half = self.hosts[host].fsync_time / 2;
                let delay = half + self.up_to(half);
                self.schedule_local(host, delay, Local::Synced(conf, ticket));
            }
            Effect::SlotTable(table) => process.table = table,
            Effect::DropKeys(slots) => {
                assert!(!slots.iter().any(|slot| process.table.serves(slot)), "keys go last");
                process.dropped = process.dropped.union(&slots);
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
            }
            Effect::MayExit
            | Effect::StartExport(_)
            | Effect::SealExport(_)
            | Effect::StopExport(_)
            | Effect::StartImport(..)
            | Effect::StopImport(_) => unreachable!("no scenario asks for it"),
            Effect::Deliver(publication) => process.delivered.push(publication),
            Effect::AllowSync(allowed) => process.allows_sync = allowed,
            Effect::Answer(request, reply) => {
                assert!(process.answers.insert(request, reply).is_none(), "one answer a request");
            }
        }
    }

    pub(super) fn write_conf(&mut self, host: usize, conf: NodesConf) {
        self.check_saved_epochs(host, &conf);
        self.process_mut(host).unsynced = None;
        self.hosts[host].conf = Some(conf);
    }
}
