//! A small collection or a node of a list, from Redis 7.0 on, and a node of a stream.
//!
//! ```text
//! listpack   size: u32   count: u16   ( element  its size )…   255
//! element    0nnnnnnn                              an integer below 128
//!            10nnnnnn  bytes
//!            110nnnnn  nnnnnnnn                    a signed integer, big-endian
//!            1110nnnn  nnnnnnnn  bytes             the length is big-endian
//!            11110000  length: u32  bytes
//!            11110001  i16     11110010  i24     11110011  i32     11110100  i64
//! its size   0nnnnnnn  1nnnnnnn…                   big-endian
//! ```

use arrayvec::ArrayVec;

use super::{
    END, Encoded, Halt, Reader, Visit, before_end, read_integer, read_u32, require, require_count,
};
use crate::value::Token;

const HEADER_BYTES: usize = 4 + 2;
/// What a listpack takes beside its elements.
pub const OVERHEAD_BYTES: usize = HEADER_BYTES + 1;

/// The elements of a listpack that have not been visited yet.
#[derive(Clone)]
pub struct Elements<'a>(&'a [u8]);

pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    count: u16,
}

pub(super) fn walk<'a>(bytes: &'a [u8], mut visit: impl Visit<'a>) -> Result<(), Halt> {
    let reader = &mut before_end(bytes)?;
    require(read_u32(reader)? == bytes.len() as u64)?;
    let (count, mut found) = (u16::from_le_bytes(reader.array()?), 0);
    while !reader.rest.is_empty() {
        let unread = reader.rest.len();
        let element = read_element(reader)?;
        require_size(reader, unread - reader.rest.len())?;
        visit(element)?;
        found += 1;
    }
    require_count(count, found)
}

fn read_element<'a>(reader: &mut Reader<'a>) -> Result<Encoded<'a>, Halt> {
    let first = reader.byte()?;
    let len = match first {
        0x80..0xc0 => (first & 0x3f).into(),
        0xe0..0xf0 => u16::from_be_bytes([first & 0x0f, reader.byte()?]).into(),
        0xf0 => read_u32(reader)?,
        _ => return read_number(reader, first).map(Encoded::Integer),
    };
    Ok(Encoded::Plain(reader.bytes(len)?))
}

fn read_number(reader: &mut Reader<'_>, first: u8) -> Result<i64, Halt> {
    Ok(match first {
        0x00..0x80 => first.into(),
        0xc0..0xe0 => (i16::from_be_bytes([first, reader.byte()?]) << 3 >> 3).into(),
        0xf1..=0xf3 => read_integer(reader, (first - 0xf1 + 2).into())?,
        0xf4 => read_integer(reader, 8)?,
        _ => return Err(Halt::Inconsistent),
    })
}

fn require_size(reader: &mut Reader<'_>, size: usize) -> Result<(), Halt> {
    let needed = size.ilog2() / 7 + 1;
    // Redis puts a zero in front of a size that fills two or more bytes to the last bit.
    let is_padded = needed > 1 && size + 1 == 1 << (7 * needed) && reader.rest.starts_with(&[0]);
    let mut marker = 0;
    for place in (0..needed + u32::from(is_padded)).rev() {
        require(reader.byte()? == marker | (size >> (7 * place)) as u8 & 0x7f)?;
        marker = 0x80;
    }
    Ok(())
}

impl<'a> Elements<'a> {
    /// For a listpack that has been walked to its end.
    pub fn of_checked(bytes: &'a [u8]) -> Self {
        Self(&bytes[HEADER_BYTES..bytes.len() - 1])
    }

    pub fn unread_bytes(&self) -> usize {
        self.0.len()
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let reader = &mut Reader { rest: self.0 };
        let element = read_element(reader).ok()?;
        require_size(reader, self.0.len() - reader.rest.len()).ok()?;
        self.0 = reader.rest;
        Some(match element {
            Encoded::Plain(bytes) => Token::of(bytes),
            Encoded::Integer(integer) => Token::Integer(integer),
            Encoded::Compressed { .. } => unreachable!("a listpack compresses nothing"),
        })
    }
}

impl<'a> Writer<'a> {
    /// Replaces what `out` holds.
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        out.clear();
        out.resize(HEADER_BYTES, 0);
        Self { out, count: 0 }
    }

    pub fn push(&mut self, token: Token<'_>) {
        let (prefix, bytes) = encode(token);
        self.out.extend_from_slice(&prefix);
        self.out.extend_from_slice(bytes);
        let (size, mut marker) = (prefix.len() + bytes.len(), 0);
        for place in (0..size_width(size)).rev() {
            self.out.push(marker | (size >> (7 * place)) as u8 & 0x7f);
            marker = 0x80;
        }
        self.count = self.count.saturating_add(1);
    }

    pub fn finish(self) {
        self.out.push(END);
        let size = u32::try_from(self.out.len()).expect("a node is under 4 GiB");
        self.out[..4].copy_from_slice(&size.to_le_bytes());
        self.out[4..HEADER_BYTES].copy_from_slice(&self.count.to_le_bytes());
    }
}

/// What an element takes, with its size.
#[inline]
pub fn element_bytes(token: Token<'_>) -> usize {
    let (prefix, bytes) = encode(token);
    prefix.len() + bytes.len() + size_width(prefix.len() + bytes.len())
}

/// With the zero in front, which Redis counts on when it steps over an element. Valkey 9 counts on
/// its absence, so no writer can please both with an element of 16,383 or 2,097,151 bytes.
#[inline]
fn size_width(size: usize) -> usize {
    if size < 0x80 { 1 } else { (size + 1).ilog2() as usize / 7 + 1 }
}

/// A prefix, and then the bytes of a string.
#[inline]
fn encode(token: Token<'_>) -> (ArrayVec<u8, 9>, &[u8]) {
    let mut prefix = ArrayVec::new();
    match token {
        Token::Integer(small @ 0..0x80) => prefix.push(small as u8),
        Token::Integer(small @ -0x1000..0x1000) => {
            prefix.extend((0xc000 | small as u16 & 0x1fff).to_be_bytes());
        }
        Token::Integer(integer) => {
            let (tag, width) = match integer {
                -0x8000..0x8000 => (0xf1, 2),
                -0x80_0000..0x80_0000 => (0xf2, 3),
                -0x8000_0000..0x8000_0000 => (0xf3, 4),
                _ => (0xf4, 8),
            };
            prefix.push(tag);
            prefix.extend(integer.to_le_bytes().into_iter().take(width));
        }
        Token::Bytes(bytes) => match bytes.len() {
            short @ ..0x40 => prefix.push(0x80 | short as u8),
            medium @ ..0x1000 => prefix.extend((0xe000 | medium as u16).to_be_bytes()),
            long => {
                prefix.push(0xf0);
                prefix.extend((long as u32).to_le_bytes());
            }
        },
    }
    (prefix, if let Token::Bytes(bytes) = token { bytes } else { &[] })
}
