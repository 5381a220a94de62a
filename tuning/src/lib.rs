//! CPU discovery and thread placement.
//!
//! [`Cpus::discover`] asks the system what this process may use. [`Placement::plan`] turns the
//! answer into a place for each thread, and touches nothing.

#![forbid(unsafe_code)]

mod cpus;
mod placement;

pub use cpus::{Cpus, DiscoveryError};
pub use placement::{Pin, Placement};
