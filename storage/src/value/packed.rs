//! A sequence of short strings in one run of bytes, which can be walked from either end.
//!
//! ```text
//! sequence   count: u16   element…          or nothing at all, if it is empty
//! element    token  size
//! token      0xxxxxxx                       an integer below 128
//!            10xxxxxx  bytes                a string of up to 63 bytes
//!            110xxxxx  xxxxxxxx             an integer of 13 bits, with its sign
//!            11100xxx  integer              any other, in one more than that many bytes
//!            1111xxxx  xxxxxxxx  bytes      a string of up to 4,095 bytes
//!            11101000  length: u32  bytes   any other string
//! size       the token's: one byte below 192, or its low byte and then 192 plus its high byte, or
//!            else a u32 and then 255
//! ```

use std::ops::Range;

use slotwise_protocol::number::parse_i64;

use super::buffer::Buffer;

pub const MAX_ELEMENTS: usize = u16::MAX as usize;
pub const COUNT_BYTES: usize = 2;
const LONG_STRING: u8 = 0xe8;
const MEDIUM_SIZE: u8 = 192;
const LONG_SIZE: u8 = u8::MAX;
const MIN_MEDIUM_BYTES: usize = MEDIUM_SIZE as usize;
const MIN_LONG_BYTES: usize = (LONG_SIZE - MEDIUM_SIZE) as usize * 256;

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

impl<'a> Token<'a> {
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        parse_i64(text).map_or(Self::Bytes(text), Self::Integer)
    }

    /// The token at the front of `bytes`, and its size.
    #[inline(always)]
    fn decode(bytes: &'a [u8]) -> (Self, usize) {
        let (first, size) = (bytes[0], token_bytes(bytes));
        let token = match first {
            0x00..0x80 => Self::Integer(first.into()),
            0x80..0xc0 => Self::Bytes(&bytes[1..size]),
            0xc0..0xe0 => Self::Integer((i16::from_be_bytes([first, bytes[1]]) << 3 >> 3).into()),
            0xe0..LONG_STRING => Self::Integer(read_integer(&bytes[1..size])),
            LONG_STRING..0xf0 => Self::Bytes(&bytes[5..size]),
            0xf0.. => Self::Bytes(&bytes[2..size]),
        };
        (token, size)
    }

    /// What it takes as an element, with its size.
    #[inline]
    pub fn element_bytes(self) -> usize {
        let (prefix, bytes) = self.parts();
        prefix.len + bytes.len() + size_bytes(prefix.len + bytes.len())
    }

    /// Writes it as an element at the front of `out`, and moves `out` past it.
    #[inline]
    fn encode(self, out: &mut &mut [u8]) {
        let mut write = |part: &[u8]| {
            out.split_off_mut(..part.len()).expect("room was made").copy_from_slice(part);
        };
        let (prefix, bytes) = self.parts();
        match prefix.len {
            1 => write(&[prefix.bits as u8]),
            len => write(&prefix.bits.to_le_bytes()[..len]),
        }
        write(bytes);
        match prefix.len + bytes.len() {
            short @ ..MIN_MEDIUM_BYTES => write(&[short as u8]),
            medium @ MIN_MEDIUM_BYTES..MIN_LONG_BYTES => {
                write(&[medium as u8, MEDIUM_SIZE + (medium >> 8) as u8]);
            }
            long => {
                write(&to_u32(long).to_le_bytes());
                write(&[LONG_SIZE]);
            }
        }
    }

    /// Its encoding, as a prefix and then the bytes of a string.
    #[inline(always)]
    fn parts(self) -> (Prefix, &'a [u8]) {
        let (bits, len) = match self {
            Self::Integer(small @ 0..0x80) => (small as u128, 1),
            Self::Integer(small @ -0x1000..0x1000) => {
                ((0xc000 | small as u16 & 0x1fff).swap_bytes().into(), 2)
            }
            Self::Integer(integer) => {
                let width = integer_width(integer);
                ((integer as u128) << 8 | 0xe0 | (width - 1) as u128, 1 + width)
            }
            Self::Bytes(bytes) => match bytes.len() {
                short @ ..0x40 => (0x80 | short as u128, 1),
                medium @ 0x40..0x1000 => ((0xf000 | medium as u16).swap_bytes().into(), 2),
                long => (u128::from(to_u32(long)) << 8 | u128::from(LONG_STRING), 5),
            },
        };
        (Prefix { bits, len }, if let Self::Bytes(bytes) = self { bytes } else { &[] })
    }
}

/// The lowest `len` bytes of `bits`, from the lowest up.
#[derive(Clone, Copy)]
struct Prefix {
    bits: u128,
    len: usize,
}

/// The size of the token at the front of `bytes`.
#[inline(always)]
fn token_bytes(bytes: &[u8]) -> usize {
    match bytes[0] {
        short @ 0x80..0xc0 => 1 + usize::from(short & 0x3f),
        0x00..0x80 => 1,
        0xc0..0xe0 => 2,
        integer @ 0xe0..LONG_STRING => 2 + usize::from(integer & 0x07),
        LONG_STRING..0xf0 => 5 + read_u32(&bytes[1..]),
        medium @ 0xf0.. => 2 + usize::from(u16::from_be_bytes([medium & 0x0f, bytes[1]])),
    }
}

