//! A small set of integers.
//!
//! ```text
//! intset   width: u32   count: u32   integer…      ascending, of 2, 4 or 8 bytes each
//! ```

use super::{Encoded, Halt, Reader, Visit, read_integer, read_u32, require};

pub fn walk<'a>(bytes: &'a [u8], mut visit: impl Visit<'a>) -> Result<(), Halt> {
    let reader = &mut Reader { rest: bytes };
    let (width, count) = (read_u32(reader)?, read_u32(reader)?);
    require(matches!(width, 2 | 4 | 8) && width * count == reader.rest.len() as u64)?;
    let mut previous = None;
    for _ in 0..count {
        let integer = read_integer(reader, width)?;
        require(previous.replace(integer) < Some(integer))?;
        visit(Encoded::Integer(integer))?;
    }
    Ok(())
}
