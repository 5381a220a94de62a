//! What a file says about itself, in its aux fields.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{REDIS_VERSION, UnixMillis};

use super::Compression;
use super::format::opcode;
use super::string::write_string;
use crate::DbIndex;

const REPLICATION_ID: &[u8] = b"repl-id";
const REPLICATION_OFFSET: &[u8] = b"repl-offset";
const STREAM_DB: &[u8] = b"repl-stream-db";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub created: UnixMillis,
    pub replication: Option<ReplicationPosition>,
}

/// The point in a replication stream at which a snapshot is exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplicationPosition {
    /// In hexadecimal digits, as PSYNC carries it.
    pub id: [u8; 40],
    pub offset: u64,
    /// The database that the stream has selected there.
    pub stream_db: DbIndex,
}

impl Metadata {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        write_field(out, b"redis-ver", REDIS_VERSION.as_bytes());
        write_field(out, b"slotwise-ver", env!("CARGO_PKG_VERSION").as_bytes());
        write_number(out, b"redis-bits", usize::BITS);
        write_number(out, b"ctime", self.created.0 / 1000);
        if let Some(position) = &self.replication {
            write_number(out, STREAM_DB, position.stream_db.0);
            write_field(out, REPLICATION_ID, &position.id);
            write_number(out, REPLICATION_OFFSET, position.offset);
        }
    }
}

fn write_field(out: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    out.push(opcode::AUX);
    write_string(out, name, Compression::None);
    write_string(out, value, Compression::None);
}

fn write_number(out: &mut Vec<u8>, name: &[u8], number: impl itoa::Integer) {
    write_field(out, name, itoa::Buffer::new().format(number).as_bytes());
}

/// The parts of a [`ReplicationPosition`] that have been read so far.
#[derive(Debug, Default)]
pub struct PositionFields {
    id: Option<[u8; 40]>,
    offset: Option<u64>,
    stream_db: Option<DbIndex>,
}

impl PositionFields {
    /// Takes any aux field, and returns the position if this field completes it.
    ///
    /// A part that makes no sense counts as missing, which costs a full sync and no data.
    pub fn add(&mut self, name: &[u8], value: &[u8]) -> Option<ReplicationPosition> {
        match name {
            REPLICATION_ID if value.iter().all(u8::is_ascii_hexdigit) => {
                self.id = value.try_into().ok();
            }
            REPLICATION_OFFSET => self.offset = number(value),
            STREAM_DB => self.stream_db = number(value).map(DbIndex),
            _ => return None,
        }
        Some(ReplicationPosition { id: self.id?, offset: self.offset?, stream_db: self.stream_db? })
    }
}

fn number<T: TryFrom<i64>>(text: &[u8]) -> Option<T> {
    parse_i64(text)?.try_into().ok()
}
