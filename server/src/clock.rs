//! The wall clock. Deadlines inside the process use [`std::time::Instant`] instead.

use std::time::{Duration, SystemTime};

use slotwise_protocol::UnixMillis;

/// How far [`now`] may be behind the time.
pub const RESOLUTION: Duration = Duration::from_millis(1);

pub fn now() -> UnixMillis {
    UnixMillis(0) + since_epoch()
}

pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}
