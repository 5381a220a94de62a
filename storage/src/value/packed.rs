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
const COUNT_BYTES: usize = 2;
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

    fn encode(self, out: &mut Vec<u8>) {
        let start = out.len();
        match self {
            Self::Integer(small @ 0..0x80) => out.push(small as u8),
            Self::Integer(small @ 0..0x2000) => out.extend((0xc000 | small as u16).to_be_bytes()),
            Self::Integer(integer) => {
                out.push(0xe0 | integer_width(integer) as u8);
                out.extend_from_slice(&integer.to_le_bytes()[..integer_width(integer)]);
            }
            Self::Bytes(bytes) => {
                match bytes.len() {
                    short @ 0..0x40 => out.push(0x80 | short as u8),
                    long => out.extend([0xf0].into_iter().chain(write_u32(long))),
                }
                out.extend_from_slice(bytes);
            }
        }
        match out.len() - start {
            short if short < LONG_SIZE.into() => out.push(short as u8),
            long => out.extend(write_u32(long).into_iter().chain([LONG_SIZE])),
        }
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
pub fn splice(sequence: &mut Vec<u8>, mut old: Run, new: &[Token<'_>]) {
    let count = u16::try_from(len(sequence) - old.len + new.len()).expect("the limits hold it");
    if sequence.is_empty() {
        sequence.resize(COUNT_BYTES, 0);
        old.bytes = COUNT_BYTES..COUNT_BYTES;
    }
    // The new elements are written at the end, and then turned into place.
    let old_end = sequence.len();
    new.iter().for_each(|token| token.encode(sequence));
    let new_bytes = sequence.len() - old_end;
    if new_bytes == old.bytes.len() {
        sequence.copy_within(old_end.., old.bytes.start);
        sequence.truncate(old_end);
    } else {
        sequence[old.bytes.end..].rotate_right(new_bytes);
        sequence.drain(old.bytes);
    }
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
