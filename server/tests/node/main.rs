//! The `slotwise` binary as its users meet it: over sockets, and beside Redis and Valkey.

mod access;
mod administration;
mod applications;
mod atomicity;
mod blocking;
mod chaos;
mod cluster;
mod configuration;
mod connections;
mod departures;
mod diagnostics;
mod differential;
mod durability;
mod endurance;
mod eviction;
mod expiry;
mod hostile_input;
mod onlookers;
mod operations;
mod protocol;
mod replication;
mod scripts;
mod startup;
pub mod support;
mod transports;
