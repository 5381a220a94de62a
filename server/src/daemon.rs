//! The process as a service: `daemonize`, `pidfile` and systemd's notifications.

use crate::config::Config;

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {}

/// Comes before any thread is started.
pub fn begin(_: &Config) -> Result<(), DaemonError> {
    Ok(())
}

/// The node has taken all that can be refused, and its threads run.
pub fn note_started() {}

/// The node has loaded its data.
pub fn note_ready() {}

/// The process is about to exit.
pub fn end() {}
