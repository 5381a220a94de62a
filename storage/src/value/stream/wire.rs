//! The numbers and strings inside a node.
//!
//! ```text
//! number   1xxxxxxx…  0xxxxxxx              seven bits a byte, the lowest first
//! token    2 × length   bytes               a string
//!          2 × zigzag + 3                   an integer
//!          1   i64                          one that would take no fewer bytes that way
//! ```

use crate::value::Token;

const WIDE_INTEGER: u64 = 1;
const MAX_ZIGZAG: u64 = 1 << 54;

pub fn write_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub fn read_number(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *bytes.split_off_first().expect("the number is whole");
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number;
        }
        shift += 7;
    }
}

#[inline]
pub fn read_bytes<'a>(bytes: &mut &'a [u8], len: u64) -> &'a [u8] {
    bytes.split_off(..len as usize).expect("the node is whole")
}

pub fn write_token(out: &mut Vec<u8>, token: Token<'_>) {
    match token {
        Token::Bytes(bytes) => {
            write_number(out, 2 * bytes.len() as u64);
            out.extend_from_slice(bytes);
        }
        Token::Integer(integer) => match (integer << 1 ^ integer >> 63).cast_unsigned() {
            zigzag @ ..MAX_ZIGZAG => write_number(out, 2 * zigzag + 3),
            _ => {
                write_number(out, WIDE_INTEGER);
                out.extend(integer.to_le_bytes());
            }
        },
    }
}

/// Has `write` append some bytes, and then has `prefix`, given their length, put some before them.
pub fn write_prefixed(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>),
    prefix: impl FnOnce(&mut Vec<u8>, u64),
) {
    let start = out.len();
    write(out);
    let len = out.len() - start;
    prefix(out, len as u64);
    out[start..].rotate_left(len);
}

/// So many tokens from the front of some bytes.
#[derive(Clone, Copy)]
pub struct Tokens<'a> {
    pub bytes: &'a [u8],
    pub len: usize,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline]
    fn next(&mut self) -> Option<Token<'a>> {
        self.len = self.len.checked_sub(1)?;
        Some(match read_number(&mut self.bytes) {
            WIDE_INTEGER => {
                let bytes = read_bytes(&mut self.bytes, 8).try_into().expect("they are eight");
                Token::Integer(i64::from_le_bytes(bytes))
            }
            even if even & 1 == 0 => Token::Bytes(read_bytes(&mut self.bytes, even / 2)),
            odd => {
                let zigzag = (odd / 2 - 1).cast_signed();
                Token::Integer(zigzag >> 1 ^ -(zigzag & 1))
            }
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Tokens<'_> {}
