//! A sequence of short strings in one run of bytes, which can be walked from either end.
//!
//! ```text
//! count: u16   link   body   link   body   …   link          or nothing at all, if it is empty
//! ```
//!
//! A link is the exclusive or of the tags of the elements on its two sides, with zero for one that
//! is missing. A walker knows the tag that it comes from, so one byte serves both directions.

mod token;

use std::ops::Range;

pub use self::token::{MAX_ELEMENT_OVERHEAD, Token, integer_width, read_integer};
use self::token::{Parts, body_bytes};
use super::buffer::Buffer;

pub const MAX_ELEMENTS: usize = u16::MAX as usize;
const COUNT_BYTES: usize = 2;
/// What a sequence takes besides its elements: the count and the last link.
pub const OVERHEAD_BYTES: usize = COUNT_BYTES + 1;

/// The elements of a sequence that have not been visited yet.
#[derive(Clone)]
pub struct Tokens<'a> {
    sequence: &'a [u8],
    rest: Run,
}

/// Some adjacent elements of a sequence, which may be none.
#[derive(Clone, Debug)]
pub struct Run {
    from: Link,
    to: Link,
    len: usize,
}

/// Where a link is, and the tags on its two sides.
#[derive(Clone, Copy, Debug)]
struct Link {
    at: usize,
    before: u8,
    after: u8,
}

/// Whether an element may be in a sequence already. A loader knows, and so need not search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Possible,
    RuledOut,
}

impl Presence {
    /// Like [`find`].
    #[inline]
    pub fn find<'a>(self, sequence: &'a [u8], wanted: &[u8], stride: usize) -> Option<Tokens<'a>> {
        if self == Self::Possible { find(sequence, wanted, stride) } else { None }
    }
}

impl Link {
    #[inline(always)]
    fn first(sequence: &[u8]) -> Self {
        Self { at: COUNT_BYTES, before: 0, after: sequence.get(COUNT_BYTES).map_or(0, |&it| it) }
    }

    #[inline(always)]
    fn last(sequence: &[u8]) -> Self {
        let at = sequence.len().max(OVERHEAD_BYTES) - 1;
        Self { at, before: sequence.get(at).map_or(0, |&it| it), after: 0 }
    }

    #[inline(always)]
    fn next(self, sequence: &[u8]) -> Self {
        self.past(body_bytes(self.after, move |bytes| &sequence[self.at + 1..][..bytes]), sequence)
    }

    /// The next link, which is after a body of this size.
    #[inline(always)]
    fn past(self, body_bytes: usize, sequence: &[u8]) -> Self {
        let at = self.at + 1 + body_bytes;
        Self { at, before: self.after, after: sequence[at] ^ self.after }
    }

    #[inline(always)]
    fn previous(self, sequence: &[u8]) -> Self {
        let at =
            self.at - 1 - body_bytes(self.before, move |bytes| &sequence[self.at - bytes..self.at]);
        Self { at, before: sequence[at] ^ self.before, after: self.before }
    }

    /// A loop, since a fold is not always inlined.
    #[inline(always)]
    fn forward(mut self, sequence: &[u8], steps: usize) -> Self {
        for _ in 0..steps {
            self = self.next(sequence);
        }
        self
    }

    #[inline(always)]
    fn back(mut self, sequence: &[u8], steps: usize) -> Self {
        for _ in 0..steps {
            self = self.previous(sequence);
        }
        self
    }

    /// The element between this link and the next.
    #[inline(always)]
    fn token_until(self, next: Self, sequence: &[u8]) -> Token<'_> {
        Token::decode(self.after, &sequence[self.at + 1..next.at])
    }
}

#[inline]
pub fn len(sequence: &[u8]) -> usize {
    sequence.first_chunk().map_or(0, |&count| u16::from_le_bytes(count).into())
}

#[inline]
pub fn tokens(sequence: &[u8]) -> Tokens<'_> {
    let rest = Run { from: Link::first(sequence), to: Link::last(sequence), len: len(sequence) };
    Tokens { sequence, rest }
}

