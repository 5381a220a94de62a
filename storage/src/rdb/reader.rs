//! Takes the format's fields from the front of some bytes, in a time that no field's size affects.

use super::format::{encoding, length};
use super::string::Encoded;
use super::{Cause, Malformed};

/// Why a field could not be read.
#[derive(Debug)]
pub enum Stop {
    Incomplete,
    Refused(Cause),
}

impl<T: Into<Cause>> From<T> for Stop {
    fn from(cause: T) -> Self {
        Self::Refused(cause.into())
    }
}

pub struct Reader<'a> {
    pub rest: &'a [u8],
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn byte(&mut self) -> Result<u8, Stop> {
        self.array().map(|[byte]| byte)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Stop> {
        let Some((array, rest)) = self.rest.split_first_chunk() else {
            return Err(Stop::Incomplete);
        };
        self.rest = rest;
        Ok(*array)
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64, Stop> {
        let first = self.byte()?;
        self.length_after(first)
    }

    #[inline]
    pub fn string(&mut self) -> Result<Encoded<'a>, Stop> {
        Ok(match self.byte()? {
            encoding::I8 => Encoded::Integer(i8::from_le_bytes(self.array()?).into()),
            encoding::I16 => Encoded::Integer(i16::from_le_bytes(self.array()?).into()),
            encoding::I32 => Encoded::Integer(i32::from_le_bytes(self.array()?).into()),
            encoding::LZF => {
                let (stored_len, len) = (self.length()?, self.length()?);
                // Redis refuses a compressed string of no bytes, so we must not pass one on.
                let len =
                    len.try_into().ok().filter(|&len| len > 0).ok_or(Malformed::Compression)?;
                Encoded::Compressed { bytes: self.bytes(stored_len)?, len }
            }
            first => {
                let len = self.length_after(first)?;
                Encoded::Plain(self.bytes(len)?)
            }
        })
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Stop> {
        Ok(match first {
            ..length::U14 => first.into(),
            length::U14..length::U32 => {
                u16::from_be_bytes([first - length::U14, self.byte()?]).into()
            }
            length::U32 => u32::from_be_bytes(self.array()?).into(),
            length::U64 => u64::from_be_bytes(self.array()?),
            _ => return Err(Malformed::LengthEncoding(first).into()),
        })
    }

    #[inline]
    pub fn bytes(&mut self, len: u64) -> Result<&'a [u8], Stop> {
        usize::try_from(len).ok().and_then(|len| self.rest.split_off(..len)).ok_or(Stop::Incomplete)
    }
}
