//! The snapshot from which workers route commands.

use std::collections::BTreeMap;
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet};

use crate::topology::{Direction, Node};
use crate::{Bus, ClientPort};

/// Where each slot is served. The default table, for the time before the first, serves nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SlotTable {
    /// The slots for which no command needs a second look.
    serving: SlotSet,
    shard_slots: Arc<SlotSet>,
    is_replica: bool,
    owners: Vec<(Arc<SlotSet>, Endpoint)>,
    migrating_to: BTreeMap<Slot, Endpoint>,
    importing: SlotSet,
    /// Slots that are changing hands in an atomic migration.
    held: SlotSet,
    /// Slots whose keys an atomic migration is bringing to our shard.
    incoming: Arc<SlotSet>,
    up: bool,
    reads_when_down: bool,
    pubsub_when_down: bool,
}

/// A node as a redirect names it, for each [`ClientPort`].
pub type Endpoint = [Arc<str>; 2];

/// What routing needs to know of a command, or of a whole transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub access: Access,
    /// The client sent ASKING, or the command implies it.
    pub asking: bool,
    /// The client sent READONLY.
    pub readonly: bool,
    /// It names at least two different keys.
    pub several_keys: bool,
    pub client: ClientPort,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    /// SSUBSCRIBE, SUNSUBSCRIBE or SPUBLISH, whose "keys" are channels.
    ShardPubSub,
    Migrate,
}

/// How many of a request's keys exist on this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    All,
    Some,
    None,
}

/// Why a request is not served here. It displays as the whole error, code included.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Redirect {
    #[error("MOVED {slot} {to}")]
    Moved { slot: Slot, to: Arc<str> },
    #[error("ASK {slot} {to}")]
    Ask { slot: Slot, to: Arc<str> },
    #[error("TRYAGAIN Multiple keys request during rehashing of slot")]
    TryAgain,
    #[error("CLUSTERDOWN The cluster is down")]
    Down,
    #[error("CLUSTERDOWN The cluster is down and only accepts read commands")]
    DownForWrites,
    #[error("CLUSTERDOWN Hash slot not served")]
    Unowned,
}

impl SlotTable {
    /// Whether every request for the slot runs here. If not, [`route`](Self::route) decides.
    #[inline]
    pub fn serves(&self, slot: Slot) -> bool {
        self.serving.contains(slot)
    }

    /// Asks for the `presence` of keys only if the slot is migrating or importing.
    pub fn route(
        &self,
        slot: Slot,
        request: Request,
        presence: impl FnOnce() -> Presence,
    ) -> Result<(), Redirect> {
        let Request { access, asking, readonly, several_keys, client } = request;
        let elsewhere = self.owner_elsewhere(slot)?;
        self.check_up(access)?;
        let migrating_to = self.migrating_to.get(&slot);
        let importing = self.importing.contains(slot);
        if access == Access::Migrate && (migrating_to.is_some() || importing) {
            return Ok(());
        }
        let presence = || if access == Access::ShardPubSub { Presence::All } else { presence() };
        if let Some(to) = migrating_to {
            return match presence() {
                Presence::All => Ok(()),
                Presence::Some => Err(Redirect::TryAgain),
                Presence::None => Err(Redirect::Ask { slot, to: to[client as usize].clone() }),
            };
        }
        if importing && asking {
            let is_split = several_keys && presence() != Presence::All;
            return if is_split { Err(Redirect::TryAgain) } else { Ok(()) };
        }
        let replica_may_serve = access == Access::ShardPubSub || access == Access::Read && readonly;
        match elsewhere {
            Some(to) => Err(Redirect::Moved { slot, to: to[client as usize].clone() }),
            None if self.is_replica && !replica_may_serve => {
                Err(self.moved_to_master(slot, client))
            }
            None => Ok(()),
        }
    }

