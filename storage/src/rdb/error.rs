//! Why a file or a payload is refused.

use std::fmt;

use super::{Container, Unsupported};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause} (at offset {offset})")]
pub struct DecodeError {
    pub cause: Cause,
    /// Where in the file the record at fault starts, or the part if it is a collection.
    pub offset: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("wrong signature: this is not an RDB file")]
    WrongSignature,
    #[error("RDB version {0} is newer than this server reads (1 to 12, and Valkey's 80)")]
    NewerVersion(u16),
    #[error("the file is truncated")]
    Truncated,
    #[error("bad checksum: the file says {stored:016x}, but its contents give {computed:016x}")]
    BadChecksum { stored: u64, computed: u64 },
    #[error("key {key} has an unsupported type: {kind}")]
    UnsupportedValue { kind: Unsupported, key: ShownKey },
    #[error("unsupported content: {0}")]
    UnsupportedRecord(Unsupported),
    #[error("the file is damaged: {0}")]
    Malformed(#[from] Malformed),
}

/// Bytes that no writer of the format produces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("unknown record type {0}")]
    RecordType(u8),
    #[error("unknown length encoding {0:#04x}")]
    LengthEncoding(u8),
    #[error("database number {0} is out of range")]
    Database(u64),
    #[error("a compressed string does not expand to its declared size")]
    Compression,
    #[error("the bytes of a collection are no valid {0}")]
    Container(Container),
    #[error("unknown type of list node {0}")]
    NodeType(u64),
    #[error("a list node has no bytes")]
    EmptyNode,
    #[error("a member or field occurs twice")]
    Duplicate,
    #[error("a field has no value, or a member no score")]
    Unpaired,
    #[error("a score is not a number")]
    Score,
    #[error("a node of a stream is inconsistent or out of order")]
    StreamNode,
    #[error("the counters of a stream disagree with its entries")]
    StreamTotals,
    #[error("the name of a group or a consumer occurs twice")]
    StreamName,
    #[error("a pending entry does not have exactly one consumer")]
    StreamPending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PayloadError {
    #[error("the payload's version or checksum is wrong")]
    VersionOrChecksum,
    #[error("the payload's data is malformed")]
    BadData,
    #[error("the payload has an unsupported type: {0}")]
    Unsupported(Unsupported),
}

/// A key as it can stand in one line of a log: quoted, escaped and shortened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShownKey(Box<str>);

impl ShownKey {
    const MAX_BYTES: usize = 64;

    pub(super) fn new(key: &[u8]) -> Self {
        let (start, rest) = key.split_at(key.len().min(Self::MAX_BYTES));
        let ellipsis = if rest.is_empty() { "" } else { "..." };
        Self(format!("\"{}\"{ellipsis}", start.escape_ascii()).into())
    }
}

impl fmt::Display for ShownKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
