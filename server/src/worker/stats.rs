//! Keeps a worker's [`Stats`], and takes readings of the worker for those who watch it.

use std::time::{Duration, Instant};

use super::Worker;
use super::execution::NotYet;
use crate::clock;
use crate::diagnostics::{Detail, LatencyEvent, ShardFacts, WorkerFacts};
pub use crate::diagnostics::{Stats, Verdict};
use crate::node::{ClientKind, ShardSet, WorkerId};

impl Worker {
    /// Charges the time that `work` takes to the commands that it runs.
    #[inline(always)]
    pub(super) fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let started = Instant::now();
        self.stats.begin_group();
        let result = work(self);
        let time = self.stats.unaccounted(started.elapsed());
        self.note_work(LatencyEvent::FastCommand, time);
        self.stats.share_out(time);
        result
    }

    /// What follows every reading of the clock.
    ///
    /// The ledger hears of a change when its locks are released. So if this work has freed memory,
    /// the peak from before is still there to be seen.
    #[inline]
    pub(super) fn note_work(&mut self, event: LatencyEvent, time: Duration) {
        self.stats.tracks_latency = self.config().latency_tracking;
        self.node.diagnostics.note_used_memory(self.node.shards.ledger.used_bytes());
        if self.config().latency_monitor_threshold.is_some_and(|threshold| time >= threshold) {
            self.note_spike(event, time);
        }
    }

    #[cold]
    fn note_spike(&self, event: LatencyEvent, time: Duration) {
        self.node.diagnostics.latency.lock().add(event, clock::since_epoch().as_secs(), time);
    }

    /// Reads every worker, and this one at once, before it counts the command that is asking.
    pub(super) fn read_workers<T: Send + 'static>(
        &self,
        read: impl Fn(&Self) -> T + Send + Sync + 'static,
        then: impl FnOnce(Vec<T>) + Send + 'static,
    ) {
        let (id, own) = (self.id, read(self));
        self.node.visit_all(
            move |worker| (worker.id != id).then(|| read(worker)),
            move |others| then(others.into_iter().flatten().chain([own]).collect()),
        );
    }

    pub fn facts(&self, detail: Detail) -> WorkerFacts {
        let mut facts = WorkerFacts {
            stats: self.stats.copy(detail),
            blocked_clients: self.parked.unannounced_clients(),
            timed_clients: self.blocking.timed_clients(),
            lua: self.scripts.engine.memory(),
            ..WorkerFacts::default()
        };
        for (_, connection) in self.connections.iter() {
            let (input, output) = (connection.backlog.capacity(), connection.unsent_bytes());
            facts.blocked_clients += usize::from(connection.is_blocked());
            facts.pubsub_clients += usize::from(connection.kind() == ClientKind::PubSub);
            facts.buffer_bytes += input + output;
            facts.largest_input_bytes = facts.largest_input_bytes.max(input);
            facts.largest_output_bytes = facts.largest_output_bytes.max(output);
        }
        facts
    }

    /// `None` while something slow holds the shard.
    pub fn own_shard_facts(&mut self) -> Option<ShardFacts> {
        self.shard_facts(self.id).ok()
    }

    /// It holds that shard alone, and for an instant.
    pub(super) fn shard_facts(&mut self, id: WorkerId) -> Result<ShardFacts, NotYet> {
        let read = |worker: &mut Self| ShardFacts::of(worker.executor.partition(id));
        self.with_locks(&ShardSet::from_iter([id]), read)
    }
}
