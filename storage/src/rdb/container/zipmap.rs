//! A small hash, before Redis 2.6.
//!
//! ```text
//! zipmap   count: u8   pair…   255                 a count of 254 stands for any
//! pair     size  field   size  spare: u8  value    and then `spare` unused bytes
//! ```

use super::{Encoded, Halt, Visit, before_end, read_size, require};

const ANY_COUNT: u8 = 254;

pub fn walk<'a>(bytes: &'a [u8], mut visit: impl Visit<'a>) -> Result<(), Halt> {
    let reader = &mut before_end(bytes)?;
    let (count, mut found) = (reader.byte()?, 0);
    while !reader.rest.is_empty() {
        let field_len = read_size(reader)?;
        visit(Encoded::Plain(reader.bytes(field_len)?))?;
        let (value_len, spare) = (read_size(reader)?, reader.byte()?);
        visit(Encoded::Plain(reader.bytes(value_len)?))?;
        reader.bytes(spare.into())?;
        found += 1;
    }
    require(count == ANY_COUNT || usize::from(count) == found)
}
