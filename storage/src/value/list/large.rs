//! The large form of a list.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;

use super::node::Node;
use super::{End, first_to_remove, has_room, max_elements, part_of};
use crate::value::packed::{self, Token};
use crate::value::{Debris, Limit, Weighed};

#[derive(Default)]
pub struct List {
    /// None is empty.
    nodes: VecDeque<Node>,
    len: usize,
    node_bytes: usize,
}

/// A node, and the index of an element in it.
type Place = (usize, usize);

impl List {
    pub(super) fn from_packed(sequence: Vec<u8>) -> Self {
        let mut list = Self::default();
        if packed::len(&sequence) > 0 {
            list.add_node(0, sequence.into());
        }
        list
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn sequence_at(&self, end: End) -> &[u8] {
        let node = if end == End::Head { self.nodes.front() } else { self.nodes.back() };
        node.map_or(&[], |node| node)
    }

    pub(super) fn sequences_from(&self, first: usize) -> impl Iterator<Item = &[u8]> {
        self.nodes.range(first..).map(|node| &**node)
    }

    pub(super) fn range(
        &self,
        indices: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Token<'_>> {
        let (from, to) = (self.locate(indices.start), self.locate(indices.end));
        nodes_between(from, to)
            .flat_map(move |at| part_of(&self.nodes[at], self.share_of(at, from, to)))
    }

    #[inline]
    pub(super) fn insert(&mut self, index: usize, element: &[u8], limit: Limit) {
        let fits = |list: &Self, node: usize| {
            list.nodes.get(node).is_some_and(|it| has_room(it, element, limit))
        };
        let (mut node, mut at) = self.locate(index);
        if at > 0 && !fits(self, node) {
            let rest = self.change_node(node, |it| it.split_off(at));
            (node, at) = (node + 1, 0);
            self.add_node(node, rest);
        }
        if at == 0 && node > 0 && fits(self, node - 1) {
            (node, at) = (node - 1, self.nodes[node - 1].count());
        } else if !fits(self, node) {
            // Its neighbours are full, so they will not grow into their spare room.
            for full in node.saturating_sub(1)..self.nodes.len().min(node + 1) {
                self.change_node(full, Node::shrink);
            }
            self.add_node(node, Node::default());
        }
        self.change_node(node, |it| it.insert(at, Token::of(element)));
    }

    /// The list is not empty.
    #[inline]
    pub(super) fn pop(&mut self, end: End) {
        let at = end.indices(1, self.nodes.len()).start;
        self.change_node(at, |node| node.remove(end.indices(1, node.count())));
        if self.nodes[at].is_empty() {
            self.drop_nodes(at..at + 1);
        }
    }

    pub(super) fn remove_range(&mut self, indices: Range<usize>, limit: Limit) {
        let (from, to) = (self.locate(indices.start), self.locate(indices.end));
        for at in nodes_between(from, to) {
            let share = self.share_of(at, from, to);
            self.change_node(at, |node| node.remove(share));
        }
        self.tidy(nodes_between(from, to), limit);
    }

    pub(super) fn remove_equal(
        &mut self,
        wanted: Token<'_>,
        from: End,
        most: usize,
        limit: Limit,
    ) -> usize {
        let (count, mut visited, mut left) = (self.nodes.len(), 0, most);
        while visited < count && left > 0 {
            let at = from.index(visited, count);
            if let Some(first) = first_to_remove(&self.nodes[at], wanted, from, left) {
                self.change_node(at, |node| {
                    left -= packed::remove_equal(node.as_vec(), first, wanted, left);
                    node.shrink();
                });
            }
            visited += 1;
        }
        self.tidy(from.indices(visited, count), limit);
        most - left
    }

    /// Searches from the nearer end. The length gives the place after the last node.
    #[inline]
    fn locate(&self, index: usize) -> Place {
        let (mut node, mut start) =
            if index < self.len / 2 { (0, 0) } else { (self.nodes.len(), self.len) };
        while start > index {
            node -= 1;
            start -= self.nodes[node].count();
        }
        while let Some(count) = self.nodes.get(node).map(Node::count)
            && start + count <= index
        {
            (node, start) = (node + 1, start + count);
        }
        (node, index - start)
    }

    /// The indices in node `at` of the elements between two places.
    fn share_of(&self, at: usize, (first, start): Place, (last, end): Place) -> Range<usize> {
        let start = if at == first { start } else { 0 };
        start..if at == last { end } else { self.nodes[at].count() }
    }

    /// Drops the empty nodes among `touched`, and joins neighbours there that are nearly so.
    fn tidy(&mut self, touched: Range<usize>, limit: Limit) {
        let is_slight =
            |node: &Node| node.len() < limit.bytes / 4 && node.count() < max_elements(limit) / 4;
        let mut kept = touched.start;
        for at in touched.clone() {
            if self.nodes[at].count() == 0 {
                self.change_node(at, mem::take);
            } else if kept > 0 && is_slight(&self.nodes[kept - 1]) && is_slight(&self.nodes[at]) {
                let rest = self.change_node(at, mem::take);
                let rest = Vec::from_iter(packed::tokens(&rest));
                self.change_node(kept - 1, |node| packed::append(node.as_vec(), &rest));
            } else {
                self.nodes.swap(kept, at);
                kept += 1;
            }
        }
        self.drop_nodes(kept..touched.end);
    }

    fn add_node(&mut self, at: usize, new: Node) {
        self.nodes.insert(at, Node::default());
        self.change_node(at, |node| *node = new);
    }

    /// These nodes hold neither elements nor memory.
    fn drop_nodes(&mut self, emptied: Range<usize>) {
        self.nodes.drain(emptied);
        if self.nodes.len() < self.nodes.capacity() / 8 {
            self.nodes.shrink_to(self.nodes.len() * 2);
        }
    }

    /// Keeps the totals right.
    #[inline]
    fn change_node<T>(&mut self, at: usize, change: impl FnOnce(&mut Node) -> T) -> T {
        let node = &mut self.nodes[at];
        let (len, bytes) = (self.len - node.count(), self.node_bytes - node.heap_bytes());
        let result = change(node);
        (self.len, self.node_bytes) = (len + node.count(), bytes + node.heap_bytes());
        result
    }
}

fn nodes_between((first, _): Place, (last, end): Place) -> Range<usize> {
    first..last + usize::from(end > 0)
}

/// A copy of a node has another capacity, so the total is counted afresh.
impl Clone for List {
    fn clone(&self) -> Self {
        let nodes = self.nodes.clone();
        Self { node_bytes: nodes.iter().map(Node::heap_bytes).sum(), nodes, len: self.len }
    }
}

impl Weighed for List {
    fn heap_bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Node>() + self.node_bytes
    }

    fn into_debris(self) -> Debris {
        Box::new(self.nodes.into_iter().map(drop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Limit = Limit { entries: usize::MAX, bytes: 1024 };

    #[test]
    fn memory_follows_the_elements_up_and_down() {
        for (push_at, pop_at) in [(End::Head, End::Tail), (End::Tail, End::Head)] {
            let mut list = List::default();
            for _ in 0..20_000 {
                list.insert(push_at.indices(0, list.len).start, b"11 bytes..", LIMIT);
            }
            assert!(list.heap_bytes() < 12 * list.len, "{}", list.heap_bytes());
            (1..list.len).for_each(|_| list.pop(pop_at));
            assert!(list.heap_bytes() < 2 * LIMIT.bytes, "{}", list.heap_bytes());
            assert_eq!(list.node_bytes, list.nodes.iter().map(Node::heap_bytes).sum());
        }
    }
}
