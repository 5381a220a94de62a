//! The three ways to store a string: as it is, as an integer, or compressed.

use slotwise_protocol::number::parse_i64;

use super::format::{encoding, length};
use super::{Malformed, lzf};

const MAX_INTEGER_BYTES: usize = "-2147483648".len();
/// Redis tries from 21 bytes on. But with a 32-byte value the attempt makes an entry six times as
/// slow to write (80 ns for 13), and text this short shrinks by less than 5%.
const MIN_BYTES_TO_COMPRESS: usize = 128;
/// A compressed string has a marker and a second length to pay for.
const MIN_BYTES_SAVED: usize = 4;

/// The `rdbcompression` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None,
    Lzf,
}

/// A string as it lies in the input.
#[derive(Clone, Copy, Debug)]
pub enum Encoded<'a> {
    Plain(&'a [u8]),
    Integer(i64),
    Compressed { bytes: &'a [u8], len: usize },
}

impl<'a> Encoded<'a> {
    /// The string itself. Unless it is plain, it is left in `scratch`.
    #[inline]
    pub fn expand(self, scratch: &'a mut Vec<u8>) -> Result<&'a [u8], Malformed> {
        match self {
            Self::Plain(bytes) => return Ok(bytes),
            Self::Integer(integer) => {
                itoa::Buffer::new().format(integer).as_bytes().clone_into(scratch);
            }
            Self::Compressed { bytes, len } => lzf::decompress(scratch, bytes, len)?,
        }
        Ok(scratch)
    }

    pub fn into_vec(self) -> Result<Vec<u8>, Malformed> {
        if let Self::Plain(bytes) = self {
            return Ok(bytes.into());
        }
        let mut string = Vec::new();
        self.expand(&mut string)?;
        Ok(string)
    }
}

#[inline]
pub fn write_string(out: &mut Vec<u8>, string: &[u8], compression: Compression) {
    if let Some(integer) = as_integer(string) {
        return write_integer(out, integer);
    }
    let may_shrink = compression == Compression::Lzf && string.len() >= MIN_BYTES_TO_COMPRESS;
    if !(may_shrink && try_write_compressed(out, string)) {
        write_length(out, string.len() as u64);
        out.extend_from_slice(string);
    }
}

#[inline]
pub fn write_length(out: &mut Vec<u8>, len: u64) {
    if len < 1 << 6 {
        out.push(len as u8);
    } else if len < 1 << 14 {
        out.extend_from_slice(&[length::U14 | (len >> 8) as u8, len as u8]);
    } else if let Ok(len) = u32::try_from(len) {
        write_tagged(out, length::U32, len.to_be_bytes());
    } else {
        write_tagged(out, length::U64, len.to_be_bytes());
    }
}

#[inline]
pub fn write_tagged<const N: usize>(out: &mut Vec<u8>, tag: u8, bytes: [u8; N]) {
    out.push(tag);
    out.extend_from_slice(&bytes);
}

#[inline]
fn as_integer(string: &[u8]) -> Option<i32> {
    if string.len() > MAX_INTEGER_BYTES {
        return None;
    }
    parse_i64(string)?.try_into().ok()
}

fn write_integer(out: &mut Vec<u8>, integer: i32) {
    if let Ok(integer) = i8::try_from(integer) {
        write_tagged(out, encoding::I8, integer.to_le_bytes());
    } else if let Ok(integer) = i16::try_from(integer) {
        write_tagged(out, encoding::I16, integer.to_le_bytes());
    } else {
        write_tagged(out, encoding::I32, integer.to_le_bytes());
    }
}

/// Writes nothing and returns false if compression does not pay.
fn try_write_compressed(out: &mut Vec<u8>, string: &[u8]) -> bool {
    let start = out.len();
    lzf::compress(out, string);
    let stored_len = out.len() - start;
    if stored_len + MIN_BYTES_SAVED > string.len() {
        out.truncate(start);
        return false;
    }
    // The header's size depends on the outcome, so it is written last and moved to the front.
    out.push(encoding::LZF);
    write_length(out, stored_len as u64);
    write_length(out, string.len() as u64);
    out[start..].rotate_left(stored_len);
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::reader::Reader;

    #[test]
    fn lengths_take_the_fewest_bytes() {
        let widths =
            [(63, 1), (64, 2), (16_383, 2), (16_384, 5), (u32::MAX.into(), 5), (1 << 32, 9)];
        for (len, width) in widths {
            let mut out = Vec::new();
            write_length(&mut out, len);
            assert_eq!((out.len(), Reader { rest: &out }.length().unwrap()), (width, len));
        }
    }

    #[test]
    fn only_canonical_32_bit_integers_are_packed() {
        let cases: [(&str, &[u8]); 8] = [
            ("-128", b"\xc0\x80"),
            ("128", b"\xc1\x80\x00"),
            ("32768", b"\xc2\x00\x80\x00\x00"),
            ("-2147483648", b"\xc2\x00\x00\x00\x80"),
            ("2147483648", b"\x0a2147483648"),
            ("007", b"\x03007"),
            ("-0", b"\x02-0"),
            ("", b"\x00"),
        ];
        for (string, expected) in cases {
            let mut out = Vec::new();
            write_string(&mut out, string.as_bytes(), Compression::Lzf);
            assert_eq!(out, expected, "{string}");
        }
    }

    #[test]
    fn a_string_is_compressed_only_if_that_is_allowed_and_pays() {
        let is_compressed = |string: &[u8], compression| {
            let mut out = Vec::new();
            write_string(&mut out, string, compression);
            out[0] == encoding::LZF
        };
        let run = [b'x'; MIN_BYTES_TO_COMPRESS];
        assert!(is_compressed(&run, Compression::Lzf));
        assert!(!is_compressed(&run, Compression::None));
        assert!(!is_compressed(&run[1..], Compression::Lzf));
        assert!(!is_compressed(&Vec::from_iter(0..=u8::MAX), Compression::Lzf));
    }
}