/// The elements with these indices, found from the nearer end.
#[inline]
pub fn range(sequence: &[u8], indices: Range<usize>) -> Tokens<'_> {
    let (beyond, len) = (len(sequence) - indices.end, indices.len());
    let rest = if indices.start <= beyond {
        let from = Link::first(sequence).forward(sequence, indices.start);
        Run { from, to: from.forward(sequence, len), len }
    } else {
        let to = Link::last(sequence).back(sequence, beyond);
        Run { from: to.back(sequence, len), to, len }
    };
    Tokens { sequence, rest }
}

/// Finds `wanted` among every `stride`th element. Returns the `stride` elements that it starts.
#[inline]
pub fn find<'a>(sequence: &'a [u8], wanted: &[u8], stride: usize) -> Option<Tokens<'a>> {
    let wanted = Token::of(wanted);
    let Parts { tag, width, string, .. } = wanted.parts();
    let mut from = Link::first(sequence);
    while from.at + 1 < sequence.len() {
        let (next, is_found) = if from.after == tag && width == 0 {
            // The size is known before the tag is read, so the next load need not wait for that.
            let next = from.past(string.len(), sequence);
            (next, are_equal(&sequence[from.at + 1..next.at], string))
        } else {
            let next = from.next(sequence);
            (next, from.after == tag && from.token_until(next, sequence) == wanted)
        };
        let to = next.forward(sequence, stride - 1);
        if is_found {
            return Some(Tokens { sequence, rest: Run { from, to, len: stride } });
        }
        from = to;
    }
    None
}

/// Most strings differ at one end, which is told without a call.
#[inline(always)]
fn are_equal(left: &[u8], right: &[u8]) -> bool {
    left.last() == right.last() && left.first_chunk::<8>() == right.first_chunk() && left == right
}

/// Puts `new` in the place of `old`.
#[inline]
pub fn splice(sequence: &mut impl Buffer, old: Run, new: &[Token<'_>]) {
    splice_within(sequence, 0, old, new);
}

/// Like [`splice`], for a sequence that fills `buffer` from `start` on.
pub fn splice_within(buffer: &mut impl Buffer, start: usize, old: Run, new: &[Token<'_>]) {
    let count = len(&buffer[start..]) - old.len + new.len();
    if buffer.len() == start {
        buffer.set_size(start + OVERHEAD_BYTES);
    }
    let size = 1 + new.iter().map(|token| token.element_bytes()).sum::<usize>();
    let gap = buffer.open_gap(start + old.from.at..start + old.to.at + 1, size);
    write_between(gap, old.from.before, new, old.to.after);
    set_len(&mut buffer[start..], count);
}

/// Writes elements with the links around them, given the tags of their neighbours.
#[inline(always)]
fn write_between(mut out: &mut [u8], mut before: u8, new: &[Token<'_>], after: u8) {
    for parts in new.iter().map(|token| token.parts()) {
        *out.split_off_first_mut().expect("room was made") = before ^ parts.tag;
        parts.write_body(&mut out);
        before = parts.tag;
    }
    out[0] = before ^ after;
}

/// Grows the sequence that starts at `start` into the room before it. Returns its new start.
#[inline]
pub fn push_front(buffer: &mut [u8], start: usize, token: Token<'_>) -> usize {
    let (count, first) = (len(&buffer[start..]), Link::first(&buffer[start..]));
    let start = start - token.element_bytes();
    write_between(&mut buffer[start + COUNT_BYTES..], 0, &[token], first.after);
    set_len(&mut buffer[start..], count + 1);
    start
}

/// Removes the first `count` elements and moves no other. Returns where the sequence now starts.
#[inline]
pub fn skip_front(sequence: &mut [u8], count: usize) -> usize {
    let (first, len) = (Link::first(sequence).forward(sequence, count), len(sequence) - count);
    let start = first.at - COUNT_BYTES;
    sequence[first.at] = first.after;
    set_len(&mut sequence[start..], len);
    start
}

/// Removes the first `most` elements equal to `wanted` from index `first` on, and says how many.
/// The sequence is not empty.
pub fn remove_equal(
    sequence: &mut impl Buffer,
    first: usize,
    wanted: Token<'_>,
    most: usize,
) -> usize {
    let mut read = range(sequence, first..first).rest.from;
    let (mut written, mut last_kept, mut removed) = (read.at, read.before, 0);
    while read.at + 1 < sequence.len() && removed < most {
        let next = read.next(sequence);
        if read.token_until(next, sequence) == wanted {
            removed += 1;
        } else {
            sequence.copy_within(read.at..next.at, written);
            sequence[written] = last_kept ^ read.after;
            (written, last_kept) = (written + next.at - read.at, read.after);
        }
        read = next;
    }
    sequence.open_gap(written..read.at + 1, 1)[0] = last_kept ^ read.after;
    let count = len(sequence) - removed;
    set_len(sequence, count);
    removed
}

#[inline]
fn set_len(sequence: &mut [u8], len: usize) {
    let count = u16::try_from(len).expect("the limits hold it");
    sequence[..COUNT_BYTES].copy_from_slice(&count.to_le_bytes());
}

/// Inserts `new` so that its first element has this index.
pub fn insert(sequence: &mut impl Buffer, index: usize, new: &[Token<'_>]) {
    splice(sequence, range(sequence, index..index).run(), new);
}

pub fn append(sequence: &mut impl Buffer, new: &[Token<'_>]) {
    splice(sequence, tokens(sequence).end(), new);
}

pub fn remove(sequence: &mut impl Buffer, indices: Range<usize>) {
    splice(sequence, range(sequence, indices).run(), &[]);
}

impl<'a> Tokens<'a> {
    pub fn run(&self) -> Run {
        self.rest.clone()
    }

    /// The place before these elements.
    #[inline]
    pub fn start(&self) -> Run {
        Run { to: self.rest.from, len: 0, ..self.rest }
    }

    /// The place after them.
    #[inline]
    pub fn end(&self) -> Run {
        Run { from: self.rest.to, len: 0, ..self.rest }
    }

    pub fn pairs(self) -> Pairs<'a> {
        Pairs(self)
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Token<'a>> {
        self.rest.len = self.rest.len.checked_sub(1)?;
        let from = self.rest.from;
        self.rest.from = from.next(self.sequence);
        Some(from.token_until(self.rest.from, self.sequence))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.rest.len, Some(self.rest.len))
    }
}

impl DoubleEndedIterator for Tokens<'_> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.rest.len = self.rest.len.checked_sub(1)?;
        let to = self.rest.to;
        self.rest.to = to.previous(self.sequence);
        Some(self.rest.to.token_until(to, self.sequence))
    }
}

impl ExactSizeIterator for Tokens<'_> {}

/// The elements of a sequence, two at a time.
#[derive(Clone)]
pub struct Pairs<'a>(Tokens<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (Token<'a>, Token<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().zip(self.0.next())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len() / 2, Some(self.0.len() / 2))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().zip(self.0.next_back()).map(|(second, first)| (first, second))
    }
}

