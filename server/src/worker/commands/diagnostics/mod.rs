//! Commands that tell how the node is doing.

mod latency;
mod memory;
mod slots;

use slotwise_commands::DiagnosticsCommand;
use slotwise_protocol::Reply;

use super::{Invocation, Served};

pub fn serve(
    command: DiagnosticsCommand,
    call: &mut Invocation<'_>,
    reply: &mut Reply<'_>,
) -> Served {
    match command {
        DiagnosticsCommand::LatencyDoctor => latency::doctor(call, reply),
        DiagnosticsCommand::LatencyGraph => latency::graph(call, reply),
        DiagnosticsCommand::LatencyHistogram => latency::histogram(call),
        DiagnosticsCommand::LatencyHistory => latency::history(call, reply),
        DiagnosticsCommand::LatencyLatest => latency::latest(call, reply),
        DiagnosticsCommand::LatencyReset => latency::reset(call, reply),
        DiagnosticsCommand::MemoryDoctor => memory::doctor(call),
        DiagnosticsCommand::MemoryMallocStats => memory::malloc_stats(reply),
        DiagnosticsCommand::MemoryPurge => memory::purge(call),
        DiagnosticsCommand::MemoryStats => memory::stats(call),
        DiagnosticsCommand::SlotStats => slots::stats(call),
    }
}
