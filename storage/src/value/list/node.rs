//! A piece of a large list: a sequence with spare room at both ends.
//!
//! ```text
//! buffer   room   sequence   room
//!                 ^start     ^length   ^capacity
//! ```

use std::ops::{Deref, Range};

use super::End;
use crate::value::buffer::{MAX_CLASS_BYTES, allocated, fitted_copy};
use crate::value::packed::{self, Token};

/// Adding or removing an element at either end moves no other, except when the room runs out.
#[derive(Default)]
pub struct Node {
    buffer: Vec<u8>,
    start: usize,
}

impl Node {
    #[inline]
    pub fn count(&self) -> usize {
        packed::len(self)
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    #[inline]
    pub fn insert(&mut self, index: usize, token: Token<'_>) {
        let bytes = token.element_bytes();
        if self.is_empty() {
            self.make_room(End::Tail, packed::OVERHEAD_BYTES + bytes);
        } else if index == 0 {
            self.make_room(End::Head, bytes);
            self.start = packed::push_front(&mut self.buffer, self.start, token);
            return;
        } else {
            self.make_room(End::Tail, bytes);
        }
        self.splice(index..index, &[token]);
    }

    #[inline]
    pub fn remove(&mut self, indices: Range<usize>) {
        if indices.len() == self.count() {
            *self = Self::default();
        } else if indices.start == 0 {
            self.start += packed::skip_front(&mut self.buffer[self.start..], indices.end);
        } else {
            self.splice(indices, &[]);
        }
    }

    /// Returns the elements from index `at` on.
    pub fn split_off(&mut self, at: usize) -> Self {
        let mut rest = self.clone();
        rest.remove(0..at);
        self.remove(at..self.count());
        [self, &mut rest].into_iter().for_each(Self::shrink);
        rest
    }

    /// The sequence as a vector of its own, which gives up the room before it.
    pub fn as_vec(&mut self) -> &mut Vec<u8> {
        self.buffer.drain(..self.start);
        self.start = 0;
        &mut self.buffer
    }

    pub fn shrink(&mut self) {
        if self.heap_bytes() > allocated(self.len()) {
            *self = self.clone();
        }
    }

    fn splice(&mut self, old: Range<usize>, new: &[Token<'_>]) {
        let old = packed::range(self, old).run();
        packed::splice_within(&mut self.buffer, self.start, old, new);
    }

    #[inline]
    fn room_at(&self, end: End) -> usize {
        if end == End::Head { self.start } else { self.buffer.capacity() - self.buffer.len() }
    }

    #[inline]
    fn make_room(&mut self, end: End, bytes: usize) {
        if self.room_at(end) < bytes {
            self.relocate(end, bytes);
        }
    }

    /// The spare room grows with the sequence, so that each move is paid for by many pushes. While
    /// it only grows at one end, the allocator's next size is enough for that.
    #[cold]
    fn relocate(&mut self, end: End, bytes: usize) {
        let other_room = self.room_at(if end == End::Head { End::Tail } else { End::Head });
        let is_growing = other_room < bytes && self.len() <= MAX_CLASS_BYTES;
        let spare = if is_growing { 0 } else { self.len() / 2 };
        let kept_room = other_room.min(spare);
        let capacity = allocated(self.len() + bytes + spare + kept_room);
        let start = if end == End::Head { capacity - self.len() - kept_room } else { kept_room };
        let mut buffer = Vec::with_capacity(capacity);
        buffer.resize(start, 0);
        buffer.extend_from_slice(self);
        *self = Self { buffer, start };
    }
}

impl From<Vec<u8>> for Node {
    fn from(sequence: Vec<u8>) -> Self {
        Self { buffer: sequence, start: 0 }
    }
}

/// A copy has no more room than the allocator gives it.
impl Clone for Node {
    fn clone(&self) -> Self {
        fitted_copy(self).into()
    }
}

impl Deref for Node {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.buffer[self.start..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ELEMENT: Token<'_> = Token::Bytes(b"element");

    #[test]
    fn a_queue_within_one_node_seldom_moves_and_does_not_creep() {
        for (push_at, pop_at) in [(0, 500), (500, 0)] {
            let mut node = Node::default();
            (0..500).for_each(|index| node.insert(index, ELEMENT));
            let moves = allocation_counter::measure(|| {
                for _ in 0..10_000 {
                    node.insert(push_at, ELEMENT);
                    node.remove(pop_at..pop_at + 1);
                }
            });
            assert!(moves.count_total <= 10_000 / 250 + 1, "{moves:?}");
            assert!(node.heap_bytes() <= allocated(2 * node.len() + ELEMENT.element_bytes()));
        }
    }

    #[test]
    fn a_huge_element_takes_only_its_own_room() {
        let mut node = Node::default();
        node.insert(0, Token::Bytes(&vec![b'x'; 1 << 20]));
        assert_eq!(node.heap_bytes(), allocated(node.len()));
    }
}
