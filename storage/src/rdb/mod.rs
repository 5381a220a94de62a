//! Redis's RDB format: snapshot files, and the payloads of DUMP and RESTORE.
//!
//! ```text
//! file      "REDIS0009"  aux field…  library…  ( select  entry… )…  end  checksum
//! entry     [ expiry ]  type  key  value
//! payload   type  value  version  checksum
//! value     string  |  count  part…  |  container  |  stream
//! ```
//!
//! A file is written by [`header_for`] and [`libraries()`], then [`select`] and [`entry`], then
//! [`end`]. A database may be selected any number of times, so chunks that several threads wrote can
//! follow in any order if each starts with its own `select`. A [`Decoder`] reads a file as its bytes
//! arrive.
//!
//! Collections are written in the plain layouts of version 9, and read in all that they ever had.
//! Streams and libraries take version 10.

#![forbid(unsafe_code)]

mod builder;
mod checksum;
pub(crate) mod commands;
mod container;
mod decoded;
mod decoder;
mod encoder;
mod error;
mod format;
mod libraries;
mod lzf;
mod metadata;
mod part;
mod payload;
mod reader;
mod record;
mod stream;
mod string;
mod value;

pub use checksum::Checksum;
pub use container::Container;
pub use decoded::{Decoded, DecodedEntry};
pub use decoder::{Decoder, Event, Step};
pub(crate) use encoder::PartialEntry;
pub use encoder::{Holdings, end, entry, header_for, select};
pub use error::{Cause, DecodeError, Malformed, PayloadError, ShownKey};
pub use format::Unsupported;
pub use libraries::{LibrariesError, dump_libraries, libraries, restore_libraries};
pub use metadata::{Metadata, ReplicationPosition};
pub use payload::{dump, has_containers, portable, restore};
pub(crate) use stream::{stream_entry_bytes, stream_node_bytes};
pub use string::Compression;
