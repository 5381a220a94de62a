//! MEMORY, but for USAGE.

use slotwise_commands::CommandError;
use slotwise_protocol::Reply;

use crate::diagnostics::{Detail, MemoryFacts, allocator, ratio};
use crate::report::human_bytes;
use crate::worker::commands::info::answer_from_facts;
use crate::worker::commands::{Answer, Invocation, Served};

/// The threads' stacks, rings and buffers come to about this, so less is worth no remark.
const NOTABLE_BYTES: usize = 64 << 20;

pub fn stats(call: &mut Invocation<'_>) -> Served {
    answer_from_facts(call, Some(Detail::Counters), |subject, reply| {
        let (memory, keys) =
            (MemoryFacts::of(subject.node, subject.facts), subject.facts.shards.keys());
        let sizes = [
            ("peak.allocated", memory.peak),
            ("total.allocated", memory.used()),
            ("replication.backlog", memory.backlog),
            ("clients.slaves", memory.replicas),
            ("clients.normal", memory.clients),
            ("lua.caches", memory.scripts),
            ("functions.caches", memory.functions),
            ("overhead.total", memory.overhead()),
            ("keys.count", keys),
            ("keys.bytes-per-key", memory.used().checked_div(keys).unwrap_or(0)),
            ("dataset.bytes", memory.dataset),
            ("allocator.allocated", memory.pages.live_bytes),
            ("allocator.active", memory.pages.held_bytes),
            ("allocator-fragmentation.bytes", memory.free_cells()),
        ];
        let ratios = [
            ("dataset.percentage", ratio(memory.dataset, memory.used()) * 100.0),
            ("peak.percentage", ratio(memory.used(), memory.peak) * 100.0),
            (
                "allocator-fragmentation.ratio",
                ratio(memory.pages.held_bytes, memory.pages.live_bytes),
            ),
        ];
        let fragmentation = memory.fragmentation();
        reply.map(sizes.len() + ratios.len() + fragmentation.map_or(0, |_| 2));
        for (name, size) in sizes {
            reply.bulk(name);
            reply.integer(size);
        }
        for (name, ratio) in ratios {
            reply.bulk(name);
            reply.double(ratio);
        }
        if let Some((ratio, bytes)) = fragmentation {
            reply.bulk("fragmentation");
            reply.double(ratio);
            reply.bulk("fragmentation.bytes");
            reply.integer(bytes);
        }
    })
}

pub fn doctor(call: &mut Invocation<'_>) -> Served {
    answer_from_facts(call, Some(Detail::Counters), |subject, reply| {
        reply.text(diagnosis(&MemoryFacts::of(subject.node, subject.facts)));
    })
}

pub fn malloc_stats(reply: &mut Reply<'_>) -> Served {
    reply.text(allocator::statistics().map_err(CommandError::other)?);
    Ok(Answer::Written)
}

/// Each thread has a heap of its own.
pub fn purge(call: &Invocation<'_>) -> Served {
    let (node, ticket) = (call.node, call.ticket);
    let conclude = move |_| {
        node.journal.run(move |_| {
            allocator::purge();
            ticket.answer(node, |reply| reply.ok());
        });
    };
    node.visit_all(|_| allocator::purge(), conclude);
    Ok(Answer::Pending)
}

fn diagnosis(memory: &MemoryFacts) -> String {
    let (used, lua) = (memory.used(), memory.lua.scripts + memory.lua.functions);
    let unexplained = memory.resident.unwrap_or(0).saturating_sub(used + lua + memory.free_cells());
    let suspects = [
        (
            memory.peak - used,
            "less is in use than at the peak. The host needs room for that to recur.",
        ),
        (
            memory.free_cells(),
            "lie in free cells. New keys fill them, and the workers compact the rest.",
        ),
        (unexplained, "are resident without being in use. MEMORY PURGE gives back what it can."),
        (
            memory.clients,
            "wait in clients' buffers. CLIENT LIST shows whose, and client-output-buffer-limit bounds them.",
        ),
        (memory.replicas, "wait to be sent to a replica that is behind."),
        (
            memory.scripts + lua,
            "go to Lua. SCRIPT FLUSH frees cached scripts; pass what varies as arguments.",
        ),
    ];
    let notable = suspects.into_iter().filter(|(bytes, _)| *bytes > NOTABLE_BYTES.max(used / 4));
    let remarks: String =
        notable.map(|(bytes, text)| format!("{} {text}\n", human_bytes(bytes))).collect();
    let remarks = if remarks.is_empty() { "Nothing is amiss.\n" } else { &remarks };
    format!("{} are in use.\n{remarks}", human_bytes(used))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_doctor_remarks_only_on_what_is_large_beside_the_whole() {
        let healthy = MemoryFacts { dataset: 1 << 30, peak: 1100 << 20, ..MemoryFacts::default() };
        assert_eq!(diagnosis(&healthy), "1.00G are in use.\nNothing is amiss.\n");
        let bloated = diagnosis(&MemoryFacts { resident: Some(3 << 30), ..healthy });
        assert!(bloated.contains("2.00G are resident without being in use"), "{bloated}");
        assert_eq!(bloated.lines().count(), 2);
    }
}
