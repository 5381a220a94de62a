//! Readings of the node's parts. Each is taken where its part lives, and they are added up anywhere.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use slotwise_scripting::Memory;
use slotwise_storage::{Census, DbIndex, PageUsage, ShardStats};

use super::Stats;
use crate::journal::Journal;
use crate::node::Partition;
use crate::report::Report;

/// Of the whole node. The parts are read one after the other, so they are not of one instant.
#[derive(Default)]
pub struct Facts {
    pub shards: ShardFacts,
    pub workers: WorkerFacts,
    pub journal: JournalFacts,
}

#[derive(Default)]
pub struct ShardFacts {
    pub stats: ShardStats,
    pub used_bytes: usize,
    pub pages: PageUsage,
    pub values_to_free: usize,
    pub blocking_keys: usize,
    pub cached_copies: usize,
    pub databases: BTreeMap<DbIndex, Census>,
}

#[derive(Default)]
pub struct WorkerFacts {
    pub stats: Stats,
    pub blocked_clients: usize,
    pub timed_clients: usize,
    pub pubsub_clients: usize,
    pub buffer_bytes: usize,
    pub largest_input_bytes: usize,
    pub largest_output_bytes: usize,
    pub lua: Memory,
}

#[derive(Clone, Default)]
pub struct JournalFacts {
    pub backlog_bytes: usize,
    pub replica_bytes: usize,
    /// Its fields of INFO's Persistence and Replication.
    pub report: Report,
}

impl ShardFacts {
    pub fn of(Partition { shard, blocked, cached, .. }: &Partition) -> Self {
        Self {
            stats: shard.stats,
            used_bytes: shard.used_bytes(),
            pages: shard.page_usage(),
            values_to_free: shard.values_to_free(),
            blocking_keys: blocked.key_count(),
            cached_copies: cached.copies(),
            databases: shard.censuses().collect(),
        }
    }

    pub fn keys(&self) -> usize {
        self.databases.values().map(|census| census.keys).sum()
    }
}

impl JournalFacts {
    pub fn of(journal: &Journal) -> Self {
        let ((backlog_bytes, replica_bytes), mut report) =
            (journal.buffer_bytes(), Report::default());
        journal.report_persistence(&mut report);
        journal.report_replication(&mut report);
        Self { backlog_bytes, replica_bytes, report }
    }
}

impl AddAssign<&Self> for ShardFacts {
    fn add_assign(&mut self, other: &Self) {
        self.stats += other.stats;
        self.used_bytes += other.used_bytes;
        self.pages += other.pages;
        self.values_to_free += other.values_to_free;
        self.blocking_keys += other.blocking_keys;
        self.cached_copies += other.cached_copies;
        for (&db, &theirs) in &other.databases {
            let ours = self.databases.entry(db).or_default();
            *ours = [*ours, theirs].into_iter().sum();
        }
    }
}

impl AddAssign<&Self> for WorkerFacts {
    fn add_assign(&mut self, other: &Self) {
        self.stats += &other.stats;
        self.blocked_clients += other.blocked_clients;
        self.timed_clients += other.timed_clients;
        self.pubsub_clients += other.pubsub_clients;
        self.buffer_bytes += other.buffer_bytes;
        self.largest_input_bytes = self.largest_input_bytes.max(other.largest_input_bytes);
        self.largest_output_bytes = self.largest_output_bytes.max(other.largest_output_bytes);
        self.lua.scripts += other.lua.scripts;
        self.lua.functions += other.lua.functions;
    }
}