    /// Whether a client that is blocked on a key of the slot may go on waiting here.
    pub fn route_blocked(&self, slot: Slot, request: Request) -> Result<(), Redirect> {
        if !self.up {
            return Err(Redirect::Down);
        }
        self.route(slot, Request { asking: true, ..request }, || Presence::All)
    }

    /// Whether commands on the slot are to wait for the next table, and not be routed by this one.
    pub fn holds(&self, slot: Slot) -> bool {
        self.up && self.held.contains(slot)
    }

    /// Whether keys of the slot belong here, or may arrive.
    pub fn admits_keys_of(&self, slot: Slot) -> bool {
        self.shard_slots.contains(slot)
            || self.importing.contains(slot)
            || self.incoming.contains(slot)
    }

    pub fn holds_any(&self) -> bool {
        self.up && !self.held.is_empty()
    }

    /// Their keys are not ours yet, so none may be shown, expired or evicted.
    pub fn incoming(&self) -> &Arc<SlotSet> {
        &self.incoming
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    /// Our slots, or our master's.
    pub fn shard_slots(&self) -> &SlotSet {
        &self.shard_slots
    }

    /// The slot's owner, unless it is of our shard. Reads from a replica are spared the search.
    fn owner_elsewhere(&self, slot: Slot) -> Result<Option<&Endpoint>, Redirect> {
        if self.shard_slots.contains(slot) {
            return Ok(None);
        }
        self.owner(slot).map(Some).ok_or(Redirect::Unowned)
    }

    fn moved_to_master(&self, slot: Slot, client: ClientPort) -> Redirect {
        Redirect::Moved {
            slot,
            to: self.owner(slot).expect("our master owns it")[client as usize].clone(),
        }
    }

    fn owner(&self, slot: Slot) -> Option<&Endpoint> {
        self.owners.iter().find(|(slots, _)| slots.contains(slot)).map(|(_, endpoint)| endpoint)
    }

    fn check_up(&self, access: Access) -> Result<(), Redirect> {
        match access {
            _ if self.up => Ok(()),
            Access::ShardPubSub if self.pubsub_when_down => Ok(()),
            Access::Read if self.reads_when_down => Ok(()),
            Access::Write | Access::Migrate if self.reads_when_down => Err(Redirect::DownForWrites),
            _ => Err(Redirect::Down),
        }
    }
}

impl Bus {
    pub(crate) fn slot_table(&self) -> SlotTable {
        let Self { topology, settings, .. } = self;
        let endpoint = |node: &Node| -> Endpoint {
            let spell = || {
                let host = node.endpoint(settings.preferred_endpoint_type);
                [ClientPort::Main, ClientPort::Other]
                    .map(|it| format!("{host}:{}", node.address.port_for(it)).into())
            };
            node.endpoint.get_or_init(spell).clone()
        };
        let (me, consignments) = (topology.me(), topology.consignments());
        let held = if me.is_master() { consignments.on_offer() } else { SlotSet::EMPTY };
        let held = held.union(&self.moves.held()).union(&self.unconfirmed_claim());
        let mut table = SlotTable {
            serving: if self.state.is_up() { me.slots.without(&held) } else { SlotSet::EMPTY },
            shard_slots: topology.my_leader().slots.clone(),
            is_replica: !me.is_master(),
            owners: topology.voters().map(|node| (node.slots.clone(), endpoint(node))).collect(),
            migrating_to: BTreeMap::new(),
            importing: SlotSet::EMPTY,
            held,
            incoming: consignments.incoming.clone(),
            up: self.state.is_up(),
            reads_when_down: settings.allow_reads_when_down && self.guard.is_open(),
            pubsub_when_down: settings.allow_pubsubshard_when_down,
        };
        for (slot, transfer) in topology.transfers() {
            table.serving.remove(slot);
            if transfer.direction == Direction::Importing {
                table.importing.insert(slot);
            } else if me.slots.contains(slot) {
                table.migrating_to.insert(slot, endpoint(&topology[transfer.peer]));
            }
        }
        table
    }
}
