//! One value by itself, as DUMP, RESTORE and MIGRATE carry it.

use std::borrow::Cow;

use super::format::{ValueType, Version};
use super::reader::Reader;
use super::string::{Encoded, write_string};
use super::{Checksum, Compression, PayloadError};

/// The type, the longest length, the version and the checksum.
const MAX_OVERHEAD_BYTES: usize = 1 + 9 + 2 + 8;

pub fn dump(value: &[u8], compression: Compression) -> Vec<u8> {
    let mut payload = Vec::with_capacity(value.len() + MAX_OVERHEAD_BYTES);
    payload.push(ValueType::STRING);
    write_string(&mut payload, value, compression);
    payload.extend(Version::WRITTEN.0.to_le_bytes());
    payload.extend(Checksum::of(&payload).value().to_le_bytes());
    payload
}

pub fn restore(payload: &[u8]) -> Result<Cow<'_, [u8]>, PayloadError> {
    let body = verified_body(payload).ok_or(PayloadError::VersionOrChecksum)?;
    let (&code, value) = body.split_first().ok_or(PayloadError::BadData)?;
    match ValueType::of(code).ok_or(PayloadError::BadData)? {
        ValueType::String => only_string(value).ok_or(PayloadError::BadData),
        ValueType::Unsupported(kind) => Err(PayloadError::Unsupported(kind)),
    }
}

/// Unlike in a file, a checksum of zero is not excused.
fn verified_body(payload: &[u8]) -> Option<&[u8]> {
    let (covered, &checksum) = payload.split_last_chunk()?;
    let (body, &version) = covered.split_last_chunk()?;
    let is_sound = Version(u16::from_le_bytes(version)).is_readable()
        && Checksum::of(covered).value() == u64::from_le_bytes(checksum);
    is_sound.then_some(body)
}

fn only_string(bytes: &[u8]) -> Option<Cow<'_, [u8]>> {
    let mut reader = Reader { rest: bytes };
    match reader.string().ok().filter(|_| reader.rest.is_empty())? {
        Encoded::Plain(string) => Some(Cow::Borrowed(string)),
        encoded => {
            let mut string = Vec::new();
            encoded.expand(&mut string).ok()?;
            Some(Cow::Owned(string))
        }
    }
}
