//! Where the memory goes.

use slotwise_scripting::Memory;
use slotwise_storage::PageUsage;

use super::Facts;
use crate::node::Node;
use crate::process;

/// In bytes.
#[derive(Clone, Copy, Default)]
pub struct MemoryFacts {
    pub dataset: usize,
    pub clients: usize,
    pub backlog: usize,
    pub replicas: usize,
    /// The sources of cached scripts and of libraries.
    pub scripts: usize,
    pub functions: usize,
    /// The Lua states, which as in Redis are no part of [`used`](Self::used).
    pub lua: Memory,
    pub pages: PageUsage,
    pub peak: usize,
    pub resident: Option<usize>,
}

impl MemoryFacts {
    pub fn of(node: &Node, Facts { shards, workers, journal }: &Facts) -> Self {
        let memory = Self {
            dataset: shards.used_bytes,
            clients: workers.buffer_bytes,
            backlog: journal.backlog_bytes,
            replicas: journal.replica_bytes,
            scripts: node.programs.cache_size().bytes,
            functions: node.programs.libraries().bytes(),
            lua: workers.lua,
            pages: shards.pages,
            peak: 0,
            resident: process::resident_bytes(),
        };
        Self { peak: node.diagnostics.note_used_memory(memory.used()), ..memory }
    }

    pub fn used(&self) -> usize {
        self.dataset + self.overhead()
    }

    pub fn overhead(&self) -> usize {
        self.backlog + self.outside_the_limit()
    }

    /// What `maxmemory` does not count.
    pub fn outside_the_limit(&self) -> usize {
        self.clients + self.replicas + self.scripts + self.functions
    }

    pub fn free_cells(&self) -> usize {
        self.pages.held_bytes - self.pages.live_bytes
    }

    /// What is resident over what is used, as a ratio and as a difference.
    pub fn fragmentation(&self) -> Option<(f64, isize)> {
        let (resident, used) = (self.resident?, self.used());
        Some((ratio(resident, used), resident.cast_signed() - used.cast_signed()))
    }
}

/// Zero if there is no whole.
pub fn ratio(part: usize, whole: usize) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}
