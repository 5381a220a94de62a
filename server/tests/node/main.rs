//! The `slotwise` binary as its users meet it: over sockets, and beside Redis and Valkey.

mod smoke;
pub mod support;
