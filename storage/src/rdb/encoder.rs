//! Appends the parts of a file to a buffer. Nothing is allocated unless that buffer must grow.

use slotwise_protocol::UnixMillis;

use super::format::{REDIS_SIGNATURE, ValueType, Version, opcode};
use super::payload::seal;
use super::string::{write_length, write_string, write_tagged};
use super::value::{Place, write_count, write_parts, write_value};
use super::{Checksum, Compression, Metadata, commands};
use crate::{DbIndex, Entry, OwnedValue};

/// What a file holds that version 9 cannot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holdings {
    pub streams: bool,
    pub libraries: bool,
}

/// Starts a file of the lowest version that holds its data.
pub fn header_for(out: &mut Vec<u8>, metadata: &Metadata, holdings: Holdings) {
    let version =
        if holdings.streams || holdings.libraries { Version::REDIS_7 } else { Version::REDIS_6 };
    out.extend_from_slice(REDIS_SIGNATURE);
    out.extend([1000, 100, 10, 1].map(|unit| b'0' + (version.0 / unit % 10) as u8));
    metadata.write(out);
}

/// Names the database of the entries that follow.
pub fn select(out: &mut Vec<u8>, db: DbIndex) {
    out.push(opcode::SELECT_DB);
    write_length(out, db.0.into());
}

#[inline]
pub fn entry(out: &mut Vec<u8>, entry: Entry<'_>, compression: Compression) {
    write_key(out, entry, compression);
    write_value(out, entry.value, compression);
}

/// A chunk of one entry, whose value is written in steps and does not change meanwhile.
pub(crate) struct PartialEntry {
    chunk: Vec<u8>,
    /// `None` before the first step.
    next: Option<Place>,
    compression: Compression,
    /// The key and its expiry, if the chunk is the payload of a RESTORE.
    restores: Option<(Vec<u8>, Option<UnixMillis>)>,
}

impl PartialEntry {
    pub fn begin(db: DbIndex, entry: Entry<'_>, compression: Compression) -> Self {
        let mut chunk = Vec::new();
        select(&mut chunk, db);
        write_key(&mut chunk, entry, compression);
        write_count(&mut chunk, entry.value);
        Self { chunk, next: None, compression, restores: None }
    }

    pub fn begin_command(entry: Entry<'_>, compression: Compression) -> Self {
        let mut chunk = vec![ValueType::written_code(entry.value.kind())];
        write_count(&mut chunk, entry.value);
        Self { chunk, next: None, compression, restores: Some((entry.key.into(), entry.expiry)) }
    }

    /// Writes about `bytes` more of the value. Returns the chunk once that is whole.
    pub fn advance(&mut self, value: &OwnedValue, bytes: usize) -> Option<Vec<u8>> {
        let from = self.next.unwrap_or_else(|| {
            // So that no step moves the chunk. What is never written to takes no memory, and if the
            // kernel refuses, the chunk grows as it must.
            self.chunk.try_reserve(3 * value.heap_bytes()).ok();
            Place::default()
        });
        let until = self.chunk.len().saturating_add(bytes);
        self.next = write_parts(&mut self.chunk, value.view(), from, until, self.compression);
        let chunk = self.next.is_none().then(|| std::mem::take(&mut self.chunk))?;
        let Some((key, expiry)) = &self.restores else { return Some(chunk) };
        let (payload, mut command) =
            (seal(chunk, Version::holding(value.view().kind())), Vec::new());
        commands::restore(&mut command, key, *expiry, &payload);
        Some(command)
    }
}

/// All that comes before the value.
#[inline]
fn write_key(out: &mut Vec<u8>, entry: Entry<'_>, compression: Compression) {
    if let Some(expiry) = entry.expiry {
        write_tagged(out, opcode::EXPIRY_MILLIS, expiry.0.to_le_bytes());
    }
    out.push(ValueType::written_code(entry.value.kind()));
    write_string(out, entry.key, compression);
}

/// Ends a file. `so_far` covers every earlier byte of it, those already in `out` included.
/// Without it the file says that it has no checksum, as under `rdbchecksum no`.
pub fn end(out: &mut Vec<u8>, so_far: Option<Checksum>) {
    let checksum = so_far.map_or(0, |mut checksum| {
        checksum.update(&[opcode::END]);
        checksum.value()
    });
    write_tagged(out, opcode::END, checksum.to_le_bytes());
}
