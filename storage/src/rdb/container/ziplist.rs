//! A small collection or a node of a list, before Redis 7.0.
//!
//! ```text
//! ziplist   size: u32   offset of the last entry: u32   count: u16   entry…   255
//! entry     size of the entry before   element
//! element   00nnnnnn  bytes
//!           01nnnnnn  nnnnnnnn  bytes              lengths are big-endian
//!           10000000  length: u32  bytes
//!           11000000  i16      11010000  i32      11100000  i64
//!           11110000  i24      11111110  i8       1111nnnn  is n - 1, from 0 to 12
//! ```

use super::{
    Encoded, Halt, Reader, Visit, before_end, read_integer, read_size, read_u32, require,
    require_count,
};

pub fn walk<'a>(bytes: &'a [u8], mut visit: impl Visit<'a>) -> Result<(), Halt> {
    let reader = &mut before_end(bytes)?;
    let (size, last_offset) = (read_u32(reader)?, read_u32(reader)?);
    let count = u16::from_le_bytes(reader.array()?);
    require(size == bytes.len() as u64)?;
    let offset_of = |reader: &Reader<'_>| size - 1 - reader.rest.len() as u64;
    let (mut start, mut found) = (offset_of(reader), 0);
    while !reader.rest.is_empty() {
        let previous_start = std::mem::replace(&mut start, offset_of(reader));
        require(read_size(reader)? == start - previous_start)?;
        visit(read_element(reader)?)?;
        found += 1;
    }
    require(last_offset == start)?;
    require_count(count, found)
}

fn read_element<'a>(reader: &mut Reader<'a>) -> Result<Encoded<'a>, Halt> {
    let first = reader.byte()?;
    let len = match first {
        0x00..0x40 => first.into(),
        0x40..0x80 => u16::from_be_bytes([first & 0x3f, reader.byte()?]).into(),
        0x80 => u32::from_be_bytes(reader.array()?).into(),
        _ => return read_number(reader, first).map(Encoded::Integer),
    };
    Ok(Encoded::Plain(reader.bytes(len)?))
}

fn read_number(reader: &mut Reader<'_>, first: u8) -> Result<i64, Halt> {
    let width = match first {
        0xf1..=0xfd => return Ok((first - 0xf1).into()),
        0xfe => 1,
        0xc0 => 2,
        0xf0 => 3,
        0xd0 => 4,
        0xe0 => 8,
        _ => return Err(Halt::Inconsistent),
    };
    Ok(read_integer(reader, width)?)
}
