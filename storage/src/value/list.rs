//! Lists. A packed one is a sequence, and a large one is a queue of sequences.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;

use either::Either;

use super::packed::{self, Token};
use super::{Debris, Editor, Element, Form, Limit, View, Weighed};

/// The most that an element takes beyond its own bytes.
const MAX_ELEMENT_OVERHEAD: usize = 10;

#[derive(Default)]
pub struct List {
    /// None is empty.
    nodes: VecDeque<Vec<u8>>,
    len: usize,
    node_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Head,
    Tail,
}

impl<'a> View<'a, List> {
    pub fn len(self) -> usize {
        match self.0 {
            Form::Packed(sequence) => packed::len(sequence),
            Form::Large(list) => list.len,
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = Element<'a>> {
        self.range(0..self.len())
    }

    /// The elements with these indices, which are all below the length.
    pub fn range(self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'a>> {
        let tokens = match self.0 {
            Form::Packed(sequence) => Either::Left(part_of(sequence, indices)),
            Form::Large(list) => {
                let ((first, start), (last, end)) =
                    (list.locate(indices.start), list.locate(indices.end));
                Either::Right((first..list.nodes.len().min(last + 1)).flat_map(move |at| {
                    let node = &list.nodes[at];
                    part_of(
                        node,
                        if at == first { start } else { 0 }..if at == last {
                            end
                        } else {
                            packed::len(node)
                        },
                    )
                }))
            }
        };
        tokens.map(Element::from)
    }
}

/// A whole sequence needs no walk to find its bounds.
fn part_of(sequence: &[u8], indices: Range<usize>) -> packed::Tokens<'_> {
    if indices.len() == packed::len(sequence) {
        packed::tokens(sequence)
    } else {
        packed::range(sequence, indices)
    }
}

impl Editor<'_, List> {
    pub fn push(&mut self, end: End, element: &[u8]) {
        self.insert(if end == End::Head { 0 } else { self.view().len() }, element);
    }

    /// Gives `element` this index, which is at most the length.
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        let limit = self.limits.list;
        match self.form() {
            Form::Packed(sequence) if has_room(sequence, element, limit) => {
                packed::insert(sequence, index, &[Token::of(element)]);
            }
            Form::Packed(sequence) => {
                let mut list = List::default();
                list.add_node(0, mem::take(sequence));
                self.enlarge(list);
                self.insert(index, element);
            }
            Form::Large(list) => list.insert(index, element, limit),
        }
    }

    pub fn set(&mut self, index: usize, element: &[u8]) {
        self.remove_range(index..index + 1);
        self.insert(index, element);
    }

    pub fn remove_range(&mut self, indices: Range<usize>) {
        if indices.is_empty() {
            return;
        }
        let limit = self.limits.list;
        match self.form() {
            Form::Packed(sequence) => packed::remove(sequence, indices),
            Form::Large(list) => list.remove_range(indices, limit),
        }
    }

    /// Removes the `most` elements equal to `element` that are nearest `from`, and says how many.
    pub fn remove_equal(&mut self, element: &[u8], from: End, most: usize) -> usize {
        let (wanted, limit, mut left) = (Token::of(element), self.limits.list, most);
        match &mut self.stored.0 {
            Form::Packed(sequence) => remove_equal_in(sequence, wanted, from, &mut left),
            Form::Large(list) => list.remove_equal(wanted, from, &mut left, limit),
        }
        self.has_changed |= left < most;
        most - left
    }
}

impl List {
    /// The node of element `index` and its index there, found from the nearer end. The length gives
    /// the place after the last node.
    fn locate(&self, index: usize) -> (usize, usize) {
        let (mut node, mut start) =
            if index < self.len / 2 { (0, 0) } else { (self.nodes.len(), self.len) };
        while start > index {
            node -= 1;
            start -= packed::len(&self.nodes[node]);
        }
        while let Some(len) =
            self.nodes.get(node).map(|it| packed::len(it)).filter(|len| start + len <= index)
        {
            (node, start) = (node + 1, start + len);
        }
        (node, index - start)
    }

    fn insert(&mut self, index: usize, element: &[u8], limit: Limit) {
        let (mut node, mut at) = self.locate(index);
        let fits = |list: &Self, node: usize| {
            list.nodes.get(node).is_some_and(|it| has_room(it, element, limit))
        };
        if at > 0 && !fits(self, node) {
            let rest = self.change_node(node, |sequence| split_off(sequence, at));
            (node, at) = (node + 1, 0);
            self.add_node(node, rest);
        }
        if at == 0 && node > 0 && fits(self, node - 1) {
            (node, at) = (node - 1, packed::len(&self.nodes[node - 1]));
        } else if !fits(self, node) {
            // Its neighbours are full, so they will not grow into their spare room.
            for full in node.saturating_sub(1)..self.nodes.len().min(node + 1) {
                self.change_node(full, Vec::shrink_to_fit);
            }
            self.nodes.insert(node, Vec::new());
        }
        self.change_node(node, |sequence| packed::insert(sequence, at, &[Token::of(element)]));
    }

