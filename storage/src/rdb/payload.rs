//! One value by itself, as DUMP, RESTORE and MIGRATE carry it.

use std::borrow::Cow;

use super::format::{ValueType, Version};
use super::reader::Reader;
use super::string::Encoded;
use super::value::{type_code, write_value};
use super::{Checksum, Compression, PayloadError, Unsupported};
use crate::Value;

/// The type, the longest length, the version and the checksum.
const MAX_OVERHEAD_BYTES: usize = 1 + 9 + 2 + 8;

pub fn dump(value: Value<'_>, compression: Compression) -> Vec<u8> {
    let mut payload = Vec::with_capacity(value.flat().map_or(0, <[u8]>::len) + MAX_OVERHEAD_BYTES);
    payload.push(type_code(value.kind()));
    write_value(&mut payload, value, compression);
    seal(payload)
}

pub fn restore(payload: &[u8]) -> Result<Cow<'_, [u8]>, PayloadError> {
    let body = verified_body(payload).ok_or(PayloadError::VersionOrChecksum)?;
    let (&code, value) = body.split_first().ok_or(PayloadError::BadData)?;
    match ValueType::of(code).ok_or(PayloadError::BadData)? {
        ValueType::String => only_string(value).ok_or(PayloadError::BadData),
        ValueType::Unsupported(kind) => Err(PayloadError::Unsupported(kind)),
    }
}

/// For a payload of FUNCTION DUMP, whose body is one record for each library.
pub fn check_no_libraries(payload: &[u8]) -> Result<(), PayloadError> {
    match verified_body(payload).ok_or(PayloadError::VersionOrChecksum)? {
        [] => Ok(()),
        _ => Err(PayloadError::Unsupported(Unsupported::FunctionLibrary)),
    }
}

/// A payload that [`restore`] has accepted, in a version that older servers accept too.
/// A string is stored alike in every version, so only the footer changes.
pub fn portable(payload: &[u8]) -> Cow<'_, [u8]> {
    match split(payload) {
        Some((body, version, _)) if version > Version::WRITTEN => {
            let mut copy = Vec::with_capacity(payload.len());
            copy.extend_from_slice(body);
            Cow::Owned(seal(copy))
        }
        _ => Cow::Borrowed(payload),
    }
}

fn seal(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(Version::WRITTEN.0.to_le_bytes());
    body.extend(Checksum::of(&body).value().to_le_bytes());
    body
}

fn split(payload: &[u8]) -> Option<(&[u8], Version, u64)> {
    let (covered, &checksum) = payload.split_last_chunk()?;
    let (body, &version) = covered.split_last_chunk()?;
    Some((body, Version(u16::from_le_bytes(version)), u64::from_le_bytes(checksum)))
}

/// Unlike in a file, a checksum of zero is not excused.
fn verified_body(payload: &[u8]) -> Option<&[u8]> {
    let (body, version, checksum) = split(payload)?;
    let covered = &payload[..payload.len() - size_of_val(&checksum)];
    (version.is_readable() && Checksum::of(covered).value() == checksum).then_some(body)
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
