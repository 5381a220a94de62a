//! Commands that tell how the node is doing: LATENCY, MEMORY, MODULE and LOLWUT.

use slotwise_protocol::{REDIS_VERSION, Reply, Slot};

use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Call, CommandError, NodeCommand, Outcome, Spec, object};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiagnosticsCommand {
    LatencyDoctor,
    LatencyGraph,
    LatencyHistogram,
    LatencyHistory,
    LatencyLatest,
    LatencyReset,
    MemoryDoctor,
    MemoryMallocStats,
    MemoryPurge,
    MemoryStats,
    SlotStats,
}

pub(super) const COMMANDS: &[Spec] = &[
    container("latency", LATENCY).about("Tells how long things take.").since("2.8.13"),
    container("memory", MEMORY).about("Tells where the memory goes.").since("4.0.0"),
    container("module", MODULE).about("Is about modules, of which there are none.").since("4.0.0"),
    LOLWUT,
];

const LATENCY: &[Spec] = &[
    latency("latency|doctor", Exactly(2), DiagnosticsCommand::LatencyDoctor)
        .about("Sums up the spikes in words."),
    latency("latency|graph", Exactly(3), DiagnosticsCommand::LatencyGraph)
        .usage("<event>")
        .about("Draws the spikes of an event."),
    latency("latency|histogram", AtLeast(2), DiagnosticsCommand::LatencyHistogram)
        .usage("[<command> [<command> ...]]")
        .about("Counts the calls of some commands, or of all, by how long they took.")
        .since("7.0.0")
        .complexity("O(N) for N commands that have been called"),
    latency("latency|history", Exactly(3), DiagnosticsCommand::LatencyHistory)
        .usage("<event>")
        .about("Lists the spikes of an event."),
    latency("latency|latest", Exactly(2), DiagnosticsCommand::LatencyLatest)
        .about("Gives the latest and the worst spike of each event."),
    latency("latency|reset", AtLeast(2), DiagnosticsCommand::LatencyReset)
        .usage("[<event> [<event> ...]]")
        .about("Forgets the spikes of some events, or of all.")
        .tips(&[Tip::TO_ALL_NODES, Tip::TAKE_SUM]),
    help::subcommand("latency|help").since("2.8.13").complexity("O(1)"),
];

const MEMORY: &[Spec] = &[
    memory("memory|doctor", DiagnosticsCommand::MemoryDoctor)
        .about("Says in words whether memory is being wasted."),
    memory("memory|malloc-stats", DiagnosticsCommand::MemoryMallocStats)
        .about("Shows the allocator's own figures.")
        .complexity("O(1)"),
    memory("memory|purge", DiagnosticsCommand::MemoryPurge)
        .about("Has the allocator give its free memory back to the kernel.")
        .complexity("O(N) for N pages of the allocator")
        .tips(&[Tip::TO_ALL_SHARDS, Tip::ALL_MUST_SUCCEED]),
    memory("memory|stats", DiagnosticsCommand::MemoryStats).about("Breaks the used memory down."),
    object::MEMORY_USAGE,
    help::subcommand("memory|help").since("4.0.0").complexity("O(1)"),
];

const MODULE: &[Spec] = &[
    Spec::new("module|list", Exactly(2), OnKeys(list_modules))
        .about("Lists the loaded modules, which are none.")
        .flagged(flags!(ADMIN | NOSCRIPT))
        .tips(&[Tip::ORDER_VARIES])
        .since("4.0.0")
        .complexity("O(1)"),
    module_change("module|load", AtLeast(3)).usage("<path> [<arg> [<arg> ...]]"),
    module_change("module|loadex", AtLeast(3)).usage("<path> [<arg> [<arg> ...]]").since("7.0.0"),
    module_change("module|unload", Exactly(3)).usage("<name>"),
    help::subcommand("module|help").since("5.0.0").complexity("O(1)"),
];

