//! The RDB codec, through its public interface.

mod files;
mod payloads;
mod properties;
mod snapshot;
