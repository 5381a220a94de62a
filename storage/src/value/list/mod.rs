//! Lists. A packed one is a sequence, and a large one is a queue of sequences.

mod large;
mod node;

use std::ops::Range;

use either::Either;

pub use self::large::List;
use super::buffer::fitted_copy;
use super::packed::{self, MAX_ELEMENT_OVERHEAD, Token};
use super::{Editor, Element, Form, Limit, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Head,
    Tail,
}

impl End {
    /// The indices of the `count` elements at this end, among `len`.
    #[inline]
    pub fn indices(self, count: usize, len: usize) -> Range<usize> {
        if self == Self::Head { 0..count } else { len - count..len }
    }

    /// The index of the element that is `steps` from this end, among `len`.
    fn index(self, steps: usize, len: usize) -> usize {
        if self == Self::Head { steps } else { len - 1 - steps }
    }

    /// The items, starting at this end.
    pub fn walk<I: DoubleEndedIterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        if self == Self::Head { Either::Left(items) } else { Either::Right(items.rev()) }
    }
}

impl<'a> View<'a, List> {
    #[inline]
    pub fn len(self) -> usize {
        match self.0 {
            Form::Packed(sequence) => packed::len(sequence),
            Form::Large(list) => list.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn peek(self, end: End) -> Option<Element<'a>> {
        let sequence = match self.0 {
            Form::Packed(sequence) => sequence,
            Form::Large(list) => list.sequence_at(end),
        };
        end.walk(packed::tokens(sequence)).next().map(Element::from)
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = Element<'a>> {
        self.range(0..self.len())
    }

    /// The elements with these indices, which are all below the length.
    pub fn range(self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'a>> {
        self.tokens(indices).map(Element::from)
    }

    /// The indices at which `element` is among the `within` nearest `from`, the nearest first.
    pub fn find(self, element: &[u8], from: End, within: usize) -> impl Iterator<Item = usize> {
        let (wanted, len) = (Token::of(element), self.len());
        let searched = from.walk(self.tokens(0..len)).take(within).enumerate();
        searched.filter(move |&(_, it)| it == wanted).map(move |(steps, _)| from.index(steps, len))
    }

    /// The elements of each node from node `first` on. A packed list is one node.
    pub(crate) fn nodes_from(
        self,
        first: usize,
    ) -> impl Iterator<Item = impl Iterator<Item = Element<'a>>> {
        let sequences = match self.0 {
            Form::Packed(sequence) => Either::Left([sequence].into_iter().skip(first)),
            Form::Large(list) => Either::Right(list.sequences_from(first)),
        };
        sequences.map(|sequence| packed::tokens(sequence).map(Element::from))
    }

    fn tokens(self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = Token<'a>> {
        match self.0 {
            Form::Packed(sequence) => Either::Left(part_of(sequence, indices)),
            Form::Large(list) => Either::Right(list.range(indices)),
        }
    }
}

impl Editor<'_, List> {
    #[inline]
    pub fn push(&mut self, end: End, element: &[u8]) {
        self.insert(if end == End::Head { 0 } else { self.view().len() }, element);
    }

    /// Removes the element at `end`, if there is one.
    #[inline]
    pub fn pop(&mut self, end: End) {
        let len @ 1.. = self.view().len() else { return };
        match self.form() {
            Form::Packed(ref mut sequence) => packed::remove(sequence, end.indices(1, len)),
            Form::Large(list) => list.pop(end),
        }
    }

    /// Gives `element` this index, which is at most the length.
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        let limit = self.limits.list;
        match self.form() {
            Form::Packed(ref mut sequence) if stays_packed(sequence, element, limit) => {
                packed::insert(sequence, index, &[Token::of(element)]);
            }
            Form::Packed(sequence) => {
                let list = List::from_packed(fitted_copy(&sequence));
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

    /// Keeps only these indices. As in Redis, that breaks a watch even if they are all there are.
    pub fn trim(&mut self, kept: Range<usize>) {
        let len = self.view().len();
        self.has_changed |= len > 0;
        self.remove_range(kept.end..len);
        self.remove_range(0..kept.start);
    }

    pub fn remove_range(&mut self, indices: Range<usize>) {
        if indices.is_empty() {
            return;
        }
        let limit = self.limits.list;
        match self.form() {
            Form::Packed(ref mut sequence) => packed::remove(sequence, indices),
            Form::Large(list) => list.remove_range(indices, limit),
        }
    }

    /// Removes the `most` elements equal to `element` that are nearest `from`, and says how many.
    pub fn remove_equal(&mut self, element: &[u8], from: End, most: usize) -> usize {
        let (wanted, limit) = (Token::of(element), self.limits.list);
        let removed = match self.untouched_form() {
            Form::Packed(ref mut sequence) => first_to_remove(sequence, wanted, from, most)
                .map_or(0, |first| packed::remove_equal(sequence, first, wanted, most)),
            Form::Large(list) => list.remove_equal(wanted, from, most, limit),
        };
        self.has_changed |= removed > 0;
        removed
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

fn max_elements(limit: Limit) -> usize {
    limit.entries.min(packed::MAX_ELEMENTS)
}

/// An element that is too large for any node gets one to itself.
#[inline]
fn has_room(sequence: &[u8], element: &[u8], limit: Limit) -> bool {
    packed::len(sequence) < max_elements(limit)
        && sequence.len() + element.len() + MAX_ELEMENT_OVERHEAD <= limit.bytes
}

/// Redis's elements take a byte more. Counting it changes a list's encoding about where Redis does.
#[inline]
fn stays_packed(sequence: &[u8], element: &[u8], limit: Limit) -> bool {
    let bytes = limit.bytes.saturating_sub(packed::len(sequence));
    has_room(sequence, element, Limit { bytes, ..limit })
}

/// The lowest index among the `most` elements equal to `wanted` that are nearest `from`.
fn first_to_remove(sequence: &[u8], wanted: Token<'_>, from: End, most: usize) -> Option<usize> {
    let indexed = from.walk(packed::tokens(sequence).enumerate());
    let mut doomed = indexed.filter_map(|(index, it)| (it == wanted).then_some(index)).take(most);
    if from == End::Head { doomed.next() } else { doomed.last() }
}
