//! Redis's bus packets. Integers are big-endian, and text is padded with zeros.
//!
//! ```text
//!    0 "RCmb"          16 current epoch     2128 master's ID      2248 bus port
//!    4 total length    24 config epoch      2168 announced IP     2250 node flags
//!    8 version (1)     32 offset            2214 extension count  2252 state
//!   10 port            40 sender's ID       2216 reserved         2253 message flags
//!   12 type            80 slot bitmap       2246 other port       2256 body
//!   14 gossip count
//! ```
//!
//! | Body | Layout |
//! | --- | --- |
//! | PING, PONG, MEET | Gossip entries, then extensions |
//! | Gossip entry | ID, ping and pong time in seconds (4 each), IP, port, bus port, flags, other port, 2 spare |
//! | Extension | Length (4, of the whole and a multiple of 8), type (2), 2 spare, data |
//! | FAIL | ID |
//! | PUBLISH, PUBLISHSHARD | Two lengths (4 each), channel, payload |
//! | UPDATE | Config epoch, ID, slot bitmap |
//! | OFFER | The migration's name, the target's ID, epoch, slot bitmap |
//! | VERDICT | The migration's name, 1 if the slots are taken (2) |
//!
//! Slotwise nodes know each other by a [`MARK`] in the padding of the announced IP. That takes no
//! flag, type or reserved byte to which Redis or Valkey might give a meaning. OFFER, VERDICT and
//! our extensions go only to nodes that show it.

mod decode;
mod encode;
#[cfg(test)]
pub mod tests;

use std::sync::Arc;

use slotwise_protocol::SlotSet;

pub use decode::WireError;

use crate::topology::{Address, Consignments, Epoch, Hostname, NodeId, Offer, OpenSlots, ShardId};
use crate::{MoveId, Publication, Scope};

const SIGNATURE: &[u8] = b"RCmb";
const VERSION: u16 = 1;
const HEADER_BYTES: usize = 2256;
const RESERVED_BYTES: usize = 30;
const IP_BYTES: usize = 46;
/// The longest IP that we write has 39 characters, so a zero always comes before the mark.
const MARK: &[u8] = b"SlotW\0";
const EXTENSION_HEADER_BYTES: usize = 8;

mod extension_type {
    pub const HOSTNAME: u16 = 0;
    pub const FORGOTTEN_NODE: u16 = 2;
    pub const SHARD_ID: u16 = 3;
    /// Ours, and far from those of Redis and Valkey, which count up from zero. Its data is a
    /// count (4), and for each slot its number (2), 1 if it is importing (2) and the peer's ID.
    pub const OPEN_SLOTS: u16 = u16::from_be_bytes(*b"SW");
    /// The bits of a [`Status`](super::Status) (2).
    pub const STATUS: u16 = u16::from_be_bytes(*b"SS");
    /// The bitmaps of the incoming and the departed slots, a count (4), and that many offers.
    pub const CONSIGNMENTS: u16 = u16::from_be_bytes(*b"SC");
}

/// A packet on the cluster bus.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub(crate) header: Box<Header>,
    pub(crate) body: Body,
}

/// What every packet says about its sender.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub sender: NodeId,
    /// It has an IP only if the sender was told to announce one.
    pub address: Address,
    pub current_epoch: Epoch,
    pub claim: Claim,
    pub offset: u64,
    pub node_flags: NodeFlags,
    pub flags: MessageFlags,
    pub cluster_up: bool,
    pub from_slotwise: bool,
}

/// A node's role, with the slots and epoch of its master if it is a replica, or else its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub master: Option<NodeId>,
    pub epoch: Epoch,
    pub slots: Arc<SlotSet>,
}

