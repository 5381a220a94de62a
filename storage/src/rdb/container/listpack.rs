//! A small collection or a node of a list, from Redis 7.0 on.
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

use super::{
    Encoded, Halt, Reader, Visit, before_end, read_integer, read_u32, require, require_count,
};

pub fn walk<'a>(bytes: &'a [u8], mut visit: impl Visit<'a>) -> Result<(), Halt> {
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
