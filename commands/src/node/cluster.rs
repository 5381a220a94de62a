//! CLUSTER. The bus answers all but the subcommands about keys, which are handled here.

use slotwise_protocol::{Reply, Slot};

use super::diagnostics::SLOT_STATS;
use crate::Action::{OnKeys, OnKeyspace};
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Call, CommandError, Flags, NodeCommand, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[help::container("cluster", SUBCOMMANDS)
    .about("Inspects and changes the cluster.")
    .since("3.0.0")
    .complexity("That of the subcommand")];

const SUBCOMMANDS: &[Spec] = &[
    change("cluster|addslots", AtLeast(3))
        .usage("<slot:int> [<slot:int> ...]")
        .about("Claims slots that have no owner.")
        .since("3.0.0")
        .complexity("O(N) for N slots"),
    change("cluster|addslotsrange", AtLeast(4))
        .usage("<first:int> <last:int> [<first:int> <last:int> ...]")
        .about("Claims ranges of slots that have no owner.")
        .since("7.0.0")
        .complexity("O(N) for N slots"),
    change("cluster|bumpepoch", Exactly(2))
        .about("Takes the highest config epoch without an election.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes")
        .tips(&[Tip::OUTPUT_VARIES]),
    change("cluster|cancelslotmigrations", Exactly(2))
        .about("Cancels this node's atomic migrations to other nodes.")
        .since("7.2.0")
        .complexity("O(N) for N migrations"),
    report("cluster|count-failure-reports", Exactly(3))
        .usage("<node-id>")
        .about("Counts the masters that suspect a node.")
        .since("3.0.0")
        .complexity("O(N) for N reports")
        .flagged(Flags::ADMIN),
    Spec::new("cluster|countkeysinslot", Exactly(3), OnKeyspace(count_keys_in_slot))
        .usage("<slot:int>")
        .about("Counts this node's keys in a slot.")
        .since("3.0.0")
        .complexity("O(1)")
        .flagged(Flags::STALE),
    change("cluster|delslots", AtLeast(3))
        .usage("<slot:int> [<slot:int> ...]")
        .about("Forgets who owns slots.")
        .since("3.0.0")
        .complexity("O(N) for N slots"),
    change("cluster|delslotsrange", AtLeast(4))
        .usage("<first:int> <last:int> [<first:int> <last:int> ...]")
        .about("Forgets who owns ranges of slots.")
        .since("7.0.0")
        .complexity("O(N) for N slots"),
    change("cluster|failover", AtLeast(2))
        .usage("[FORCE | TAKEOVER]")
        .about("Has this replica take its master's place.")
        .since("3.0.0")
        .complexity("O(1)"),
    change("cluster|flushslots", Exactly(2))
        .about("Gives up all of this node's slots.")
        .since("3.0.0")
        .complexity("O(N) for N slots"),
    change("cluster|forget", Exactly(3))
        .usage("<node-id>")
        .about("Drops a node, and ignores gossip about it for a minute.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes"),
    Spec::new("cluster|getkeysinslot", Exactly(4), OnKeyspace(get_keys_in_slot))
        .usage("<slot:int> <count:int>")
        .about("Lists some of this node's keys in a slot.")
        .since("3.0.0")
        .complexity("O(N) for N keys returned")
        .flagged(Flags::STALE)
        .tips(&[Tip::OUTPUT_VARIES]),
    change("cluster|getslotmigrations", Exactly(2))
        .about("Lists this node's running and recent atomic migrations, newest first.")
        .since("7.2.0")
        .complexity("O(N) for N migrations")
        .tips(&[Tip::OUTPUT_VARIES]),
    change("cluster|importslots", AtLeast(4))
        .usage("(BEGIN | CLEAR | CONFIRM) <name> [<source-id> <first:int> <last:int> [<first:int> <last:int> ...]]")
        .about("Takes a step of an atomic migration, on the link from its source.")
        .since("7.2.0")
        .complexity("O(N) for N slots")
        .flagged(Flags::NO_MULTI)
        .internal(),
    report("cluster|info", Exactly(2))
        .about("Sums up the cluster's state and the bus's traffic.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes"),
    Spec::new("cluster|keyslot", Exactly(3), OnKeys(key_slot))
        .usage("<key>")
        .about("Works out a key's slot.")
        .since("3.0.0")
        .complexity("O(N) for a key of N bytes")
        .flagged(Flags::STALE),
    report("cluster|links", Exactly(2))
        .about("Describes this node's connections on the bus.")
        .since("7.0.0")
        .complexity("O(N) for N known nodes"),
    change("cluster|meet", AtLeast(4))
        .usage("<ip> <port:int> [<bus-port:int>]")
        .about("Introduces this node to another.")
        .since("3.0.0")
        .complexity("O(1)"),
    change("cluster|migrateslots", AtLeast(4))
        .usage("SLOTSRANGE <first:int> <last:int> [<first:int> <last:int> ...] NODE <node-id>")
        .about("Starts to move slots to another Slotwise master atomically, with their keys.")
        .since("7.2.0")
        .complexity("O(N) for N slots. The keys move in the background"),
    on_bus("cluster|myid", Exactly(2))
        .about("Shows this node's ID.")
        .since("3.0.0")
        .complexity("O(1)"),
    report("cluster|myshardid", Exactly(2))
        .about("Shows the ID that a master and its replicas share.")
        .since("7.2.0")
        .complexity("O(1)"),
    report("cluster|nodes", Exactly(2))
        .about("Describes every known node, one to a line.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes"),
    report("cluster|replicas", Exactly(3))
        .usage("<node-id>")
        .about("Describes a master's replicas.")
        .since("5.0.0")
        .complexity("O(N) for N known nodes")
        .flagged(Flags::ADMIN),
    change("cluster|replicate", Exactly(3))
        .usage("<node-id>")
        .about("Makes this node a replica of a master.")
        .since("3.0.0")
        .complexity("O(1)"),
    on_bus("cluster|reset", AtLeast(2))
        .usage("[SOFT | HARD]")
        .about("Leaves the cluster. HARD also takes a new ID and clears the epochs.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes")
        .flagged(flags!(ADMIN | NOSCRIPT)),
    change("cluster|saveconfig", Exactly(2))
        .about("Writes nodes.conf now.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes"),
    change("cluster|set-config-epoch", Exactly(3))
        .usage("<epoch:int>")
        .about("Gives a new node its first config epoch.")
        .since("3.0.0")
        .complexity("O(1)"),
    change("cluster|setslot", AtLeast(4))
        .usage("<slot:int> (IMPORTING <node-id> | MIGRATING <node-id> | NODE <node-id> | STABLE)")
        .about("Starts, completes or abandons the move of a slot.")
        .since("3.0.0")
        .complexity("O(1)"),
    report("cluster|shards", Exactly(2))
        .about("Lists each shard's slots and nodes.")
        .since("7.0.0")
        .complexity("O(N) for N known nodes")
        .flagged(Flags::LOADING),
    report("cluster|slaves", Exactly(3))
        .usage("<node-id>")
        .about("An older name for REPLICAS.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes")
        .deprecated("5.0.0", "`CLUSTER REPLICAS`")
        .flagged(Flags::ADMIN),
    SLOT_STATS,
    report("cluster|slots", Exactly(2))
        .about("Lists each range of slots with the nodes that serve it.")
        .since("3.0.0")
        .complexity("O(N) for N known nodes")
        .deprecated("7.0.0", "`CLUSTER SHARDS`")
        .flagged(Flags::LOADING),
    Spec { action: OnKeys(cluster_help), ..help::subcommand("cluster|help") }
        .since("5.0.0")
        .complexity("O(1)"),
];