/// Where the element after the one at `at` starts.
#[inline(always)]
fn after(sequence: &[u8], at: usize) -> usize {
    if let short @ 0x80..0xc0 = sequence[at] {
        return at + 2 + usize::from(short & 0x3f);
    }
    let bytes = token_bytes(&sequence[at..]);
    at + bytes + size_bytes(bytes)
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

fn to_u32(len: usize) -> u32 {
    len.try_into().expect("an element is under 4 GiB")
}

#[inline(always)]
fn size_bytes(token_bytes: usize) -> usize {
    match token_bytes {
        ..MIN_MEDIUM_BYTES => 1,
        MIN_MEDIUM_BYTES..MIN_LONG_BYTES => 2,
        _ => 5,
    }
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
#[inline]
pub fn range(sequence: &[u8], indices: Range<usize>) -> Tokens<'_> {
    let mut all = tokens(sequence);
    let beyond = all.len - indices.end;
    if indices.start <= beyond {
        let skip = |at, count| (0..count).fold(at, |at, _| after(sequence, at));
        let start = skip(all.rest.start, indices.start);
        all.rest = start..skip(start, indices.len());
    } else {
        let skip = |at, count| (0..count).fold(at, |at, _| before(sequence, at));
        let end = skip(all.rest.end, beyond);
        all.rest = skip(end, indices.len())..end;
    }
    Tokens { len: indices.len(), ..all }
}

/// Where the element that ends at `end` starts.
#[inline(always)]
fn before(sequence: &[u8], end: usize) -> usize {
    end - match sequence[end - 1] {
        short @ ..MEDIUM_SIZE => 1 + usize::from(short),
        LONG_SIZE => 5 + read_u32(&sequence[end - 5..]),
        high => 2 + usize::from(u16::from_le_bytes([sequence[end - 2], high - MEDIUM_SIZE])),
    }
}

/// Finds `wanted` among every `stride`th element. Returns the `stride` elements that it starts.
#[inline]
pub fn find<'a>(sequence: &'a [u8], wanted: &[u8], stride: usize) -> Option<Tokens<'a>> {
    let wanted = Token::of(wanted);
    let (prefix, bytes) = wanted.parts();
    // Most other tokens differ at one end, and are passed without being decoded.
    let last_at = prefix.len + bytes.len() - 1;
    let last = bytes.last().copied().unwrap_or((prefix.bits >> (8 * (prefix.len - 1))) as u8);
    let mut start = COUNT_BYTES;
    while let Some(&first) = sequence.get(start) {
        let end = (0..stride).fold(start, |at, _| after(sequence, at));
        if first == prefix.bits as u8
            && sequence.get(start + last_at) == Some(&last)
            && is_at(&sequence[start..], wanted)
        {
            return Some(Tokens { sequence, rest: start..end, len: stride });
        }
        start = end;
    }
    None
}

#[inline(always)]
fn is_at(bytes: &[u8], wanted: Token<'_>) -> bool {
    match (Token::decode(bytes).0, wanted) {
        (Token::Bytes(it), Token::Bytes(wanted)) => {
            it.first_chunk::<8>() == wanted.first_chunk() && it == wanted
        }
        (it, wanted) => it == wanted,
    }
}

/// Puts `new` in the place of `old`.
#[inline]
pub fn splice(sequence: &mut impl Buffer, old: Run, new: &[Token<'_>]) {
    splice_within(sequence, 0, old, new);
}

/// Like [`splice`], for a sequence that fills `buffer` from `start` on.
pub fn splice_within(buffer: &mut impl Buffer, start: usize, mut old: Run, new: &[Token<'_>]) {
    let count = len(&buffer[start..]) - old.len + new.len();
    if buffer.len() == start {
        buffer.set_size(start + COUNT_BYTES);
        old.bytes = COUNT_BYTES..COUNT_BYTES;
    }
    let size = new.iter().map(|token| token.element_bytes()).sum();
    let mut gap = buffer.open_gap(start + old.bytes.start..start + old.bytes.end, size);
    new.iter().for_each(|token| token.encode(&mut gap));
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
pub fn remove_equal(
    sequence: &mut impl Buffer,
    first: usize,
    wanted: Token<'_>,
    most: usize,
) -> usize {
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
    sequence.open_gap(written..read, 0);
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
        Run { bytes: self.rest.clone(), len: self.len }
    }

    /// The place before these elements.
    #[inline]
    pub fn start(&self) -> Run {
        Run { bytes: self.rest.start..self.rest.start, len: 0 }
    }

    /// The place after them.
    #[inline]
    pub fn end(&self) -> Run {
        Run { bytes: self.rest.end..self.rest.end, len: 0 }
    }

    pub fn pairs(self) -> Pairs<'a> {
        Pairs(self)
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline(always)]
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
        self.rest.end = before(self.sequence, self.rest.end);
        Some(Token::decode(&self.sequence[self.rest.end..]).0)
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
        (self.0.len / 2, Some(self.0.len / 2))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().zip(self.0.next_back()).map(|(second, first)| (first, second))
    }
}

impl ExactSizeIterator for Pairs<'_> {}
