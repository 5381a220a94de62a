//! The state machine: its state, and which module hears of which event.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use slotwise_protocol::UnixMillis;
use tracing::{debug, info};

use crate::failover::{Failover, Guard};
use crate::membership::{Bans, Handshakes, Links, PingSerial};
use crate::moves::Moves;
use crate::outbox::Outbox;
use crate::slots::{Collision, State};
use crate::topology::{Address, Profile, Revision, Role, ShardId, Topology};
use crate::wire::{Body, Header, Kind};
use crate::{
    Effect, History, Input, LinkId, Message, NodeId, NodesConf, Publication, Replication, Scope,
    Settings, SlotTable,
};

/// How often the bus expects [`Input::Tick`].
pub const TICK: Duration = Duration::from_millis(100);

/// One node's part in the cluster protocol.
#[derive(Debug)]
pub struct Bus {
    /// The time of the input in hand.
    pub(crate) now: UnixMillis,
    pub(crate) rng: Rng,
    pub(crate) settings: Settings,
    pub(crate) replication: Replication,
    pub(crate) topology: Topology,
    pub(crate) outbox: Outbox,
    pub(crate) links: Links,
    pub(crate) handshakes: Handshakes,
    pub(crate) bans: Bans,
    pub(crate) last_ping: PingSerial,
    /// The last that was sent before this node stood still.
    pub(crate) last_stale_ping: PingSerial,
    /// The start of the last wait for our master of which we have told the voters.
    pub(crate) doubt_shared: Option<UnixMillis>,
    pub(crate) collision: Option<Collision>,
    pub(crate) state: State,
    pub(crate) failover: Failover,
    pub(crate) guard: Guard,
    pub(crate) moves: Moves,
    pub(crate) stats: Stats,
    ticks: u64,
    dropped_kind: Option<Kind>,
    /// The revision from which the cluster state was last worked out.
    settled: Revision,
    table: Option<Arc<SlotTable>>,
    pub(crate) table_is_stale: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Stats {
    pub sent: Tally,
    pub received: Tally,
    pub send_buffer_overflows: u64,
}

/// A count for each type of message.
#[derive(Debug, Default)]
pub(crate) struct Tally(pub [u64; Kind::NAMES.len()]);

impl Tally {
    pub fn count(&mut self, kind: Kind) {
        if let Some(count) = self.0.get_mut(usize::from(kind.0)) {
            *count += 1;
        }
    }
}

impl Bus {
    /// Without a `conf` the node is new. Its ID comes from `seed`, which must differ from that of
    /// every other node.
    pub fn new(now: UnixMillis, settings: Settings, conf: Option<NodesConf>, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let origin = if conf.is_some() { "from its configuration" } else { "as a new node" };
        let conf = conf.unwrap_or_else(|| NodesConf::alone(newborn(&mut rng, Address::default())));
        let topology = Topology::new(conf, now);
        info!("Cluster node {} starts {origin}", topology.my_id());
        let mut bus = Self {
            now,
            rng,
            settings: settings.clone(),
            replication: Replication::default(),
            outbox: Outbox::new(&topology),
            links: Links::default(),
            handshakes: Handshakes::new(),
            bans: Bans::default(),
            last_ping: PingSerial::default(),
            last_stale_ping: PingSerial::default(),
            doubt_shared: None,
            collision: None,
            state: State::new(now),
            failover: Failover::new(&topology),
            guard: Guard::new(&topology, &settings),
            moves: Moves::default(),
            stats: Stats::default(),
            ticks: 0,
            dropped_kind: None,
            settled: Revision::default(),
            table: None,
            table_is_stale: true,
            topology,
        };
        bus.report_role(History::Shared);
        bus.outbox.push(Effect::AllowSync(bus.guard.is_open()));
        bus.apply_settings(settings);
        bus.settle();
        bus
    }

    pub fn id(&self) -> NodeId {
        self.topology.my_id()
    }

    pub fn handle(&mut self, now: UnixMillis, input: Input) {
        self.set_time(now);
        match input {
            Input::Tick => self.tick(),
            Input::Accepted { link, peer_ip, local_ip } => {
                self.on_accepted(link, peer_ip, local_ip);
            }
            Input::Connected(link) => self.on_connected(link),
            Input::LinkDown(link, cause) => self.on_link_down(link, cause),
            Input::Received(link, message) => self.receive(link, message),
            Input::Saved(ticket) => self.on_saved(ticket),
            Input::Settings(settings) => self.apply_settings(settings),
            Input::Replication(replication) => self.on_replication(replication),
            Input::WritesPaused { pause, offset } => self.on_writes_paused(pause, offset),
            Input::DataLoaded { offset, occupied } => {
                self.account_for_keys(&occupied);
                self.resume_moves();
                self.arm_guard(offset);
            }
            Input::Publish(publication) => self.publish(publication),
            Input::ReplicaLost => self.check_own_reach(),
            Input::StepDown => self.step_down(),
            Input::Export(id, progress) => self.on_progress(id, progress),
            Input::ImportBroken(id, reason) => self.fail_import(id, reason),
        }
        self.settle();
    }

    /// The next thing to do. Call it until it returns `None`, after one input or after several.
    pub fn poll(&mut self) -> Option<Effect> {
        if self.outbox.is_empty() {
            self.renew_table();
            self.outbox.save_if_needed(&self.topology);
        }
        self.outbox.pop()
    }

