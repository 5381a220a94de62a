//! Fencing: whether a command may run here and now.
//!
//! Ownership, role and pause are checked by the worker that executes a command, under the locks
//! that it executes with. So once every worker has adopted a change, no command can miss it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_bus::{Access, Presence, Redirect, Request, SlotTable};
use slotwise_commands::{
    Action, CommandError, CommandTable, Environment, Flags, NodeCommand, Spec,
};
use slotwise_protocol::Slot;
use slotwise_storage::{EvictionSettings, ExpiredKeys, Guests, Keyspace, Release};

use super::{Caller, Modes, Reach, Source};
use crate::config::Config;
use crate::node::{Conditions, Loading, Node, PauseScope, Role, WriteRefusal};

/// Commands wait this long for a load before they get LOADING. Redis blocks during a short load, so
/// clients that do not handle that error never meet it there.
const LOADING_GRACE: Duration = Duration::from_millis(500);

pub const NOT_IMPORTED: &str = "This connection may only write to the slots that it imports";
pub const OUT_OF_MEMORY: &str = "OOM command not allowed when used memory > 'maxmemory'.";

/// A worker's own copy of all that decides this, so that reading it takes no lock.
pub struct Gate {
    node: &'static Node,
    conditions: Conditions,
    /// Present in cluster mode.
    routes: Option<Arc<SlotTable>>,
    guests: Guests,
    /// Some slots are changing hands.
    holds_slots: bool,
    for_clients: Environment,
    for_master: Environment,
    eviction: EvictionSettings,
    /// When the latest load began.
    loading_since: Instant,
    /// The rest is as of the latest [`refresh`](Self::refresh).
    pause: Option<PauseScope>,
    log_has_room: bool,
    memory_limit: Option<usize>,
    /// Nothing but the slot table can stop a command.
    is_clear: bool,
}

/// What the gate needs to know of a command, or of a whole transaction.
#[derive(Clone, Copy)]
pub struct Intent {
    pub flags: Flags,
    pub caller: Caller,
    pub slot: Option<Slot>,
    pub is_migrate: bool,
}

pub enum Obstacle {
    NotYet,
    Redirected(CommandError),
    Refused(CommandError),
}

impl Intent {
    #[inline]
    pub fn of(spec: &Spec, caller: Caller, reach: Reach) -> Self {
        let is_migrate = matches!(spec.action, Action::Node(NodeCommand::Migrate));
        Self { flags: spec.flags, caller, slot: reach.locator().map(|it| it.slot()), is_migrate }
    }

    fn request(self, several_keys: bool, config: &Config) -> Request {
        let modes = self.caller.modes;
        Request {
            access: self.access(),
            asking: modes.contains(Modes::ASKING) || self.flags.contains(Flags::ASKING),
            readonly: modes.contains(Modes::READS_FROM_REPLICA),
            several_keys,
            client: self.caller.port(config),
        }
    }

    fn access(self) -> Access {
        match self.flags {
            _ if self.is_migrate => Access::Migrate,
            flags if flags.contains(Flags::WRITE) => Access::Write,
            flags if flags.contains(Flags::PUBSUB) => Access::ShardPubSub,
            _ => Access::Read,
        }
    }
}

impl Gate {
    pub fn new(node: &'static Node) -> Self {
        let conditions = node.conditions();
        let (for_clients, for_master) = environments(&conditions);
        Self {
            node,
            eviction: conditions.config.eviction(),
            conditions,
            routes: node.bus.as_ref().map(|_| Arc::default()),
            guests: Guests::default(),
            holds_slots: false,
            for_clients,
            for_master,
            loading_since: Instant::now(),
            pause: None,
            log_has_room: true,
            memory_limit: None,
            is_clear: false,
        }
    }

    pub fn adopt_conditions(&mut self, conditions: Conditions) {
        (self.for_clients, self.for_master) = environments(&conditions);
        self.eviction = conditions.config.eviction();
        if self.conditions.standing.loading.is_none() {
            self.loading_since = Instant::now();
        }
        self.conditions = conditions;
    }

    /// Returns the table that was in force.
    pub fn adopt_routes(&mut self, routes: Arc<SlotTable>) -> Arc<SlotTable> {
        (self.guests, self.holds_slots) = (Guests::new(routes.incoming()), routes.holds_any());
        self.routes.replace(routes).expect("only a cluster node gets routes")
    }

    #[inline]
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    #[inline]
    pub fn environment(&self, source: Source) -> &Environment {
        match source {
            Source::Client | Source::Import => &self.for_clients,
            Source::Master => &self.for_master,
        }
    }

