//! One element of a sequence: a tag, and a body whose size can be told from either end.
//!
//! ```text
//! tag        body
//! 0xxxxxxx   bytes                   a string of up to 127 bytes
//! 10xxxxxx                           an integer below 64
//! 110xxxxx   u8                      an integer of 13 bits, with its sign
//! 11100xxx   integer                 any other, in one more than that many bytes
//! 1111xxxx   u8   bytes  u8          a string of up to 4,095 bytes, between its length's low byte
//! 11101000   u32  bytes  u32         any other string, between its length
//! ```

use slotwise_protocol::number::parse_i64;

const TINY_INTEGER: u8 = 0x80;
const SMALL_INTEGER: u8 = 0xc0;
const INTEGER: u8 = 0xe0;
const LONG_STRING: u8 = 0xe8;
const MEDIUM_STRING: u8 = 0xf0;

/// The most that an element takes beyond the bytes of its text.
pub const MAX_ELEMENT_OVERHEAD: usize = 1 + 2 * size_of::<u32>();

/// An element as it is stored. Equal strings make equal tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

/// A token's encoding. Its body is the lowest `width` bytes of `number` and, if there is a string,
/// that and those bytes again.
pub(super) struct Parts<'a> {
    pub tag: u8,
    number: u64,
    pub width: usize,
    pub string: &'a [u8],
}

impl<'a> Token<'a> {
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        parse_i64(text).map_or(Self::Bytes(text), Self::Integer)
    }

    /// What it adds to a sequence.
    #[inline]
    pub fn element_bytes(self) -> usize {
        let Parts { width, string, .. } = self.parts();
        1 + width + if string.is_empty() { 0 } else { string.len() + width }
    }

    #[inline(always)]
    pub(super) fn decode(tag: u8, body: &'a [u8]) -> Self {
        match tag {
            ..TINY_INTEGER => Self::Bytes(body),
            TINY_INTEGER..SMALL_INTEGER => Self::Integer((tag - TINY_INTEGER).into()),
            SMALL_INTEGER..INTEGER => {
                Self::Integer((i16::from_be_bytes([tag, body[0]]) << 3 >> 3).into())
            }
            INTEGER..LONG_STRING => Self::Integer(read_integer(body)),
            LONG_STRING..MEDIUM_STRING => Self::Bytes(&body[4..body.len() - 4]),
            MEDIUM_STRING.. => Self::Bytes(&body[1..body.len() - 1]),
        }
    }

    #[inline(always)]
    pub(super) fn parts(self) -> Parts<'a> {
        let (tag, number, width) = match self {
            Self::Integer(tiny @ 0..0x40) => (TINY_INTEGER | tiny as u8, 0, 0),
            Self::Integer(small @ -0x1000..0x1000) => {
                (SMALL_INTEGER | (small >> 8) as u8 & 0x1f, small as u64, 1)
            }
            Self::Integer(integer) => {
                let width = integer_width(integer);
                (INTEGER | (width - 1) as u8, integer as u64, width)
            }
            Self::Bytes(bytes) => match bytes.len() {
                short @ ..0x80 => (short as u8, 0, 0),
                medium @ 0x80..0x1000 => (MEDIUM_STRING | (medium >> 8) as u8, medium as u64, 1),
                long => (LONG_STRING, u32::try_from(long).expect("it is under 4 GiB").into(), 4),
            },
        };
        Parts {
            tag,
            number,
            width,
            string: if let Self::Bytes(bytes) = self { bytes } else { &[] },
        }
    }
}

impl Parts<'_> {
    /// Writes the body at the front of `out`, and moves `out` past it.
    #[inline(always)]
    pub fn write_body(&self, out: &mut &mut [u8]) {
        let mut write = |part: &[u8]| {
            if !part.is_empty() {
                out.split_off_mut(..part.len()).expect("room was made").copy_from_slice(part);
            }
        };
        let number = &self.number.to_le_bytes()[..self.width];
        write(number);
        if !self.string.is_empty() {
            write(self.string);
            write(number);
        }
    }
}

/// The size of a body. `edge` gives so many of its bytes, from either end.
#[inline(always)]
pub(super) fn body_bytes<'a>(tag: u8, edge: impl FnOnce(usize) -> &'a [u8]) -> usize {
    if tag < TINY_INTEGER {
        return tag.into();
    }
    match tag {
        ..SMALL_INTEGER => 0,
        SMALL_INTEGER..INTEGER => 1,
        INTEGER..LONG_STRING => 1 + usize::from(tag - INTEGER),
        LONG_STRING..MEDIUM_STRING => {
            8 + u32::from_le_bytes(edge(4).try_into().expect("four were asked for")) as usize
        }
        MEDIUM_STRING.. => 2 + usize::from(u16::from_be_bytes([tag - MEDIUM_STRING, edge(1)[0]])),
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
