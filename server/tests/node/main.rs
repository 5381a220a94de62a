//! The `slotwise` binary as its users meet it: over sockets, and beside Redis and Valkey.

mod administration;
mod atomicity;
mod blocking;
mod cluster;
mod connections;
mod departures;
mod differential;
mod endurance;
mod expiry;
mod onlookers;
mod protocol;
mod replication;
mod startup;
pub mod support;