    /// Whether something waits for our offset, or for a replica's, to reach a mark.
    pub fn awaits_offset(&self) -> bool {
        self.failover.is_catching_up() || self.is_confirming_import()
    }

    /// DEBUG DROP-CLUSTER-PACKET-FILTER: ignore every packet with this type number.
    pub fn drop_packets(&mut self, kind: Option<u16>) {
        self.dropped_kind = kind.map(Kind);
    }

    fn tick(&mut self) {
        self.ticks += 1;
        self.bans.expire(self.now);
        self.tend_handshakes();
        let is_whole_second = self.ticks.is_multiple_of(10);
        self.tend_links(is_whole_second);
        if is_whole_second {
            self.ping_a_sample();
        }
        self.ping_the_overdue();
        self.keep_vigil();
        self.suspect_the_silent();
        self.resolve_collision();
        self.announce_pause();
        self.follow_the_top_master();
        self.migrate_to_an_orphan();
        self.update_state();
    }

    fn receive(&mut self, link: LinkId, message: Message) {
        let Message { header, body } = message;
        self.stats.received.count(body.kind());
        if self.dropped_kind == Some(body.kind()) || !self.admit(link, &header) {
            return;
        }
        let known = self.topology.peer(header.sender).is_some();
        if known {
            self.note_contact(&header);
        }
        match body {
            Body::Heartbeat(heartbeat) => self.on_heartbeat(link, &header, heartbeat),
            _ if !known => debug!("Ignoring a message from unknown node {}", header.sender),
            Body::Fail(id) => self.on_fail(header.sender, id),
            Body::Publish(publication) => self.outbox.push(Effect::Deliver(publication)),
            Body::VoteRequest => self.on_vote_request(&header),
            Body::Vote => self.on_vote(&header),
            Body::Update { owner, epoch, slots } => {
                self.on_correction(&header, owner, epoch, &slots)
            }
            Body::ManualFailoverStart => self.on_manual_failover_start(&header),
            Body::Offer(offer) => self.on_offer(header.sender, &offer),
            Body::Verdict(id, verdict) => self.on_verdict(&header, id, verdict),
            Body::Other(kind) => debug!("Skipping a message of type {}", kind.0),
        }
    }

    /// Takes what any packet from a known node tells us.
    fn note_contact(&mut self, header: &Header) {
        let sender = &mut self.topology[header.sender];
        sender.heard_at = self.now;
        sender.offset = header.offset;
        self.topology.observe_epoch(header.current_epoch);
        self.note_paused_master(header);
    }

    fn on_replication(&mut self, replication: Replication) {
        let earlier = std::mem::replace(&mut self.replication, replication);
        // Our siblings may be waiting to hear where the stream has ended.
        if earlier.stream != replication.stream && self.settings.fast_failover {
            let mut mates = self.topology.shard_mates();
            mates.retain(|&id| self.fails_fast(&self.topology[id]));
            self.announce_to(&mates);
        }
    }

    fn publish(&mut self, publication: Publication) {
        let audience = match publication.scope {
            Scope::Cluster => self.topology.select(|_| true),
            Scope::Shard => self.topology.shard_mates(),
        };
        self.send_to_each(&audience, Body::Publish(publication));
    }

    fn apply_settings(&mut self, settings: Settings) {
        let me = self.topology.me();
        let learned_ip = me.address.ip.filter(|_| self.settings.announce_ip.is_none());
        let wanted = Profile {
            address: Address {
                ip: settings.announce_ip.or(learned_ip),
                port: settings.announce_port.unwrap_or(settings.port),
                other_port: settings.other_port,
                bus_port: settings.announce_bus_port.unwrap_or(settings.bus_port),
            },
            hostname: settings.announce_hostname.clone(),
            no_failover: settings.replica_no_failover,
            ..Profile::clone(me)
        };
        if wanted != **me {
            *self.topology.edit(self.id()) = wanted;
        }
        let earlier = std::mem::replace(&mut self.settings, settings);
        if earlier.fast_failover != self.settings.fast_failover {
            self.announce_to(&self.topology.select(|_| true));
        }
        self.topology.forget_endpoints();
        self.table_is_stale = true;
        self.update_state();
    }

    /// Draws the consequences of an input.
    pub(crate) fn settle(&mut self) {
        self.run_guard();
        self.expire_manual_failover();
        self.check_caught_up();
        self.run_election();
        self.run_step_down();
        self.run_moves();
        if self.settled != self.topology.reshaped() {
            self.settled = self.topology.reshaped();
            self.table_is_stale = true;
            self.update_state();
        }
        if self.outbox.awaits_table() {
            self.renew_table();
            self.outbox.table_is_current();
        }
    }

    fn renew_table(&mut self) {
        if !std::mem::take(&mut self.table_is_stale) {
            return;
        }
        let table = self.slot_table();
        if self.table.as_deref() != Some(&table) {
            let table = self.table.insert(Arc::new(table));
            self.outbox.push(Effect::SlotTable(table.clone()));
        }
    }
}

/// A master with a new name, in a shard of its own.
pub(crate) fn newborn(rng: &mut Rng, address: Address) -> Profile {
    let shard = ShardId(NodeId::random(rng));
    Profile { shard, ..Profile::new(NodeId::random(rng), address, Role::Master) }
}
