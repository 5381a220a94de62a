//! One value by itself, as DUMP, RESTORE and MIGRATE carry it.

use std::borrow::Cow;

use super::builder::Builder;
use super::format::{ValueType, Version};
use super::reader::{Reader, Stop};
use super::string::Encoded;
use super::value::write_value;
use super::{Cause, Checksum, Compression, Decoded, Malformed, PayloadError};
use crate::{Kind, OwnedValue, PackingLimits, Value};

/// The type, the longest length, the version and the checksum.
const MAX_OVERHEAD_BYTES: usize = 1 + 9 + 2 + 8;

pub fn dump(value: Value<'_>, compression: Compression) -> Vec<u8> {
    let mut payload = Vec::with_capacity(value.flat().map_or(0, <[u8]>::len) + MAX_OVERHEAD_BYTES);
    payload.push(ValueType::written_code(value.kind()));
    write_value(&mut payload, value, compression);
    seal(payload, Version::holding(value.kind()))
}

pub fn restore<'a>(payload: &'a [u8], limits: &PackingLimits) -> Result<Decoded<'a>, PayloadError> {
    let body = verified_body(payload).ok_or(PayloadError::VersionOrChecksum)?;
    let reader = &mut Reader { rest: body };
    match read_value(reader, limits) {
        Ok(Some(value)) if reader.rest.is_empty() => Ok(value),
        Err(Stop::Refused(Cause::UnsupportedRecord(kind))) => Err(PayloadError::Unsupported(kind)),
        _ => Err(PayloadError::BadData),
    }
}

/// Whether a payload that was restored held listpacks or their like, all of which have been checked.
pub fn has_containers(payload: &[u8], kind: Kind) -> bool {
    payload[0] != ValueType::written_code(kind) || kind == Kind::Stream
}

/// A payload from which [`restore`] has made `value`, in a form that Redis 6.0 reads the same way,
/// or 7.0 if it is a stream.
///
/// A plain layout is alike in every version, so at most its footer changes. Any other is written
/// anew whatever the footer says, since that does not bind the layout, and Redis trusts a
/// container (its order of scores, say) where we rebuild it.
pub fn portable<'a>(
    payload: &'a [u8],
    value: Value<'_>,
    compression: Compression,
) -> Cow<'a, [u8]> {
    let (body, version, _) = split(payload).expect("the payload was accepted");
    if has_containers(payload, value.kind()) {
        Cow::Owned(dump(value, compression))
    } else if version > Version::REDIS_6 {
        let mut copy = Vec::with_capacity(payload.len());
        copy.extend_from_slice(body);
        Cow::Owned(seal(copy, Version::REDIS_6))
    } else {
        Cow::Borrowed(payload)
    }
}

pub fn seal(mut body: Vec<u8>, version: Version) -> Vec<u8> {
    body.extend(version.0.to_le_bytes());
    body.extend(Checksum::of(&body).value().to_le_bytes());
    body
}

fn split(payload: &[u8]) -> Option<(&[u8], Version, u64)> {
    let (covered, &checksum) = payload.split_last_chunk()?;
    let (body, &version) = covered.split_last_chunk()?;
    Some((body, Version(u16::from_le_bytes(version)), u64::from_le_bytes(checksum)))
}

/// Unlike in a file, a checksum of zero is not excused.
pub fn verified_body(payload: &[u8]) -> Option<&[u8]> {
    let (body, version, checksum) = split(payload)?;
    let covered = &payload[..payload.len() - size_of_val(&checksum)];
    (version.is_readable() && Checksum::of(covered).value() == checksum).then_some(body)
}

/// `None` is an empty collection.
fn read_value<'a>(
    reader: &mut Reader<'a>,
    limits: &PackingLimits,
) -> Result<Option<Decoded<'a>>, Stop> {
    let code = reader.byte()?;
    let mut builder = match ValueType::of(code).ok_or(Malformed::RecordType(code))? {
        ValueType::String => return read_string(reader).map(Some),
        ValueType::Collection(kind, layout) => {
            Builder::new(kind, layout, layout.read_count(reader)?, *limits)
        }
        ValueType::Stream(edition) => Builder::for_stream(edition, reader.length()?),
        ValueType::Unsupported(kind) => return Err(Cause::UnsupportedRecord(kind).into()),
    };
    while !builder.is_complete() {
        builder.add(builder.read_part(reader)?)?;
    }
    Ok(builder.finish().map(Decoded::Owned))
}

fn read_string<'a>(reader: &mut Reader<'a>) -> Result<Decoded<'a>, Stop> {
    Ok(match reader.string()? {
        Encoded::Plain(string) => Decoded::Borrowed(string),
        encoded => Decoded::Owned(OwnedValue::String(encoded.into_vec()?)),
    })
}