impl ExactSizeIterator for Pairs<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_layout_has_its_size_and_is_read_from_both_ends_beside_any_other() {
        let text = [b'x'; 70_000];
        let strings = [(0, 1), (127, 1), (128, 3), (4095, 3), (4096, 9), (70_000, 9)]
            .map(|(len, overhead)| (Token::Bytes(&text[..len]), len + overhead));
        let integers =
            [(0, 1), (63, 1), (64, 2), (-1, 2), (4095, 2), (-4096, 2), (4096, 3), (i64::MIN, 9)]
                .map(|(integer, bytes)| (Token::Integer(integer), bytes));
        let layouts = [&strings[..], &integers].concat();
        for &(outer, outer_bytes) in &layouts {
            for &(inner, inner_bytes) in &layouts {
                let (mut sequence, all) = (Vec::new(), [outer, inner, outer]);
                append(&mut sequence, &[outer, outer]);
                insert(&mut sequence, 1, &[inner]);
                assert_eq!(sequence.len(), OVERHEAD_BYTES + 2 * outer_bytes + inner_bytes);
                assert!(tokens(&sequence).eq(all) && tokens(&sequence).rev().eq(all));
                if let Token::Bytes(wanted) = inner {
                    assert_eq!(find(&sequence, wanted, 1).and_then(Iterator::last), Some(inner));
                }
                let removed = remove_equal(&mut sequence, 0, outer, usize::MAX);
                let kept = || all.into_iter().filter(|&it| it != outer);
                assert_eq!(removed, all.len() - kept().count());
                assert!(tokens(&sequence).eq(kept()) && tokens(&sequence).rev().eq(kept()));
            }
        }
    }
}
