//! nodes.conf: a line for each node, as CLUSTER NODES prints it, and then a line of variables.
//!
//! ```text
//! <id> <ip>:<port>@<bus port>[,<hostname>] <flags> <master> <ping> <pong> <epoch> <link> <slot>...
//! vars currentEpoch <epoch> lastVoteEpoch <epoch> shardId <id>
//! ```
//!
//! Atomic migrations add `incoming <ranges>`, `departed <ranges>` and any number of
//! `offer <name>:<target>:<epoch>:<ranges>`. `disowned <ranges>` are the slots that their listed
//! owners have stopped claiming. Ranges are joined by commas.
//!
//! Redis 7.2 and Valkey put shard IDs after the hostname, where Redis 7.0 takes them for part of
//! it. We read them there, but write only our own, as a variable that all of them skip. Heartbeats
//! bring back the others.

mod parse;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;

use slotwise_protocol::{SlotSet, UnixMillis};

pub use parse::{ConfError, ConfProblem};

use crate::topology::{Consignments, Direction, Epoch, NodeId, Offer, OpenSlots, Profile};

/// All that a node remembers across a restart. `Display` writes the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodesConf {
    pub(crate) my_id: NodeId,
    /// Holds us and, if we are a replica, our master.
    pub(crate) nodes: Vec<Profile>,
    pub(crate) current_epoch: Epoch,
    pub(crate) last_vote_epoch: Epoch,
    pub(crate) open_slots: OpenSlots,
    pub(crate) consignments: Consignments,
    pub(crate) disowned: Arc<SlotSet>,
}

impl NodesConf {
    pub(crate) fn alone(me: Profile) -> Self {
        Self {
            my_id: me.id,
            nodes: vec![me],
            current_epoch: Epoch::default(),
            last_vote_epoch: Epoch::default(),
            open_slots: OpenSlots::new(),
            consignments: Consignments::default(),
            disowned: Arc::default(),
        }
    }
}

impl fmt::Display for NodesConf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for node in &self.nodes {
            let is_me = node.id == self.my_id;
            let standing = if is_me { Standing::Myself(&self.open_slots) } else { Standing::Peer };
            writeln!(f, "{}", Line { node, standing, contact: Contact::default() })?;
        }
        write!(
            f,
            "vars currentEpoch {} lastVoteEpoch {}",
            self.current_epoch, self.last_vote_epoch
        )?;
        let me = self.nodes.iter().find(|node| node.id == self.my_id).expect("we are listed");
        write!(f, " shardId {}", me.shard.0)?;
        let Consignments { incoming, departed, offers } = &self.consignments;
        for (name, slots) in
            [("incoming", incoming), ("departed", departed), ("disowned", &self.disowned)]
        {
            if !slots.is_empty() {
                write!(f, " {name} {}", ranges(slots))?;
            }
        }
        for Offer { id, slots, to, epoch } in offers {
            write!(f, " offer {id}:{to}:{epoch}:{}", ranges(slots))?;
        }
        writeln!(f)
    }
}

fn ranges(slots: &SlotSet) -> String {
    slots.ranges().map(|(first, last)| format!("{first}-{last}")).collect::<Vec<_>>().join(",")
}

/// One node's line, without its line break.
pub(crate) struct Line<'a> {
    pub node: &'a Profile,
    pub standing: Standing<'a>,
    pub contact: Contact,
}

#[derive(Clone, Copy)]
pub(crate) enum Standing<'a> {
    Myself(&'a OpenSlots),
    Peer,
    Handshake,
}

/// The columns that mean nothing after a restart, and are left blank in the file.
#[derive(Clone, Copy, Default)]
pub(crate) struct Contact {
    pub suspected: bool,
    pub ping_sent: UnixMillis,
    pub pong_received: UnixMillis,
    pub connected: bool,
}

impl Line<'_> {
    fn flags(&self) -> String {
        let node = self.node;
        let myself = matches!(self.standing, Standing::Myself(_));
        let handshake = matches!(self.standing, Standing::Handshake);
        let flags = [
            ("myself", myself),
            ("master", node.is_master() && !handshake),
            ("slave", !node.is_master()),
            ("fail?", self.contact.suspected),
            ("fail", node.failed),
            ("handshake", handshake),
            ("noaddr", node.address.ip.is_none() && !myself),
            ("nofailover", node.no_failover),
        ];
        let set: Vec<_> = flags.into_iter().filter_map(|(name, set)| set.then_some(name)).collect();
        set.join(",")
    }
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, standing, contact } = self;
        write!(f, "{} {}", node.id, node.address)?;
        if let Some(hostname) = &node.hostname {
            write!(f, ",{hostname}")?;
        }
        let master = node.role.master();
        write!(f, " {} {}", self.flags(), master.as_ref().map_or("-", NodeId::as_str))?;
        write!(f, " {} {} {}", contact.ping_sent.0, contact.pong_received.0, node.config_epoch)?;
        let connected = contact.connected || matches!(standing, Standing::Myself(_));
        f.write_str(if connected { " connected" } else { " disconnected" })?;
        for (first, last) in node.slots.ranges() {
            if first == last { write!(f, " {first}") } else { write!(f, " {first}-{last}") }?;
        }
        if let Standing::Myself(open_slots) = standing {
            for (slot, transfer) in *open_slots {
                write!(f, " [{slot}{}{}]", arrow(transfer.direction), transfer.peer)?;
            }
        }
        Ok(())
    }
}

fn arrow(direction: Direction) -> &'static str {
    match direction {
        Direction::Migrating => "->-",
        Direction::Importing => "-<-",
    }
}
