//! The load generator against real servers, and against a mock for what they never do;
//! and the harnesses, with Redis or Valkey as every server.

mod command_line;
mod faults;
mod harness;
mod mixes;
mod mock;
mod peer;
mod servers;

use slotwise_bench::{Length, Load};

const REQUESTS: u64 = 1001;

/// A short load whose numbers divide unevenly among threads and batches.
fn small_load() -> Load {
    let length = Length::Requests(REQUESTS);
    Load { threads: 2, connections: 3, pipeline: 8, keys: 501, length, ..Load::default() }
}