/// Valkey's. Redis 7.2 lacks it.
pub(super) const SLOT_STATS: Spec =
    spec("cluster|slot-stats", AtLeast(4), DiagnosticsCommand::SlotStats)
        .usage(
            "(SLOTSRANGE <first:int> <last:int> | ORDERBY <metric> [LIMIT <limit:int>] \
             [ASC | DESC])",
        )
        .about("Tells how many keys and how much work each of this shard's slots has.")
        .flagged(flags!(LOADING | STALE))
        .tips(&[Tip::OUTPUT_VARIES, Tip::TO_ALL_SHARDS])
        .since("8.0.0")
        .complexity("O(N) for a range of N slots, and O(N log N) to order all N");

const LOLWUT: Spec = Spec::new("lolwut", AtLeast(1), OnKeys(draw_slots))
    .usage("[VERSION <version:int>]")
    .about("Draws a sentence with each word where its slot lies.")
    .flagged(flags!(READONLY | FAST))
    .since("5.0.0")
    .complexity("O(1)");

const fn container(name: &'static str, subcommands: &'static [Spec]) -> Spec {
    help::container(name, subcommands).complexity("That of the subcommand")
}

const fn spec(name: &'static str, arity: Arity, command: DiagnosticsCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Diagnostics(command)))
}

const fn latency(name: &'static str, arity: Arity, command: DiagnosticsCommand) -> Spec {
    spec(name, arity, command)
        .flagged(flags!(ADMIN | NOSCRIPT | LOADING | STALE))
        .tips(&[Tip::OUTPUT_VARIES, Tip::TO_ALL_NODES, Tip::SPECIAL_RESPONSE])
        .since("2.8.13")
        .complexity("O(1)")
}

const fn memory(name: &'static str, command: DiagnosticsCommand) -> Spec {
    spec(name, Exactly(2), command)
        .tips(&[Tip::OUTPUT_VARIES, Tip::TO_ALL_SHARDS, Tip::SPECIAL_RESPONSE])
        .since("4.0.0")
        .complexity("O(N) for N clients")
}

const fn module_change(name: &'static str, arity: Arity) -> Spec {
    Spec::new(name, arity, OnKeys(refuse_modules))
        .about("Is always refused.")
        .flagged(flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING))
        .since("4.0.0")
        .complexity("O(1)")
}

fn list_modules(_: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.array(0);
    Ok(())
}

fn refuse_modules(_: &mut Call<'_>, _: &mut Reply<'_>) -> Outcome {
    Err(CommandError::other("MODULE command not allowed. Slotwise cannot run modules."))
}

fn draw_slots(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    const WIDTH: usize = 64;
    if call.args.len() >= 3 && call.args.at(1).eq_ignore_ascii_case(b"version") {
        call.integer_at(2)?;
    }
    let line = |word: &str| {
        let column = Slot::of_key(word.as_bytes()).index() * WIDTH / Slot::COUNT;
        format!("{}{word}\n", ".".repeat(column))
    };
    let picture: String = "every key finds its own slot".split(' ').map(line).collect();
    reply.text(format!("{picture}\nSlotwise, answering as Redis ver. {REDIS_VERSION}\n"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::harness::Node;

    #[test]
    fn there_are_no_modules_and_none_can_be_loaded() {
        Node::new().check(
            "
            MODULE LIST        => []
            MODULE LOAD a.so   => ERR MODULE command not allowed. Slotwise cannot run modules.
            MODULE LOADEX a.so => ERR MODULE command not allowed. Slotwise cannot run modules.
            MODULE UNLOAD a    => ERR MODULE command not allowed. Slotwise cannot run modules.
            ",
        );
    }

    #[test]
    fn lolwut_places_words_by_their_slots() {
        let mut node = Node::new();
        // "key" is in slot 12539, which is 48 sixty-fourths of the way.
        let picture = node.run("LOLWUT VERSION 6");
        assert!(picture.contains(&format!("n{}key", ".".repeat(48))), "{picture}");
        node.check("LOLWUT VERSION x => ERR value is not an integer or out of range");
    }
}
