//! A sequence of short strings in one run of bytes, which can be walked from either end.
//!
//! ```text
//! sequence   count: u16   element…          or nothing at all, if it is empty
//! element    token  size
//! token      0xxxxxxx                       an integer below 128
//!            10xxxxxx  bytes                a string of up to 63 bytes
//!            110xxxxx  xxxxxxxx             an integer below 8,192
//!            1110xxxx  integer              any other, in that many bytes
//!            11110000  length: u32  bytes   any other string
//! size       the token's: one byte below 255, or else a u32 and then 255
//! ```

use std::ops::{Deref, Range};

use arrayvec::ArrayVec;
use slotwise_protocol::number::parse_i64;

pub const MAX_ELEMENTS: usize = u16::MAX as usize;
pub const COUNT_BYTES: usize = 2;
const LONG_SIZE: u8 = u8::MAX;

/// A string from a collection. One that was stored as an integer is spelt out on the spot.
#[derive(Clone, Debug)]
pub struct Element<'a>(Spelling<'a>);

#[derive(Clone, Debug)]
enum Spelling<'a> {
    Stored(&'a [u8]),
    Digits(ArrayVec<u8, 20>),
}

/// An element as it is stored. Equal strings make equal tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

/// The elements of a sequence that have not been visited yet.
#[derive(Clone)]
pub struct Tokens<'a> {
    sequence: &'a [u8],
    rest: Range<usize>,
    len: usize,
}

/// Some adjacent elements of a sequence, which may be none.
#[derive(Clone, Debug)]
pub struct Run {
    bytes: Range<usize>,
    len: usize,
}

impl<'a> Token<'a> {
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        parse_i64(text).map_or(Self::Bytes(text), Self::Integer)
    }

    /// The token at the front of `bytes`, and its size.
    #[inline]
    fn decode(bytes: &'a [u8]) -> (Self, usize) {
        let (first, low_bits) = (bytes[0], |mask: u8| usize::from(bytes[0] & mask));
        let string =
            |start: usize, len: usize| (Self::Bytes(&bytes[start..start + len]), start + len);
        match first {
            0x00..0x80 => (Self::Integer(first.into()), 1),
            0x80..0xc0 => string(1, low_bits(0x3f)),
            0xc0..0xe0 => (Self::Integer((low_bits(0x1f) << 8) as i64 | i64::from(bytes[1])), 2),
            0xe0..0xf0 => {
                (Self::Integer(read_integer(&bytes[1..=low_bits(0x0f)])), 1 + low_bits(0x0f))
            }
            _ => string(5, read_u32(&bytes[1..])),
        }
    }

    /// What it takes as an element, with its size.
    #[inline]
    pub fn element_bytes(self) -> usize {
        let (prefix, bytes) = self.parts();
        prefix.len() + bytes.len() + size_bytes(prefix.len() + bytes.len())
    }

    /// Writes it as an element at the front of `out`, and moves `out` past it.
    #[inline]
    fn encode(self, out: &mut &mut [u8]) {
        let mut write = |part: &[u8]| {
            out.split_off_mut(..part.len()).expect("room was made").copy_from_slice(part);
        };
        let (prefix, bytes) = self.parts();
        write(&prefix);
        write(bytes);
        match prefix.len() + bytes.len() {
            short if short < LONG_SIZE.into() => write(&[short as u8]),
            long => {
                write(&write_u32(long));
                write(&[LONG_SIZE]);
            }
        }
    }

    /// Its encoding, as a prefix and then the bytes of a string.
    #[inline]
    fn parts(self) -> (ArrayVec<u8, 9>, &'a [u8]) {
        let mut prefix = ArrayVec::new();
        match self {
            Self::Integer(small @ 0..0x80) => prefix.push(small as u8),
            Self::Integer(small @ 0..0x2000) => {
                prefix.extend((0xc000 | small as u16).to_be_bytes())
            }
            Self::Integer(integer) => {
                prefix.push(0xe0 | integer_width(integer) as u8);
                prefix.extend(integer.to_le_bytes());
                prefix.truncate(1 + integer_width(integer));
            }
            Self::Bytes(short) if short.len() < 0x40 => prefix.push(0x80 | short.len() as u8),
            Self::Bytes(long) => {
                prefix.push(0xf0);
                prefix.extend(write_u32(long.len()));
            }
        }
        (prefix, if let Self::Bytes(bytes) = self { bytes } else { &[] })
    }
}

