//! Finding the other nodes, keeping in touch with them, and noticing when they are gone.

mod bans;
mod extensions;
mod failure;
mod gossip;
mod handshake;
mod heartbeat;
mod links;
mod refusal;
mod roll_call;
mod vigil;

pub use bans::Bans;
pub use extensions::Dialect;
pub use handshake::{Handshakes, Origin};
pub use heartbeat::{PingSerial, Pings};
pub use links::{Link, Links};
pub use roll_call::RollCall;
