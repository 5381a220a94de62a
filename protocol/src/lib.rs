//! Redis's client protocol: requests, replies and hash slots.
//!
//! A server reads with [`request`] and answers with [`Reply`]. A client writes with
//! [`request::encode`] and reads with [`frame`].

#![forbid(unsafe_code)]

mod args;
pub mod double;
pub mod frame;
pub mod glob;
pub mod number;
mod reply;
pub mod request;
mod slot;
mod slot_set;
mod time;
pub mod words;

pub use args::{Args, OwnedArgs, Span};
pub use reply::{Protocol, Reply};
pub use slot::Slot;
pub use slot_set::SlotSet;
pub use time::UnixMillis;

/// The Redis whose replies we give.
pub const REDIS_VERSION: &str = "7.2.4";
