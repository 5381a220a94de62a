//! What the node tells those who watch it. INFO, MEMORY STATS and the metrics all read [`Facts`].

pub mod allocator;
mod facts;
mod latency;
mod memory;
mod metrics;
mod stats;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

pub use self::facts::{Facts, JournalFacts, ShardFacts, WorkerFacts};
pub use self::latency::{Latencies, LatencyEvent, LatencyMonitor, Spikes};
pub use self::memory::{MemoryFacts, ratio};
pub use self::metrics::MetricsEndpoint;
pub use self::stats::{Detail, SlotLoad, Stats, Verdict};

/// What the threads share of it.
#[derive(Default)]
pub struct Diagnostics {
    pub latency: Mutex<LatencyMonitor>,
    peak: Peak,
}

/// On a cache line of its own, which is written only while the node is larger than ever.
#[derive(Default)]
#[repr(align(128))]
struct Peak(AtomicUsize);

impl Diagnostics {
    /// Returns the most memory that has been seen in use.
    #[inline]
    pub fn note_used_memory(&self, bytes: usize) -> usize {
        match self.peak.0.load(Relaxed) {
            peak if peak >= bytes => peak,
            _ => self.peak.0.fetch_max(bytes, Relaxed).max(bytes),
        }
    }
}
