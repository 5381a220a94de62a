//! When an acknowledged write may be lost. Only a crash, a pause or a partition of a master opens a
//! window, and only for the writes that this master acknowledged.

use std::ops::Range;
use std::time::Duration;

use super::ledger::{Copies, Write};

/// How far replication, or a node's timers, may be behind on a busy host.
const SLACK: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Window {
    master: usize,
    span: Range<Duration>,
    /// A write that WAIT found on this many replicas is safe even here.
    safe: Copies,
}

impl Window {
    /// The best replica takes over, so one copy is enough.
    pub fn crash(master: usize, dying: Range<Duration>) -> Self {
        Self { safe: Copies::Some, ..Self::new(master, dying) }
    }

    /// For a master that is paused, or cut off from a majority but not from all of its side. It
    /// takes writes until it hears that it has been replaced, which any replica may have done.
    pub fn absence(master: usize, from: Duration) -> Self {
        Self::new(master, from..Duration::MAX)
    }

    /// A master in a minority stops as soon as it notices. Once the network is mended, it may serve
    /// again just before its replica wins.
    pub fn minority(
        master: usize,
        cutting: Range<Duration>,
        mended_at: Duration,
        time_to_notice: Duration,
    ) -> [Self; 2] {
        let stopped_at = cutting.end + time_to_notice + SLACK;
        let back = Self { master, span: mended_at..Duration::MAX, safe: Copies::All };
        [Self::new(master, cutting.start..stopped_at), back]
    }

    fn new(master: usize, span: Range<Duration>) -> Self {
        Self { master, span: span.start.saturating_sub(SLACK)..span.end, safe: Copies::All }
    }

    /// Drops what comes before its last safe write. The stream is in order, so WAIT confirms all
    /// that the master had acknowledged by then, to any client.
    pub fn narrowed(&self, writes: &[Write]) -> Self {
        let safe = writes.iter().filter(|write| self.spans(write) && self.is_safe(write));
        let start = safe.map(|write| write.sent).fold(self.span.start, Duration::max);
        Self { span: start..self.span.end, ..*self }
    }

    pub fn excuses(&self, write: &Write) -> bool {
        self.spans(write) && !self.is_safe(write)
    }

    fn spans(&self, write: &Write) -> bool {
        write.node == self.master && write.answered >= self.span.start && write.sent < self.span.end
    }

    fn is_safe(&self, write: &Write) -> bool {
        write.copies().is_some_and(|copies| copies >= self.safe)
    }
}