    fn remove_range(&mut self, indices: Range<usize>, limit: Limit) {
        let ((first, start), (last, end)) = (self.locate(indices.start), self.locate(indices.end));
        let touched = first..last + usize::from(end > 0);
        for at in touched.clone() {
            let len = packed::len(&self.nodes[at]);
            match if at == first { start } else { 0 }..if at == last { end } else { len } {
                all if all.len() == len => drop(self.change_node(at, mem::take)),
                some => self.change_node(at, |sequence| packed::remove(sequence, some)),
            }
        }
        self.tidy(touched, limit);
    }

    fn remove_equal(&mut self, wanted: Token<'_>, from: End, left: &mut usize, limit: Limit) {
        let (count, mut visited) = (self.nodes.len(), 0);
        while visited < count && *left > 0 {
            let at = if from == End::Head { visited } else { count - 1 - visited };
            self.change_node(at, |sequence| remove_equal_in(sequence, wanted, from, left));
            visited += 1;
        }
        self.tidy(if from == End::Head { 0..visited } else { count - visited..count }, limit);
    }

    /// Drops the empty nodes among `touched`, and joins neighbours there that are nearly so.
    fn tidy(&mut self, touched: Range<usize>, limit: Limit) {
        let is_slight = |node: &[u8]| {
            node.len() < limit.bytes / 4 && packed::len(node) < max_elements(limit) / 4
        };
        let mut kept = touched.start;
        for at in touched.clone() {
            if packed::len(&self.nodes[at]) == 0 {
                self.change_node(at, mem::take);
            } else if kept > 0 && is_slight(&self.nodes[kept - 1]) && is_slight(&self.nodes[at]) {
                let rest = self.change_node(at, mem::take);
                self.change_node(kept - 1, |it| {
                    packed::append(it, &Vec::from_iter(packed::tokens(&rest)))
                });
            } else {
                self.nodes.swap(kept, at);
                kept += 1;
            }
        }
        self.nodes.drain(kept..touched.end);
    }

    fn add_node(&mut self, at: usize, sequence: Vec<u8>) {
        if packed::len(&sequence) > 0 {
            self.nodes.insert(at, Vec::new());
            self.change_node(at, |node| *node = sequence);
        }
    }

    /// Keeps the totals right.
    fn change_node<T>(&mut self, at: usize, change: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let node = &mut self.nodes[at];
        (self.len, self.node_bytes) =
            (self.len - packed::len(node), self.node_bytes - node.capacity());
        let result = change(node);
        (self.len, self.node_bytes) =
            (self.len + packed::len(node), self.node_bytes + node.capacity());
        result
    }
}

fn max_elements(limit: Limit) -> usize {
    limit.entries.min(packed::MAX_ELEMENTS)
}

/// An element that is too large for any node gets one to itself.
fn has_room(sequence: &[u8], element: &[u8], limit: Limit) -> bool {
    packed::len(sequence) < max_elements(limit)
        && sequence.len() + element.len() + MAX_ELEMENT_OVERHEAD <= limit.bytes
}

fn split_off(sequence: &mut Vec<u8>, at: usize) -> Vec<u8> {
    let mut rest = sequence.clone();
    packed::remove(&mut rest, 0..at);
    packed::remove(sequence, at..packed::len(sequence));
    rest
}

fn remove_equal_in(sequence: &mut Vec<u8>, wanted: Token<'_>, from: End, left: &mut usize) {
    let equal = packed::tokens(sequence).filter(|&token| token == wanted).count();
    let doomed = equal.min(*left);
    if doomed > 0 {
        let first_doomed = if from == End::Head { 0 } else { equal - doomed };
        let (mut ranks, mut kept) = (0.., Vec::new());
        let mut is_doomed = || {
            ranks.next().is_some_and(|rank| (first_doomed..first_doomed + doomed).contains(&rank))
        };
        let survivors: Vec<_> =
            packed::tokens(sequence).filter(|&it| it != wanted || !is_doomed()).collect();
        packed::append(&mut kept, &survivors);
        (*sequence, *left) = (kept, *left - doomed);
    }
}

/// A copy of a node has another capacity, so the total is counted afresh.
impl Clone for List {
    fn clone(&self) -> Self {
        let nodes = self.nodes.clone();
        Self { node_bytes: nodes.iter().map(Vec::capacity).sum(), nodes, len: self.len }
    }
}

impl Weighed for List {
    fn heap_bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Vec<u8>>() + self.node_bytes
    }

    fn into_debris(self) -> Debris {
        Box::new(self.nodes.into_iter().map(drop))
    }
}
