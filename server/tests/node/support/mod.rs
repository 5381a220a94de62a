//! Servers that end with the test, a client to question them, and ways to wait for them.

mod client;
mod cluster;
mod port;
mod process;
mod server;
mod value;

use std::thread;
use std::time::{Duration, Instant};

pub use client::{Client, encode};
pub use cluster::{Cluster, ClusterBuilder, NodeLine};
pub use port::Port;
pub use process::Process;
pub use rustix::process::Signal;
pub use server::{Kind, Server, ServerBuilder};
pub use value::Value;

/// How long anything may take. Only a failing test waits it out, so it allows for a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Waits for a condition. `what` completes "gave up waiting until".
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    eventually_some(what, || condition().then_some(()));
}

#[track_caller]
pub fn eventually_some<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(POLL_INTERVAL);
    }
}

/// The value of a `name:value` line, as in INFO, CLUSTER INFO and `/proc/PID/status`.
pub fn field<'a>(lines: &'a str, name: &str) -> Option<&'a str> {
    lines.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
}