    #[inline]
    pub fn guests(&self) -> &Guests {
        &self.guests
    }

    #[inline]
    pub(super) fn eviction(&self) -> EvictionSettings {
        self.eviction
    }

    #[inline]
    pub(super) fn memory_limit(&self) -> Option<usize> {
        self.memory_limit
    }

    pub(super) fn may_evict(&self) -> bool {
        self.pause.is_none() && self.log_has_room
    }

    /// The error for a command that has to give up waiting, because a script takes too long.
    pub fn busy_error(&self, flags: Flags, caller: Caller) -> Option<CommandError> {
        let is_exempt = flags.contains(Flags::ALLOW_BUSY)
            || caller.source == Source::Master
            || caller.modes.contains(Modes::RESUMED);
        self.node.long_scripts.busy_error().filter(|_| !is_exempt).map(CommandError::coded)
    }

    /// Whether writes must wait, at the least.
    pub fn is_paused(&self) -> bool {
        self.conditions.pause_scope().is_some()
    }

    pub fn is_slot_of_our_shard(&self, slot: Slot) -> bool {
        self.routes.as_ref().is_none_or(|routes| routes.shard_slots().contains(slot))
    }

    pub fn admits_keys_of(&self, slot: Slot) -> bool {
        self.routes.as_ref().is_none_or(|routes| routes.admits_keys_of(slot))
    }

    /// The error for a blocked command whose slot is not served here any more.
    pub fn redirect_blocked(&self, intent: Intent) -> Option<CommandError> {
        let routed = self
            .routes
            .as_ref()?
            .route_blocked(intent.slot?, intent.request(false, &self.conditions.config));
        routed.err().map(|redirect| CommandError::coded(redirect.to_string()))
    }

    /// Reads what changes without notice. It is called whenever locks have been taken.
    pub(super) fn refresh(&mut self) {
        let standing = &self.conditions.standing;
        self.pause = self.conditions.pause_scope();
        self.log_has_room = self.node.journal.has_room();
        let config = &self.conditions.config;
        let keeps_limit = standing.role == Role::Master || !config.replica_ignore_maxmemory;
        self.memory_limit = config.maxmemory.filter(|_| keeps_limit);
        self.is_clear = standing.role == Role::Master
            && standing.loading.is_none()
            && standing.write_refusal.is_none()
            && self.pause.is_none()
            && self.log_has_room
            && !self.holds_slots
            && self.node.pushes.has_room()
            && self.node.in_flight.is_empty()
            && self.node.half_written.is_empty()
            && !self.node.long_scripts.is_busy();
    }

    #[inline]
    pub fn expired_keys(&self) -> ExpiredKeys {
        match (self.conditions.standing.role, self.pause) {
            (Role::Master, None) => ExpiredKeys::Delete,
            _ => ExpiredKeys::Hide,
        }
    }

    #[inline]
    pub(super) fn is_wide_open(&self, intent: Intent) -> bool {
        self.is_clear
            && self.serves(intent.slot).unwrap_or(true)
            && intent.caller.source != Source::Import
    }

    /// The checks come in Redis's order, so that a command with several faults gets its error.
    pub(super) fn examine<'a, Keys: Iterator<Item = &'a [u8]>>(
        &self,
        intent: Intent,
        keys: impl Fn() -> Keys,
        keyspace: &mut Keyspace<'_>,
    ) -> Result<(), Obstacle> {
        let is_logged = intent.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        let publishes = intent.flags.contains(Flags::MAY_REPLICATE | Flags::PUBSUB);
        let may_push = publishes
            || !self.node.monitors.is_empty()
            || !self.node.trackers.is_empty()
            || !self.conditions.config.notify_keyspace_events.published().is_empty();
        let lacks_room =
            (is_logged && !self.log_has_room) || (may_push && !self.node.pushes.has_room());
        if intent.caller.source == Source::Master {
            return if lacks_room { Err(Obstacle::NotYet) } else { Ok(()) };
        }
        // The bus and the journal announce a change of role separately. Wait until they agree.
        let is_changing_role =
            self.conditions.standing.role != Role::Master && self.serves(intent.slot) == Some(true);
        let is_paused =
            self.pause.is_some_and(|scope| is_logged || scope == PauseScope::Everything);
        let awaits_short_load = self.conditions.standing.loading == Some(Loading::Exclusive)
            && !intent.flags.contains(Flags::LOADING)
            && self.loading_since.elapsed() < LOADING_GRACE;
        let is_barred = [&self.node.in_flight, &self.node.half_written]
            .iter()
            .any(|it| it.bars(intent.flags, keys()));
        if is_changing_role || awaits_short_load || is_barred || self.is_held(intent) {
            return Err(Obstacle::NotYet);
        }
        if intent.caller.source == Source::Import {
            self.check_imported(intent)?;
        } else if let Err(redirect) = self.route(intent, keys, keyspace) {
            return Err(Obstacle::Redirected(CommandError::coded(redirect.to_string())));
        }
        if let Some(refusal) = self.refusal(intent.flags) {
            return Err(Obstacle::Refused(CommandError::coded(refusal)));
        }
        if let Some(error) = self.busy_error(intent.flags, intent.caller) {
            return Err(Obstacle::Refused(error));
        }
        if is_paused || lacks_room { Err(Obstacle::NotYet) } else { Ok(()) }
    }

