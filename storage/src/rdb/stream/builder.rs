//! Builds a stream from its parts, and holds it to all that commands rely on.

use std::collections::BTreeMap;

use slotwise_protocol::UnixMillis;

use super::part::{Expected, StreamPart};
use super::{Edition, from_raw, node};
use crate::Stream;
use crate::rdb::reader::{Reader, Stop};
use crate::rdb::string::Encoded;
use crate::rdb::{Cause, Malformed};
use crate::stream::{Counters, Group, Id};

pub struct StreamBuilder {
    edition: Edition,
    stream: Stream,
    nodes_left: u64,
    /// That of the last entry so far.
    top: Option<Id>,
    /// Known once the totals are read.
    groups_left: Option<u64>,
    unfinished: Option<GroupBuilder>,
    scratch: Vec<u8>,
}

struct GroupBuilder {
    group: Group,
    pending_left: u64,
    /// The pending entries that no consumer has owned up to yet.
    unowned: BTreeMap<Id, (UnixMillis, u64)>,
    consumers_left: Option<u64>,
    consumer: Vec<u8>,
    owned_left: u64,
}

impl StreamBuilder {
    pub fn new(edition: Edition, nodes: u64) -> Self {
        let (stream, top, groups_left, unfinished, scratch) = Default::default();
        Self { edition, stream, nodes_left: nodes, top, groups_left, unfinished, scratch }
    }

    pub fn is_complete(&self) -> bool {
        self.expected().is_none()
    }

    pub fn read_part<'a>(&self, reader: &mut Reader<'a>) -> Result<StreamPart<'a>, Stop> {
        self.expected().expect("the stream is not complete").read(reader, self.edition)
    }

    /// Takes what [`read_part`](Self::read_part) gave.
    pub fn add(&mut self, part: StreamPart<'_>) -> Result<(), Cause> {
        match part {
            StreamPart::Node { base, listpack } => self.add_node(base, listpack)?,
            StreamPart::Totals { len, counters, groups } => {
                self.set_totals(len, counters)?;
                self.groups_left = Some(groups);
            }
            StreamPart::Group { name, last_delivered, mut entries_read, pending } => {
                if self.edition == Edition::First {
                    entries_read = self.stream.entries.added_up_to(last_delivered);
                }
                let name = name.expand(&mut self.scratch)?;
                let group = Group::new(name, last_delivered, entries_read);
                self.unfinished = Some(GroupBuilder::new(group, pending));
                self.groups_left = self.groups_left.map(|left| left - 1);
            }
            _ => self.unfinished.as_mut().expect("it read a part of a group").add(part)?,
        }
        if let Some(built) = self.unfinished.take_if(|group| group.expected().is_none()) {
            require(built.unowned.is_empty(), Malformed::StreamPending)?;
            require(self.stream.add_group(built.group), Malformed::StreamName)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Stream {
        self.stream
    }

    fn expected(&self) -> Option<Expected> {
        match (&self.unfinished, self.groups_left) {
            (Some(group), _) => group.expected(),
            (None, None) if self.nodes_left > 0 => Some(Expected::Node),
            (None, None) => Some(Expected::Totals),
            (None, Some(left)) => (left > 0).then_some(Expected::Group),
        }
    }

    fn add_node(&mut self, base: Encoded<'_>, listpack: Encoded<'_>) -> Result<(), Cause> {
        self.nodes_left -= 1;
        let base = base.expand(&mut self.scratch)?.try_into().or(Err(Malformed::StreamNode))?;
        let node = node::read(from_raw(base), listpack.expand(&mut self.scratch)?)?;
        require(Some(node.base) > self.top, Malformed::StreamNode)?;
        // Redis's trimming can leave a node whose entries are all removed.
        if let Some(last) = node.entries().last() {
            self.top = Some(last.id);
            self.stream.entries.push_node(node);
        }
        Ok(())
    }

    fn set_totals(&mut self, len: u64, counters: Counters) -> Result<(), Malformed> {
        let entries = &mut self.stream.entries;
        entries.counters = counters;
        let agree = len == entries.len() as u64
            && len <= counters.added
            && self.top <= Some(counters.last_id);
        require(agree, Malformed::StreamTotals)
    }
}

impl GroupBuilder {
    fn new(group: Group, pending: u64) -> Self {
        let (unowned, consumers_left, consumer) = Default::default();
        Self { group, pending_left: pending, unowned, consumers_left, consumer, owned_left: 0 }
    }

    fn expected(&self) -> Option<Expected> {
        match self.consumers_left {
            None if self.pending_left > 0 => Some(Expected::Pending),
            None => Some(Expected::ConsumerCount),
            Some(_) if self.owned_left > 0 => Some(Expected::Owned),
            Some(left) => (left > 0).then_some(Expected::Consumer),
        }
    }

    fn add(&mut self, part: StreamPart<'_>) -> Result<(), Malformed> {
        match part {
            StreamPart::Pending { id, delivered, deliveries } => {
                self.pending_left -= 1;
                let is_new = self.unowned.insert(id, (delivered, deliveries)).is_none();
                require(is_new, Malformed::StreamPending)?;
            }
            StreamPart::ConsumerCount(count) => self.consumers_left = Some(count),
            StreamPart::Consumer { name, seen, active, owned } => {
                self.consumers_left = self.consumers_left.map(|left| left - 1);
                (self.consumer, self.owned_left) = (name.into_vec()?, owned);
                require(self.group.add_consumer(&self.consumer, seen), Malformed::StreamName)?;
                self.group.edit_consumer(&self.consumer, |consumer| consumer.active = active);
            }
            StreamPart::Owned(id) => {
                self.owned_left -= 1;
                let (delivered, count) =
                    self.unowned.remove(&id).ok_or(Malformed::StreamPending)?;
                self.group.assign(id, &self.consumer, delivered, count);
            }
            StreamPart::Node { .. } | StreamPart::Totals { .. } | StreamPart::Group { .. } => {
                unreachable!("it is no part of a group")
            }
        }
        Ok(())
    }
}

fn require(holds: bool, flaw: Malformed) -> Result<(), Malformed> {
    if holds { Ok(()) } else { Err(flaw) }
}
