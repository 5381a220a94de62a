//! The entries of a stream, and what it remembers of those that are gone.

use std::ops::{Range, RangeInclusive};

use super::node::{self, Entry, Node};
use super::{Id, Tree};
use crate::value::{Limit, Token};

#[derive(Clone, Default)]
pub struct Entries {
    /// None is empty.
    nodes: Tree<Node>,
    len: usize,
    pub counters: Counters,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// New entries come after this. It is never below that of the last entry.
    pub last_id: Id,
    /// The highest that was removed by itself. Trimming does not count.
    pub max_deleted: Id,
    /// How many entries there ever were.
    pub added: u64,
}

/// What trimming leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    Newest(usize),
    From(Id),
}

impl Entries {
    /// The most that the names and values of one entry may take.
    pub const MAX_PAYLOAD_BYTES: usize = node::MAX_BYTES;

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// How many nodes the tree has that finds the nodes of entries.
    pub fn index_node_count(&self) -> usize {
        self.nodes.node_count()
    }

    pub fn first(&self) -> Option<Entry<'_>> {
        self.nodes.first()?.entries().next()
    }

    pub fn last(&self) -> Option<Entry<'_>> {
        self.nodes.last()?.entries().last()
    }

    /// Zero if there is no entry.
    pub fn first_id(&self) -> Id {
        self.first().map_or(Id::ZERO, |entry| entry.id)
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.node_for(id)?.entries().find(|entry| entry.id >= id).filter(|entry| entry.id == id)
    }

    /// The nodes whose bases are `base` or later.
    pub(crate) fn nodes_from(&self, base: Id) -> impl Iterator<Item = &Node> {
        self.nodes.after(move |&other| other < base)
    }

    pub fn iter(&self) -> impl Iterator<Item = Entry<'_>> {
        self.nodes().flat_map(Node::entries)
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        let base = self.node_for(start).map_or(start, |node| node.base);
        let nodes = self.nodes.after(move |&other| other < base);
        let entries = nodes.skip_while(move |node| node.ceiling < start).flat_map(Node::entries);
        entries.skip_while(move |entry| entry.id < start).take_while(move |entry| entry.id <= end)
    }

    /// Like [`range`](Self::range), from the last entry to the first.
    pub fn range_back(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        let nodes = self.nodes.back_through(move |&base| base <= end);
        let entries = nodes.flat_map(|node| Vec::from_iter(node.entries()).into_iter().rev());
        entries.skip_while(move |entry| entry.id > end).take_while(move |entry| entry.id >= start)
    }

    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        let start = id.next().filter(|_| id < self.counters.last_id);
        start.into_iter().flat_map(|start| self.range(start..=Id::MAX))
    }

    /// Adds an entry whose `fields` are each name and then its value.
    pub fn append<'f>(
        &mut self,
        id: Id,
        fields: impl Iterator<Item = &'f [u8]> + Clone,
        limit: Limit,
    ) {
        assert!(id > self.counters.last_id, "IDs only grow");
        let payload_bytes = fields.clone().map(<[u8]>::len).sum();
        let names = fields.clone().step_by(2).map(Token::of);
        let values = fields.skip(1).step_by(2).map(Token::of);
        let tail = self.nodes.last().map(|tail| (tail.base, tail.has_room(payload_bytes, limit)));
        let base = match tail {
            Some((base, true)) => base,
            _ => {
                tail.and_then(|(full, _)| self.nodes.update(&full, Node::shrink));
                self.nodes.insert(Node::new(id, names.clone()));
                id
            }
        };
        self.nodes.update(&base, |node| {
            let has_own_names = !node.shares(names.clone());
            node.push(id, has_own_names.then_some(names), values);
        });
        self.len += 1;
        self.counters.last_id = id;
        self.counters.added = self.counters.added.wrapping_add(1);
    }

    /// Returns whether the entry was there.
    pub fn remove(&mut self, id: Id) -> bool {
        let place = |node: &Node| Some((node.base, node.entries().position(|it| it.id == id)?));
        let Some((base, index)) = self.node_for(id).and_then(place) else { return false };
        self.remove_from(base, index..index + 1);
        self.counters.max_deleted = self.counters.max_deleted.max(id);
        true
    }

    /// Removes whole nodes only, and no more than `most` entries. Returns how many.
    pub fn trim_nodes(&mut self, keep: Keep, most: usize) -> usize {
        let before = self.len;
        while let Some(node) = self.nodes.first() {
            let (base, left) = (node.base, self.len - node.len());
            let is_doomed = match keep {
                Keep::Newest(count) => left >= count,
                Keep::From(id) => node.ceiling < id,
            };
            if !is_doomed || before - left > most {
                break;
            }
            self.nodes.remove(&base);
            self.len = left;
        }
        before - self.len
    }

    /// Returns how many entries it removed.
    pub fn trim(&mut self, keep: Keep) -> usize {
        let before = self.len;
        self.trim_nodes(keep, usize::MAX);
        while let Some(node) = self.nodes.first() {
            let doomed = match keep {
                Keep::Newest(count) => self.len.saturating_sub(count),
                Keep::From(id) => node.entries().take_while(|entry| entry.id < id).count(),
            };
            if doomed == 0 {
                break;
            }
            self.remove_from(node.base, 0..doomed);
        }
        before - self.len
    }

    /// How many entries were ever added up to `id`, if the counters can tell.
    pub fn added_up_to(&self, id: Id) -> Option<i64> {
        let Counters { last_id, max_deleted, added } = self.counters;
        if added == 0 || id == last_id || (self.is_empty() && id < last_id) {
            return Some(added.cast_signed());
        }
        let first = self.first_id();
        let is_unbroken = max_deleted == Id::ZERO || max_deleted < first;
        let gone = added.wrapping_sub(self.len as u64).cast_signed();
        (is_unbroken && id <= first && id < last_id)
            .then(|| gone.wrapping_add((id == first).into()))
    }

    /// Whether an entry from `id` on may have been removed from between others.
    pub(super) fn has_gaps_from(&self, id: Id) -> bool {
        let deleted = self.counters.max_deleted;
        !self.is_empty() && deleted != Id::ZERO && id <= deleted && self.first_id() <= deleted
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter()
    }

    /// Takes a node from a snapshot. It has entries, and its base is above all that are here.
    pub(crate) fn push_node(&mut self, mut node: Node) {
        node.shrink();
        self.len += node.len();
        self.nodes.insert(node);
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.nodes.heap_bytes()
    }

    pub(super) fn into_debris(self) -> impl Iterator<Item = ()> + Send {
        self.nodes.into_leaves().flatten().map(drop)
    }

    fn node_for(&self, id: Id) -> Option<&Node> {
        self.nodes.last_of(|&base| base <= id)
    }

    fn remove_from(&mut self, base: Id, indices: Range<usize>) {
        self.len -= indices.len();
        let left = self.nodes.update(&base, |node| {
            node.remove(indices);
            node.len()
        });
        if left == Some(0) {
            self.nodes.remove(&base);
        }
    }
}
