//! What a driver tells the bus, and what the bus asks of it.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use slotwise_protocol::{SlotSet, UnixMillis};

use crate::topology::Revision;
use crate::{Export, Message, MoveId, NodeId, NodesConf, Progress, Settings, SlotTable};

/// Something that happened. Inputs about a link that the bus has closed are ignored.
#[derive(Debug)]
pub enum Input {
    Tick,
    /// A peer connected to our bus port. `link` comes from [`Bus::new_link`](crate::Bus::new_link).
    Accepted {
        link: LinkId,
        peer_ip: IpAddr,
        local_ip: IpAddr,
    },
    /// An [`Effect::Connect`] succeeded.
    Connected(LinkId),
    /// The driver has closed the link, or could not open it.
    LinkDown(LinkId, LinkDownCause),
    Received(LinkId, Message),
    /// The [`Effect::Save`] with this ticket is durable.
    Saved(Ticket),
    Settings(Settings),
    Replication(Replication),
    /// Every shard has obeyed [`Effect::PauseWrites`], and the write log ends at `offset`.
    WritesPaused {
        pause: PauseId,
        offset: u64,
    },
    /// Start-up has loaded the data, as of replication `offset` (0 if there was none, or it named
    /// no offset). `occupied` holds the slots that have keys.
    DataLoaded {
        offset: u64,
        occupied: Box<SlotSet>,
    },
    /// A client of this node published a message.
    Publish(Publication),
    /// A replica's replication link has broken.
    ReplicaLost,
    /// The process is about to exit. Answered by [`Effect::MayExit`].
    StepDown,
    Export(MoveId, Progress),
    /// The source's link has ended, or its keys could not all be stored, for this reason.
    ImportBroken(MoveId, String),
}

/// Something for the driver to do.
#[derive(Debug)]
pub enum Effect {
    /// Answered by [`Input::Connected`] or [`Input::LinkDown`]. It needs no timeout.
    Connect(LinkId, SocketAddr),
    /// Close the link, or stop opening it. It needs no answer.
    Close(LinkId),
    /// Only ever for a link that is open.
    Send(LinkId, Message),
    /// Replace nodes.conf with this value's `Display`. One save is under way at a time.
    Save(NodesConf, Ticket),
    /// Routing changed.
    SlotTable(Arc<SlotTable>),
    /// Delete the keys of these slots, here and on our replicas. It follows the table that stops
    /// serving them.
    DropKeys(Box<SlotSet>),
    /// It precedes the table that depends on it. The first effect of every bus is one of these.
    Role(RoleChange),
    /// Stop all that moves the replication offset, and then report [`Input::WritesPaused`].
    PauseWrites(PauseId),
    /// Ends the pause. After a handover it follows the new role and table.
    ResumeWrites,
    /// Hand a peer's message to this node's subscribers.
    Deliver(Publication),
    /// Whether replicas may sync from this node. It comes at start-up and with each change.
    AllowSync(bool),
    /// The encoded reply to a [`Bus::command`](crate::Bus::command). Replies that wait for a save
    /// are overtaken by those that do not.
    Answer(RequestId, Vec<u8>),
    /// A replica has taken over from this node, or none will.
    MayExit,
    StartExport(Export),
    /// It follows the table that holds the slots. Send what is left, and report
    /// [`Progress::Delivered`].
    SealExport(MoveId),
    /// Close the link to the target, if there still is one.
    StopExport(MoveId),
    /// The connection that sent this request is a source's link, and brings the keys of these slots.
    StartImport(RequestId, MoveId, Arc<SlotSet>),
    /// Close the source's link, if there still is one.
    StopImport(MoveId),
}

/// A connection between two nodes. No ID is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkDownCause {
    /// A failed connect, an I/O error, the end of the stream or a malformed packet.
    Broken,
    /// The peer's host answered that nothing listens on the port.
    Refused,
    /// Unsent bytes passed `cluster-link-sendbuf-limit`.
    SendBufferFull,
}

/// The driver's name for a command that awaits its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// Issued only by the bus. The driver hands it back after a successful fsync.
#[derive(Debug)]
pub struct Ticket(pub(crate) Revision);

/// Tells one pause from the next, so that a late report cannot pass for a current one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PauseId(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoleChange {
    Master,
    /// Also comes when only the master's address changes. While that is `None`, another node
    /// answers at the old one and must not be copied.
    Replica {
        master: NodeId,
        address: Option<SocketAddr>,
        history: History,
    },
}

/// What a replica's data is worth under its new master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum History {
    /// The master is of the same shard, so a partial resync may succeed.
    Shared,
    /// The master is of another shard.
    Void,
}

/// Where replication stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Replication {
    /// The end of a master's write log, or how much of it a replica has applied. `None` while
    /// there is no consistent data, as during the load of a full sync.
    pub offset: Option<u64>,
    /// The master with which this replica last completed a sync, full or partial. `None` from
    /// start-up, promotion or a move to another shard until then. Because it is a name, a status
    /// that was gathered before an [`Effect::Role`] took hold cannot mislead the bus.
    pub synced_with: Option<NodeId>,
    /// The stream from `synced_with`.
    pub stream: Stream,
    /// When that stream last brought a byte.
    pub last_contact: UnixMillis,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stream {
    Flowing,
    /// The link has closed, and what it brought is still being applied.
    Draining,
    /// The offset stays where it is until there is a new link.
    #[default]
    Ended,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Publication {
    pub scope: Scope,
    pub channel: Bytes,
    pub payload: Bytes,
}

/// How far a publication travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// PUBLISH
    Cluster,
    /// SPUBLISH
    Shard,
}