    /// An import's link writes to the incoming slots, and has no other business but its own steps.
    fn check_imported(&self, Intent { flags, slot, .. }: Intent) -> Result<(), Obstacle> {
        let is_allowed = match slot {
            Some(slot) => flags.contains(Flags::WRITE) && self.guests.has_slot(slot),
            None => flags.contains(Flags::ADMIN),
        };
        is_allowed.then_some(()).ok_or(Obstacle::Refused(CommandError::other(NOT_IMPORTED)))
    }

    /// What may write to any slot, as a flush or a script may, waits for all that change hands.
    fn is_held(&self, Intent { flags, slot, .. }: Intent) -> bool {
        let is_script = flags.contains(Flags::NO_MANDATORY_KEYS | Flags::NOSCRIPT);
        let may_stray = match slot {
            _ if is_script => flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE),
            None => flags.contains(Flags::WRITE),
            Some(_) => false,
        };
        let holds = |(routes, slot): (&Arc<SlotTable>, Slot)| routes.holds(slot);
        self.holds_slots && (may_stray || self.routes.as_ref().zip(slot).is_some_and(holds))
    }

    #[inline]
    fn serves(&self, slot: Option<Slot>) -> Option<bool> {
        Some(self.routes.as_ref()?.serves(slot?))
    }

    pub(super) fn route<'a, Keys: Iterator<Item = &'a [u8]>>(
        &self,
        intent: Intent,
        keys: impl Fn() -> Keys,
        keyspace: &mut Keyspace<'_>,
    ) -> Result<(), Redirect> {
        let (Some(routes), Some(slot)) = (&self.routes, intent.slot) else { return Ok(()) };
        let first_key = keys().next();
        let request =
            intent.request(keys().any(|key| Some(key) != first_key), &self.conditions.config);
        let presence =
            || match keys().filter(|key| keyspace.peek(keyspace.key(key)).is_some()).count() {
                0 => Presence::None,
                found if found == keys().count() => Presence::All,
                _ => Presence::Some,
            };
        routes.route(slot, request, presence)
    }

    /// Why the node runs no command with these flags at present.
    pub fn refusal(&self, flags: Flags) -> Option<&'static str> {
        let Conditions { config, standing, .. } = &self.conditions;
        let is_write = flags.contains(Flags::WRITE);
        let is_cut_off = standing.role == Role::Replica { link_is_up: false };
        let must_wait_for_data = match standing.loading {
            Some(Loading::Exclusive) => !flags.contains(Flags::LOADING),
            Some(Loading::Aside) => flags.contains(Flags::NO_ASYNC_LOADING),
            None => false,
        };
        if is_write && standing.write_refusal.is_some() {
            standing.write_refusal.map(WriteRefusal::error)
        } else if is_write && standing.role != Role::Master && config.replica_read_only {
            Some("READONLY You can't write against a read only replica.")
        } else if is_cut_off && !config.replica_serve_stale_data && !flags.contains(Flags::STALE) {
            Some("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")
        } else {
            must_wait_for_data.then_some("LOADING Redis is loading the dataset in memory")
        }
    }
}

/// For clients and for our master, whose values we must hold whatever our own limit is.
fn environments(conditions: &Conditions) -> (Environment, Environment) {
    let config = &conditions.config;
    let for_clients = Environment {
        commands: CommandTable::global(),
        cluster_enabled: config.cluster_enabled,
        databases: config.databases as u32,
        max_value_bytes: config.proto_max_bulk_len,
        default_release: if config.lazyfree_lazy_user_flush {
            Release::Lazily
        } else {
            Release::Now
        },
        rdb_compression: config.compression(),
        packing: config.packing_limits(),
    };
    (for_clients, Environment { max_value_bytes: isize::MAX as usize, ..for_clients })
}
