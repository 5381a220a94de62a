//! The sections about what the node holds.

use super::Subject;
use crate::diagnostics::{MemoryFacts, ratio};
use crate::report::Report;
use crate::{clock, process};

pub fn memory(&Subject { node, config, facts, .. }: &Subject<'_>, report: &mut Report) {
    let (memory, libraries) = (MemoryFacts::of(node, facts), node.programs.libraries());
    let MemoryFacts { lua, pages, .. } = memory;
    report.size("used_memory", memory.used());
    if let Some(bytes) = memory.resident {
        report.size("used_memory_rss", bytes);
    }
    report.size("used_memory_peak", memory.peak);
    report.percentage("used_memory_peak_perc", ratio(memory.used(), memory.peak));
    report.field("used_memory_overhead", memory.overhead());
    report.field("used_memory_dataset", memory.dataset);
    report.percentage("used_memory_dataset_perc", ratio(memory.dataset, memory.used()));
    report.field("allocator_allocated", pages.live_bytes);
    report.field("allocator_active", pages.held_bytes);
    report.size("total_system_memory", process::host_memory_bytes());
    report.size("used_memory_lua", lua.scripts);
    report.field("used_memory_vm_eval", lua.scripts);
    report.field("used_memory_scripts_eval", memory.scripts);
    report.field("number_of_cached_scripts", node.programs.cache_size().scripts);
    report.field("number_of_functions", libraries.function_count());
    report.field("number_of_libraries", libraries.library_count());
    report.field("used_memory_vm_functions", lua.functions);
    report.size("used_memory_vm_total", lua.scripts + lua.functions);
    report.field("used_memory_functions", memory.functions);
    report.size("used_memory_scripts", memory.scripts + memory.functions);
    report.size("maxmemory", config.maxmemory.unwrap_or(0));
    report.field("maxmemory_policy", config.maxmemory_policy.name());
    report.decimal("allocator_frag_ratio", ratio(pages.held_bytes, pages.live_bytes));
    report.field("allocator_frag_bytes", memory.free_cells());
    if let Some((ratio, bytes)) = memory.fragmentation() {
        report.decimal("mem_fragmentation_ratio", ratio);
        report.field("mem_fragmentation_bytes", bytes);
    }
    report.field("mem_not_counted_for_evict", memory.outside_the_limit());
    report.field("mem_replication_backlog", memory.backlog);
    report.field("mem_total_replication_buffers", memory.backlog + memory.replicas);
    report.field("mem_clients_slaves", memory.replicas);
    report.field("mem_clients_normal", memory.clients);
    report.field("mem_allocator", "mimalloc");
    report.field("lazyfree_pending_objects", facts.shards.values_to_free);
    report.field("lazyfreed_objects", facts.shards.stats.freed_lazily);
}

pub fn keyspace(Subject { facts, .. }: &Subject<'_>, report: &mut Report) {
    for (db, census) in &facts.shards.databases {
        let (keys, expires, ttl) =
            (census.keys, census.expiring, census.average_ttl_ms(clock::now()));
        report.field(
            format_args!("db{db}"),
            format_args!("keys={keys},expires={expires},avg_ttl={ttl}"),
        );
    }
}
