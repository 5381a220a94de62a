//! The forms in which Redis keeps a few elements in one string. It saves them as they lie in memory.
//!
//! Each is walked once from the front, and every size, count and offset in it must agree with what
//! the walk finds. Numbers are in little-endian order unless a drawing says otherwise.

mod intset;
pub mod listpack;
mod ziplist;
mod zipmap;

use std::fmt;

use super::reader::{Reader, Stop};
use super::string::Encoded;
use super::{Cause, Malformed};

/// The last byte of all but an intset.
const END: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Zipmap,
    Ziplist,
    Intset,
    Listpack,
}

/// Why a walk ends early.
enum Halt {
    Inconsistent,
    Refused(Cause),
}

trait Visit<'a>: FnMut(Encoded<'a>) -> Result<(), Halt> {}

impl<'a, F: FnMut(Encoded<'a>) -> Result<(), Halt>> Visit<'a> for F {}

impl Container {
    /// Visits the elements in order. Damage may come to light after some have been visited.
    pub(super) fn walk<'a>(
        self,
        bytes: &'a [u8],
        mut visit: impl FnMut(Encoded<'a>) -> Result<(), Malformed>,
    ) -> Result<(), Cause> {
        let visit = |element| visit(element).map_err(|flaw| Halt::Refused(flaw.into()));
        let walked = match self {
            Self::Zipmap => zipmap::walk(bytes, visit),
            Self::Ziplist => ziplist::walk(bytes, visit),
            Self::Intset => intset::walk(bytes, visit),
            Self::Listpack => listpack::walk(bytes, visit),
        };
        walked.map_err(|halt| match halt {
            Halt::Inconsistent => Malformed::Container(self).into(),
            Halt::Refused(cause) => cause,
        })
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Zipmap => "zipmap",
            Self::Ziplist => "ziplist",
            Self::Intset => "intset",
            Self::Listpack => "listpack",
        })
    }
}

/// A container is whole before it is walked, so no more of it can arrive.
impl From<Stop> for Halt {
    fn from(_: Stop) -> Self {
        Self::Inconsistent
    }
}

fn require(holds: bool) -> Result<(), Halt> {
    if holds { Ok(()) } else { Err(Halt::Inconsistent) }
}

fn before_end(bytes: &[u8]) -> Result<Reader<'_>, Halt> {
    bytes.strip_suffix(&[END]).map(|rest| Reader { rest }).ok_or(Halt::Inconsistent)
}

/// The highest count that a header can hold stands for any.
fn require_count(declared: u16, found: usize) -> Result<(), Halt> {
    require(declared == u16::MAX || usize::from(declared) == found)
}

fn read_u32(reader: &mut Reader<'_>) -> Result<u64, Stop> {
    Ok(u32::from_le_bytes(reader.array()?).into())
}

/// A signed integer of one to eight bytes.
fn read_integer(reader: &mut Reader<'_>, width: u64) -> Result<i64, Stop> {
    let (bytes, mut word) = (reader.bytes(width)?, [0; 8]);
    word[8 - bytes.len()..].copy_from_slice(bytes);
    Ok(i64::from_le_bytes(word) >> (64 - 8 * width))
}

/// A size as ziplists and zipmaps store it: one byte below 254, or else 254 and a `u32`.
fn read_size(reader: &mut Reader<'_>) -> Result<u64, Halt> {
    match reader.byte()? {
        END => Err(Halt::Inconsistent),
        254 => Ok(read_u32(reader)?),
        short => Ok(short.into()),
    }
}