/// The fewest bytes that hold `integer` with its sign.
pub fn integer_width(integer: i64) -> usize {
    let magnitude_bits = 64 - (integer ^ (integer >> 63)).leading_zeros() as usize;
    magnitude_bits / 8 + 1
}

/// From up to eight bytes in little-endian order.
#[inline]
pub fn read_integer(bytes: &[u8]) -> i64 {
    let (&top, lower) = bytes.split_last().expect("an integer has a byte");
    lower.iter().rfold(top.cast_signed().into(), |sum: i64, &byte| sum << 8 | i64::from(byte))
}

fn read_u32(bytes: &[u8]) -> usize {
    u32::from_le_bytes(*bytes.first_chunk().expect("the token is whole")) as usize
}

fn write_u32(len: usize) -> [u8; 4] {
    u32::try_from(len).expect("an element is under 4 GiB").to_le_bytes()
}

#[inline]
fn size_bytes(token_bytes: usize) -> usize {
    if token_bytes < LONG_SIZE.into() { 1 } else { 5 }
}

#[inline]
pub fn len(sequence: &[u8]) -> usize {
    sequence.first_chunk().map_or(0, |&count| u16::from_le_bytes(count).into())
}

#[inline]
pub fn tokens(sequence: &[u8]) -> Tokens<'_> {
    Tokens { sequence, rest: COUNT_BYTES.min(sequence.len())..sequence.len(), len: len(sequence) }
}

/// The elements with these indices, found from the nearer end.
pub fn range(sequence: &[u8], indices: Range<usize>) -> Tokens<'_> {
    let mut all = tokens(sequence);
    let after = all.len - indices.end;
    let skip = |count, step: &mut dyn FnMut()| (0..count).for_each(|_| step());
    if indices.start <= after {
        skip(indices.start, &mut || _ = all.next());
        let mut end = all.clone();
        skip(indices.len(), &mut || _ = end.next());
        all.rest.end = end.rest.start;
    } else {
        skip(after, &mut || _ = all.next_back());
        let mut start = all.clone();
        skip(indices.len(), &mut || _ = start.next_back());
        all.rest.start = start.rest.end;
    }
    Tokens { len: indices.len(), ..all }
}

/// Finds `wanted` among every `stride`th element. Returns the `stride` elements that it starts.
#[inline]
pub fn find<'a>(sequence: &'a [u8], wanted: &[u8], stride: usize) -> Option<Tokens<'a>> {
    let (wanted, mut all) = (Token::of(wanted), tokens(sequence));
    loop {
        let start = all.rest.start;
        let is_it = all.next()? == wanted;
        (1..stride).for_each(|_| _ = all.next());
        if is_it {
            return Some(Tokens { sequence, rest: start..all.rest.start, len: stride });
        }
    }
}