bitflags::bitflags! {
    /// Valkey's higher bits offer abilities, such as light headers, that we lack and never relay.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct NodeFlags: u16 {
        const MASTER = 1;
        const REPLICA = 1 << 1;
        const SUSPECTED = 1 << 2;
        const FAILED = 1 << 3;
        const MYSELF = 1 << 4;
        const HANDSHAKE = 1 << 5;
        const NO_ADDRESS = 1 << 6;
        const EXPECTS_REPLICAS = 1 << 8;
        const NO_FAILOVER = 1 << 9;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct MessageFlags: u8 {
        /// The sender has stopped writing for a manual failover, at the header's offset.
        const PAUSED = 1;
        /// Vote although the master is up.
        const FORCE_ACK = 1 << 1;
        /// Extensions follow. With none, it says that the sender takes them.
        const EXTENSIONS = 1 << 2;
    }

    /// What a Slotwise node can do, and how a replica stands with its master.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Status: u16 {
        const FAST_FAILOVER = 1;
        const MOVES_SLOTS = 1 << 1;
        const STREAMING = 1 << 2;
        /// The header's offset is all that it has got from its master, or will.
        const STREAM_ENDED = 1 << 3;
        /// It has asked for votes, or has won and its header does not say so yet.
        const CHALLENGING = 1 << 4;
        /// This heartbeat has no gossip, and its answer needs none.
        const TERSE = 1 << 5;
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Heartbeat(Heartbeat),
    Fail(NodeId),
    Publish(Publication),
    VoteRequest,
    Vote,
    Update {
        owner: NodeId,
        epoch: Epoch,
        slots: Arc<SlotSet>,
    },
    ManualFailoverStart,
    Offer(Offer),
    Verdict(MoveId, Verdict),
    /// A module's message, or a type from a later release. Its body is skipped.
    Other(Kind),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Refused,
    /// As far as the header claims them.
    Taken,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    pub beat: Beat,
    pub gossip: Vec<Gossip>,
    pub extensions: Vec<Extension>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    Ping,
    Pong,
    /// A ping that asks to be added to the cluster.
    Meet,
}

/// The sender's view of a third node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gossip {
    pub id: NodeId,
    pub ping_sent_secs: u32,
    pub pong_received_secs: u32,
    pub address: Address,
    pub flags: NodeFlags,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extension {
    Hostname(Hostname),
    Forgotten { id: NodeId, ban_secs: u64 },
    Shard(ShardId),
    OpenSlots(OpenSlots),
    Status(Status),
    Consignments(Consignments),
}

/// The type field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u16);

impl Kind {
    pub const PING: Self = Self(0);
    pub const PONG: Self = Self(1);
    pub const MEET: Self = Self(2);
    pub const FAIL: Self = Self(3);
    pub const PUBLISH: Self = Self(4);
    pub const VOTE_REQUEST: Self = Self(5);
    pub const VOTE: Self = Self(6);
    pub const UPDATE: Self = Self(7);
    pub const MANUAL_FAILOVER_START: Self = Self(8);
    pub const PUBLISH_SHARD: Self = Self(10);
    pub const OFFER: Self = Self(u16::from_be_bytes(*b"SO"));
    pub const VERDICT: Self = Self(u16::from_be_bytes(*b"SV"));

    /// By number, as CLUSTER INFO spells them.
    pub const NAMES: [&str; 11] = [
        "ping",
        "pong",
        "meet",
        "fail",
        "publish",
        "auth-req",
        "auth-ack",
        "update",
        "mfstart",
        "module",
        "publishshard",
    ];
}

impl Status {
    pub fn among(extensions: &[Extension]) -> Option<Self> {
        extensions
            .iter()
            .find_map(|it| if let Extension::Status(it) = it { Some(*it) } else { None })
    }
}

impl Body {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Heartbeat(Heartbeat { beat: Beat::Ping, .. }) => Kind::PING,
            Self::Heartbeat(Heartbeat { beat: Beat::Pong, .. }) => Kind::PONG,
            Self::Heartbeat(Heartbeat { beat: Beat::Meet, .. }) => Kind::MEET,
            Self::Fail(_) => Kind::FAIL,
            Self::Publish(Publication { scope: Scope::Cluster, .. }) => Kind::PUBLISH,
            Self::Publish(Publication { scope: Scope::Shard, .. }) => Kind::PUBLISH_SHARD,
            Self::VoteRequest => Kind::VOTE_REQUEST,
            Self::Vote => Kind::VOTE,
            Self::Update { .. } => Kind::UPDATE,
            Self::ManualFailoverStart => Kind::MANUAL_FAILOVER_START,
            Self::Offer(_) => Kind::OFFER,
            Self::Verdict(..) => Kind::VERDICT,
            Self::Other(kind) => *kind,
        }
    }
}
