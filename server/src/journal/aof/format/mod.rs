//! The formats of the append-only file, free of I/O.
//!
//! A [`Manifest`] lists a base and the increments that follow it. The base is an RDB file, commands,
//! or the one followed by the other. An increment is commands in RESP, and annotations: lines that
//! start with `#`, which a reader may pass over.
//!
//! ```
//! use slotwise::aof::{IncrementReader, Manifest};
//!
//! let manifest = Manifest::parse(b"file appendonly.aof.1.incr.aof seq 1 type i\n")?;
//! assert_eq!(manifest.increments[0].name, b"appendonly.aof.1.incr.aof");
//!
//! let (mut reader, mut commands) = (IncrementReader::new(16), Vec::new());
//! reader.read(b"#TS:1\r\n*1\r\n$7\r\nFLUSHDB\r\n*2\r\n$3\r\nDE", &mut commands)?;
//! assert_eq!(commands, b"*1\r\n$7\r\nFLUSHDB\r\n");
//! assert!(reader.finish()?.is_torn);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod increment;
mod manifest;
#[cfg(test)]
mod tests;
mod transcript;

pub use self::increment::{Damage, DamageKind, Ending, IncrementReader};
pub use self::manifest::{Listing, Manifest, ManifestError};
pub(super) use self::transcript::Transcript;

/// Starts our one annotation: the offset in the replication stream that the file has reached.
const OFFSET_ANNOTATION: &[u8] = b"#OFFSET:";
