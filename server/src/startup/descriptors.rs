//! The limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// For listeners, files, bus links and replicas.
const RESERVED: usize = 96;
/// A worker's ring and doorbell, and those of its executor.
const PER_WORKER: usize = 8;

/// Raises the limit as far as allowed, and returns how many of `clients` then fit.
pub fn make_room_for_clients(clients: usize, workers: usize) -> usize {
    let reserved = RESERVED + workers * PER_WORKER;
    let (wanted, limit) = ((clients + reserved) as u64, getrlimit(Resource::Nofile));
    // All of the hard limit, since a large cluster needs two links for each of its nodes.
    let hard = limit.maximum.unwrap_or(wanted);
    for count in [hard.max(wanted), hard] {
        if setrlimit(Resource::Nofile, Rlimit { current: Some(count), maximum: Some(count) })
            .is_ok()
        {
            break;
        }
    }
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(wanted) as usize;
    clients.min(allowed.saturating_sub(reserved).max(1))
}
