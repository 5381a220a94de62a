//! The RDB codec, through its public interface.

mod collections;
mod contents;
mod files;
mod layouts;
mod libraries;
mod payloads;
mod properties;
mod snapshot;
mod steps;
mod streams;
