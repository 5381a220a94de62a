//! Reads the nodes.conf of Slotwise, of Redis 6.0 and later, and of Valkey.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use slotwise_protocol::{Slot, SlotSet};

use super::{NodesConf, arrow};
use crate::MoveId;
use crate::settings::BUS_PORT_OFFSET;
use crate::topology::{
    Address, Consignments, Direction, Epoch, Hostname, NodeId, Offer, OpenSlots, Profile, Role,
    ShardId, Transfer,
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct ConfError {
    /// Counted from 1. Something that the whole file lacks is reported on its last line.
    pub line: usize,
    pub problem: ConfProblem,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ConfProblem {
    #[error("fields are missing")]
    TooFewFields,
    #[error("{text:?} is not a valid {what}")]
    Invalid { what: &'static str, text: String },
    #[error("node {0} is listed twice")]
    RepeatedNode(NodeId),
    #[error("slot {0} has two owners")]
    RepeatedSlot(Slot),
    #[error("this node is a replica, but owns slots")]
    ReplicaWithSlots,
    #[error("a second node is marked myself")]
    RepeatedMyself,
    #[error("no node is marked myself")]
    NoMyself,
    #[error("this node is a replica, but its master is not listed")]
    NoMaster,
    #[error("the file is cut short: currentEpoch and lastVoteEpoch are missing")]
    NoEpochs,
}

impl NodesConf {
    /// Returns `None` for an empty file, which is a new node's.
    pub fn parse(file: &[u8]) -> Result<Option<Self>, ConfError> {
        let mut draft = Draft::default();
        let mut last_line = None;
        let file = String::from_utf8_lossy(file);
        for (line, text) in (1..).zip(file.trim_start_matches('\u{feff}').lines()) {
            // A crash may leave a tail of zeros. With nothing before them, the contents are lost.
            let text = if last_line.is_some() { text.trim_end_matches('\0') } else { text };
            let fields: Vec<_> = text.split_ascii_whitespace().collect();
            match fields[..] {
                [] => continue,
                ["vars", ref variables @ ..] => draft.read_variables(variables),
                _ => draft.read_node(&fields),
            }
            .map_err(|problem| ConfError { line, problem })?;
            last_line = Some(line);
        }
        last_line
            .map(|line| draft.finish().map_err(|problem| ConfError { line, problem }))
            .transpose()
    }
}

#[derive(Default)]
struct Draft {
    my_id: Option<NodeId>,
    my_shard: Option<ShardId>,
    nodes: BTreeMap<NodeId, Profile>,
    owned: SlotSet,
    open_slots: OpenSlots,
    consignments: Consignments,
    disowned: Arc<SlotSet>,
    current_epoch: Option<Epoch>,
    last_vote_epoch: Option<Epoch>,
}

impl Draft {
    fn read_variables(&mut self, fields: &[&str]) -> Result<(), ConfProblem> {
        let (pairs, []) = fields.as_chunks() else { return Err(ConfProblem::TooFewFields) };
        for &[name, value] in pairs {
            match name {
                "currentEpoch" => self.current_epoch = Some(epoch(value)?),
                "lastVoteEpoch" => self.last_vote_epoch = Some(epoch(value)?),
                "shardId" => self.my_shard = Some(ShardId(id(value)?)),
                "incoming" => self.consignments.incoming = slot_list(value)?,
                "departed" => self.consignments.departed = slot_list(value)?,
                "disowned" => self.disowned = slot_list(value)?,
                "offer" => {
                    let offer = offer(value).ok_or_else(|| invalid("offer", value))?;
                    self.consignments.offers.push(offer);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn read_node(&mut self, fields: &[&str]) -> Result<(), ConfProblem> {
        let &[name, place, flags, master, _ping, _pong, config_epoch, _link, ref slots @ ..] =
            fields
        else {
            return Err(ConfProblem::TooFewFields);
        };
        let mut node = placed(id(name)?, place)?;
        node.config_epoch = epoch(config_epoch)?;
        let master = (master != "-").then(|| id(master)).transpose()?;
        for flag in flags.split(',') {
            match flag {
                "myself" if self.my_id.is_some() => return Err(ConfProblem::RepeatedMyself),
                "myself" => self.my_id = Some(node.id),
                "slave" | "replica" => {
                    node.role = Role::Replica(master.filter(|master| *master != node.id))
                }
                "fail" => node.failed = true,
                "noaddr" => node.address = Address::default(),
                "nofailover" => node.no_failover = true,
                "master" | "primary" | "fail?" | "handshake" | "noflags" => {}
                _ => return Err(invalid("flag", flag)),
            }
        }
        // Redis 6.0 lets SETSLOT credit a slot to a peer that is a replica. Heartbeats tell who
        // really has it.
        if node.is_master() || self.my_id == Some(node.id) {
            node.slots = Arc::new(self.read_slots(slots)?);
        }
        if !node.is_master() && !node.slots.is_empty() {
            return Err(ConfProblem::ReplicaWithSlots);
        }
        self.nodes
            .insert(node.id, node)
            .map_or(Ok(()), |twin| Err(ConfProblem::RepeatedNode(twin.id)))
    }

    fn read_slots(&mut self, fields: &[&str]) -> Result<SlotSet, ConfProblem> {
        let mut slots = SlotSet::EMPTY;
        for &field in fields {
            if field.starts_with('[') {
                self.open_slots
                    .extend([open_slot(field).ok_or_else(|| invalid("open slot", field))?]);
                continue;
            }
            let (first, last) = slot_range(field).ok_or_else(|| invalid("slot range", field))?;
            if let Some(taken) = first.through(last).find(|slot| !self.owned.insert(*slot)) {
                return Err(ConfProblem::RepeatedSlot(taken));
            }
            slots.extend(first.through(last));
        }
        Ok(slots)
    }

    fn finish(mut self) -> Result<NodesConf, ConfProblem> {
        let (current_epoch, last_vote_epoch) =
            self.current_epoch.zip(self.last_vote_epoch).ok_or(ConfProblem::NoEpochs)?;
        let my_id = self.my_id.ok_or(ConfProblem::NoMyself)?;
        let leader = match self.nodes[&my_id].role {
            Role::Master => Some(my_id),
            Role::Replica(master) => master.filter(|master| self.nodes.contains_key(master)),
        };
        let leader = leader.ok_or(ConfProblem::NoMaster)?;
        let my_shard = self.my_shard.unwrap_or(self.nodes[&leader].shard);
        for node in self.nodes.values_mut().filter(|node| [my_id, leader].contains(&node.id)) {
            node.shard = my_shard;
            node.failed &= node.id != my_id;
        }
        self.open_slots.retain(|_, transfer| self.nodes.contains_key(&transfer.peer));
        let of_others = self.owned.without(&self.nodes[&leader].slots);
        let disowned = Arc::new(self.disowned.intersection(&of_others));
        let nodes = self.nodes.into_values().collect();
        let Self { open_slots, consignments, .. } = self;
        Ok(NodesConf {
            my_id,
            nodes,
            current_epoch,
            last_vote_epoch,
            open_slots,
            consignments,
            disowned,
        })
    }
}

/// Reads `<address>[,<hostname>[,<name>=<value>]...]` into a new profile.
fn placed(node: NodeId, place: &str) -> Result<Profile, ConfProblem> {
    let mut parts = place.split(',');
    let address = parts.next().and_then(address).ok_or_else(|| invalid("address", place))?;
    let mut profile = Profile::new(node, address, Role::Master);
    let hostname = parts.next().unwrap_or_default();
    profile.hostname =
        Hostname::parse(hostname.as_bytes()).map_err(|_| invalid("hostname", hostname))?;
    for (name, value) in parts.filter_map(|part| part.split_once('=')) {
        match name {
            "shard-id" => profile.shard = ShardId(id(value)?),
            // The address has the plain port, which is 0 on a node that speaks only TLS.
            "tls-port" if address.port == 0 => {
                profile.address.port = number(value).ok_or_else(|| invalid("port", value))?;
            }
            _ => {}
        }
    }
    Ok(profile)
}

fn address(text: &str) -> Option<Address> {
    let (ip, ports) = text.rsplit_once(':')?;
    let ip = if ip.is_empty() { None } else { Some(ip.parse().ok()?) };
    let (port, bus_port) = match ports.split_once('@') {
        Some((port, bus_port)) => (number(port)?, number(bus_port)?),
        None => (number(ports)?, number::<u16>(ports)?.checked_add(BUS_PORT_OFFSET)?),
    };
    Some(Address { ip, port, other_port: 0, bus_port })
}

fn slot_range(text: &str) -> Option<(Slot, Slot)> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    slot(first).zip(slot(last)).filter(|(first, last)| first <= last)
}

fn ranges(text: &str) -> Option<Arc<SlotSet>> {
    let ranges: Vec<_> = text.split(',').map(slot_range).collect::<Option<_>>()?;
    Some(Arc::new(ranges.into_iter().flat_map(|(first, last)| first.through(last)).collect()))
}

fn slot_list(text: &str) -> Result<Arc<SlotSet>, ConfProblem> {
    ranges(text).ok_or_else(|| invalid("slot range", text))
}

fn offer(text: &str) -> Option<Offer> {
    let [name, to, epoch, slots] = text.split(':').collect::<Vec<_>>()[..] else { return None };
    let (name, to) = (MoveId::parse(name.as_bytes())?, id(to).ok()?);
    Some(Offer { id: name, to, epoch: Epoch(number(epoch)?), slots: ranges(slots)? })
}

fn open_slot(text: &str) -> Option<(Slot, Transfer)> {
    let text = text.strip_prefix('[')?.strip_suffix(']')?;
    [Direction::Migrating, Direction::Importing].into_iter().find_map(|direction| {
        let (number, peer) = text.split_once(arrow(direction))?;
        Some((slot(number)?, Transfer { direction, peer: id(peer).ok()? }))
    })
}

fn slot(text: &str) -> Option<Slot> {
    Slot::new(number::<u16>(text)?)
}

fn number<T: FromStr>(text: &str) -> Option<T> {
    text.parse().ok()
}

fn epoch(text: &str) -> Result<Epoch, ConfProblem> {
    number(text).map(Epoch).ok_or_else(|| invalid("epoch", text))
}

fn id(text: &str) -> Result<NodeId, ConfProblem> {
    NodeId::parse(text.as_bytes()).ok_or_else(|| invalid("ID", text))
}

fn invalid(what: &'static str, text: &str) -> ConfProblem {
    ConfProblem::Invalid { what, text: text.chars().take(100).collect() }
}