const fn on_bus(name: &'static str, arity: Arity) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Cluster)).flagged(Flags::STALE)
}

const fn report(name: &'static str, arity: Arity) -> Spec {
    on_bus(name, arity).tips(&[Tip::OUTPUT_VARIES])
}

const fn change(name: &'static str, arity: Arity) -> Spec {
    on_bus(name, arity).flagged(flags!(ADMIN | NO_ASYNC_LOADING))
}

fn key_slot(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    require_cluster(call)?;
    reply.integer(Slot::of_key(call.args.at(2)).number());
    Ok(())
}

fn count_keys_in_slot(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    require_cluster(call)?;
    let slot = Slot::new(call.integer_at(2)?).ok_or(CommandError::other("Invalid slot"))?;
    reply.integer(call.keyspace.key_count_in(slot));
    Ok(())
}

fn get_keys_in_slot(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    require_cluster(call)?;
    let (slot, limit) = (call.integer_at(2)?, call.integer_at(3)?);
    let (Some(slot), Ok(limit)) = (Slot::new(slot), usize::try_from(limit)) else {
        return Err(CommandError::other("Invalid slot or number of keys"));
    };
    let count = call.keyspace.key_count_in(slot).min(limit);
    reply.array(count);
    call.keyspace.entries_in(slot).take(count).for_each(|entry| reply.bulk(entry.key));
    Ok(())
}

fn cluster_help(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    require_cluster(call)?;
    help::list_subcommands(call, reply)
}

fn require_cluster(call: &Call<'_>) -> Outcome {
    call.environment.cluster_enabled.then_some(()).ok_or(CommandError::ClusterDisabled)
}