/// Puts `new` in the place of `old`.
pub fn splice(sequence: &mut Vec<u8>, old: Run, new: &[Token<'_>]) {
    splice_within(sequence, 0, old, new);
}

/// Like [`splice`], for a sequence that fills `buffer` from `start` on.
pub fn splice_within(buffer: &mut Vec<u8>, start: usize, mut old: Run, new: &[Token<'_>]) {
    let count = len(&buffer[start..]) - old.len + new.len();
    if buffer.len() == start {
        buffer.resize(start + COUNT_BYTES, 0);
        old.bytes = COUNT_BYTES..COUNT_BYTES;
    }
    let (at, rest) = (start + old.bytes.start, start + old.bytes.end..buffer.len());
    let new_end = at + new.iter().map(|token| token.element_bytes()).sum::<usize>();
    if new_end != rest.start {
        let total = new_end + rest.len();
        buffer.resize(total.max(buffer.len()), 0);
        buffer.copy_within(rest, new_end);
        buffer.truncate(total);
    }
    let mut hole = &mut buffer[at..new_end];
    new.iter().for_each(|token| token.encode(&mut hole));
    set_len(&mut buffer[start..], count);
}

/// Grows the sequence that starts at `start` into the room before it. Returns its new start.
#[inline]
pub fn push_front(buffer: &mut [u8], start: usize, token: Token<'_>) -> usize {
    let (count, start) = (len(&buffer[start..]), start - token.element_bytes());
    token.encode(&mut &mut buffer[start + COUNT_BYTES..]);
    set_len(&mut buffer[start..], count + 1);
    start
}

/// Removes the first `count` elements and moves no other. Returns where the sequence now starts.
#[inline]
pub fn skip_front(sequence: &mut [u8], count: usize) -> usize {
    let mut kept = tokens(sequence);
    kept.by_ref().take(count).for_each(drop);
    let (start, len) = (kept.rest.start - COUNT_BYTES, kept.len);
    set_len(&mut sequence[start..], len);
    start
}

/// Removes the first `most` elements equal to `wanted` from index `first` on, and says how many.
pub fn remove_equal(sequence: &mut Vec<u8>, first: usize, wanted: Token<'_>, most: usize) -> usize {
    let start = range(sequence, first..first).rest.start;
    let (mut read, mut written, mut removed) = (start, start, 0);
    while read < sequence.len() && removed < most {
        let (token, bytes) = Token::decode(&sequence[read..]);
        let element = read..read + bytes + size_bytes(bytes);
        read = element.end;
        if token == wanted {
            removed += 1;
        } else {
            sequence.copy_within(element.clone(), written);
            written += element.len();
        }
    }
    sequence.drain(written..read);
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
pub fn insert(sequence: &mut Vec<u8>, index: usize, new: &[Token<'_>]) {
    splice(sequence, range(sequence, index..index).run(), new);
}

pub fn append(sequence: &mut Vec<u8>, new: &[Token<'_>]) {
    insert(sequence, len(sequence), new);
}

pub fn remove(sequence: &mut Vec<u8>, indices: Range<usize>) {
    splice(sequence, range(sequence, indices).run(), &[]);
}

impl<'a> Tokens<'a> {
    pub fn run(&self) -> Run {
        Run { bytes: self.rest.clone(), len: self.len }
    }

    pub fn pairs(self) -> Pairs<'a> {
        Pairs(self)
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline]
    fn next(&mut self) -> Option<Token<'a>> {
        self.len = self.len.checked_sub(1)?;
        let (token, bytes) = Token::decode(&self.sequence[self.rest.start..]);
        self.rest.start += bytes + size_bytes(bytes);
        Some(token)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl DoubleEndedIterator for Tokens<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.len = self.len.checked_sub(1)?;
        let bytes = match self.sequence[self.rest.end - 1] {
            LONG_SIZE => read_u32(&self.sequence[self.rest.end - 5..]),
            short => short.into(),
        };
        self.rest.end -= bytes + size_bytes(bytes);
        Some(Token::decode(&self.sequence[self.rest.end..]).0)
    }
}

impl ExactSizeIterator for Tokens<'_> {}

/// The elements of a sequence, two at a time.
#[derive(Clone)]
pub struct Pairs<'a>(Tokens<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (Token<'a>, Token<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().zip(self.0.next())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len / 2, Some(self.0.len / 2))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().zip(self.0.next_back()).map(|(second, first)| (first, second))
    }
}

impl ExactSizeIterator for Pairs<'_> {}

impl<'a> From<Token<'a>> for Element<'a> {
    #[inline]
    fn from(token: Token<'a>) -> Self {
        Self(match token {
            Token::Bytes(bytes) => Spelling::Stored(bytes),
            Token::Integer(integer) => {
                Spelling::Digits(itoa::Buffer::new().format(integer).bytes().collect())
            }
        })
    }
}

impl<'a> From<&'a [u8]> for Element<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self(Spelling::Stored(bytes))
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Stored(bytes) => bytes,
            Spelling::Digits(digits) => digits,
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
