//! One line of CLUSTER NODES.

use std::net::{IpAddr, SocketAddr};

use slotwise_protocol::{Slot, SlotSet};

use crate::cluster_tool::network::Address;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub id: String,
    /// A node does not know its own IP until it has met another.
    pub address: Option<Address>,
    pub bus_port: u16,
    flags: String,
    pub master: Option<String>,
    pub epoch: u64,
    pub ranges: Vec<(Slot, Slot)>,
    /// Only a node's own line has them.
    pub open_slots: Vec<OpenSlot>,
}

/// One end of a classic move.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpenSlot {
    pub slot: Slot,
    pub direction: Direction,
    pub peer: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Migrating,
    Importing,
}

impl Member {
    pub fn parse(line: &str) -> Option<Self> {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [id, place, flags, master, _ping, _pong, epoch, _link, ref slots @ ..] = fields[..]
        else {
            return None;
        };
        let (client, bus_port) = place.split(',').next()?.split_once('@')?;
        let (ip, port) = client.rsplit_once(':')?;
        let (ip, port) = (ip.parse::<IpAddr>().ok(), port.parse().ok()?);
        let (open, owned): (Vec<_>, Vec<_>) = slots.iter().partition(|it| it.starts_with('['));
        Some(Self {
            id: id.into(),
            address: ip.map(|ip| SocketAddr::new(ip, port).into()),
            bus_port: bus_port.parse().ok()?,
            flags: flags.into(),
            master: (master != "-").then(|| master.into()),
            epoch: epoch.parse().ok()?,
            ranges: owned.into_iter().map(parse_range).collect::<Option<_>>()?,
            open_slots: open.into_iter().map(OpenSlot::parse).collect::<Option<_>>()?,
        })
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.flags.split(',').any(|it| it == flag)
    }

    pub fn is_suspected(&self) -> bool {
        self.has_flag("fail") || self.has_flag("fail?")
    }

    pub fn slots(&self) -> SlotSet {
        self.ranges.iter().flat_map(|&(first, last)| first.through(last)).collect()
    }

    pub fn owns(&self, slot: Slot) -> bool {
        self.ranges.iter().any(|&(first, last)| (first..=last).contains(&slot))
    }

    pub fn slot_count(&self) -> usize {
        self.ranges.iter().map(|(first, last)| last.index() - first.index() + 1).sum()
    }

    /// Whether the two lines give a node the same role and slots.
    pub fn agrees_with(&self, other: &Self) -> bool {
        (&self.master, &self.ranges) == (&other.master, &other.ranges)
    }
}

impl OpenSlot {
    fn parse(text: &str) -> Option<Self> {
        let text = text.strip_prefix('[')?.strip_suffix(']')?;
        let arrows = [("->-", Direction::Migrating), ("-<-", Direction::Importing)];
        arrows.into_iter().find_map(|(arrow, direction)| {
            let (slot, peer) = text.split_once(arrow)?;
            Some(Self { slot: parse_slot(slot)?, direction, peer: peer.into() })
        })
    }
}

pub fn parse_range(text: &str) -> Option<(Slot, Slot)> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    parse_slot(first).zip(parse_slot(last)).filter(|(first, last)| first <= last)
}

fn parse_slot(text: &str) -> Option<Slot> {
    Slot::new(text.parse::<u16>().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_the_address_the_slots_and_the_open_slots() {
        let line =
            "a ::1:7000@17000,db,x=1 myself,master - 0 0 3 connected 0-9 11 [5->-b] [10-<-c]";
        let member = Member::parse(line).unwrap();
        assert_eq!(member.address.as_ref().unwrap().to_string(), "[::1]:7000");
        assert_eq!((member.bus_port, member.epoch, member.slot_count()), (17000, 3, 11));
        let open = member.open_slots.iter().map(|it| (it.slot.index(), it.direction, &*it.peer));
        assert!(open.eq([(5, Direction::Migrating, "b"), (10, Direction::Importing, "c")]));

        let lost = Member::parse("b :0@0 slave,fail,noaddr a 0 0 3 disconnected").unwrap();
        assert!(lost.is_suspected() && lost.address.is_none() && lost.master.is_some());
        assert_eq!(Member::parse("a :1@2 master - 0 0 3 connected 16384"), None);
    }
}
