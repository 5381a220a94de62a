//! What we know of one node.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use slotwise_protocol::{SlotSet, UnixMillis};

use super::{Address, Epoch, Hostname, NodeId, ShardId};
use crate::membership::{Dialect, PingSerial, Pings};
use crate::slots::Endpoint;
use crate::wire::Status;
use crate::{EndpointType, LinkId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    /// Gossip says that a node is a replica, but not whose.
    Replica(Option<NodeId>),
}

impl Role {
    pub fn master(self) -> Option<NodeId> {
        match self {
            Self::Master => None,
            Self::Replica(master) => master,
        }
    }
}

/// The part of a node that nodes.conf keeps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    pub id: NodeId,
    pub address: Address,
    pub hostname: Option<Hostname>,
    pub role: Role,
    /// The shard that it leads or last led. A replica is of its master's.
    pub shard: ShardId,
    /// The epoch of its claim. A replica repeats its master's.
    pub config_epoch: Epoch,
    /// Only a master has any, and no two nodes share one.
    pub slots: Arc<SlotSet>,
    pub no_failover: bool,
    /// FAIL
    pub failed: bool,
}

impl Profile {
    /// Until it names its shard, which Redis 7.0 never does, the shard goes by the node's ID.
    pub fn new(id: NodeId, address: Address, role: Role) -> Self {
        Self {
            id,
            address,
            hostname: None,
            role,
            shard: ShardId(id),
            config_epoch: Epoch::default(),
            slots: Arc::default(),
            no_failover: false,
            failed: false,
        }
    }

    pub fn is_master(&self) -> bool {
        self.role == Role::Master
    }

    /// The host by which clients are told to reach it.
    pub fn endpoint(&self, preferred: EndpointType) -> String {
        match preferred {
            EndpointType::Ip => self.address.ip_text(),
            EndpointType::Hostname => self.hostname.as_ref().map_or("?", Hostname::as_str).into(),
            EndpointType::Unknown => String::new(),
        }
    }
}

/// A profile, which only the topology may change so that no change goes unsaved, and all that a
/// restart forgets.
#[derive(Debug)]
pub struct Node {
    pub(super) profile: Profile,
    pub(super) slot_count: usize,
    /// Kept so that a new slot table need not spell out every owner again.
    pub endpoint: OnceCell<Endpoint>,
    pub outbound: Option<LinkId>,
    pub inbound: Option<LinkId>,
    pub dialect: Dialect,
    /// Empty unless it is a Slotwise node that has answered us.
    pub status: Status,
    /// We were told to meet it, and it has yet to show that it knows us.
    pub owed_meet: bool,
    pub pings: Pings,
    /// When any packet last came from it.
    pub heard_at: UnixMillis,
    /// How many more times a lost link is reopened without waiting for a tick.
    pub prompt_redials: u8,
    /// When it last refused a connection, unless it has been found well since.
    pub refused_at: Option<UnixMillis>,
    /// PFAIL. The topology sets it, and lists the suspects.
    pub suspected: bool,
    pub failed_at: UnixMillis,
    /// When each voter last reported it unreachable.
    pub reports: BTreeMap<NodeId, UnixMillis>,
    pub offset: u64,
    /// Where its master's stream has ended, if it has.
    pub final_offset: Option<u64>,
    /// Which of its replicas last had our vote, and when.
    pub last_vote: Option<(NodeId, UnixMillis)>,
    /// Whether replicas should migrate to it when it has none.
    pub expects_replicas: bool,
}

impl Node {
    pub(super) fn new(profile: Profile, now: UnixMillis) -> Self {
        Self {
            slot_count: profile.slots.len(),
            profile,
            endpoint: OnceCell::new(),
            outbound: None,
            inbound: None,
            dialect: Dialect::Plain,
            status: Status::empty(),
            owed_meet: false,
            pings: Pings::default(),
            heard_at: UnixMillis::default(),
            prompt_redials: 0,
            refused_at: None,
            suspected: false,
            failed_at: now,
            reports: BTreeMap::new(),
            offset: 0,
            final_offset: None,
            last_vote: None,
            expects_replicas: false,
        }
    }

    pub fn slot_count(&self) -> usize {
        self.slot_count
    }

    pub fn is_voter(&self) -> bool {
        self.slot_count > 0
    }

    pub fn has_answered(&self) -> bool {
        self.pings.answered > PingSerial::default()
    }

    /// Until it has answered us, there is no telling.
    pub fn lacks_moves(&self) -> bool {
        self.has_answered() && !self.status.contains(Status::MOVES_SLOTS)
    }

    pub fn is_reachable(&self) -> bool {
        !self.suspected && !self.failed
    }
}

impl Deref for Node {
    type Target = Profile;

    fn deref(&self) -> &Profile {
        &self.profile
    }
}
