//! CLUSTER. The bus answers all but the subcommands about keys, which are handled here.

use slotwise_protocol::{Reply, Slot};

use crate::Action::{OnKeys, OnKeyspace};
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Call, CommandError, Flags, NodeCommand, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[help::container("cluster", SUBCOMMANDS).about("Inspects and changes the cluster.")];

const SUBCOMMANDS: &[Spec] = &[
    change("cluster|addslots", AtLeast(3))
        .usage("<slot> [<slot> ...]")
        .about("Claims slots that have no owner."),
    change("cluster|addslotsrange", AtLeast(4))
        .usage("<first> <last> [<first> <last> ...]")
        .about("Claims ranges of slots that have no owner."),
    change("cluster|bumpepoch", Exactly(2))
        .about("Takes the highest config epoch without an election.")
        .tips(&[Tip::OUTPUT_VARIES]),
    report("cluster|count-failure-reports", Exactly(3))
        .usage("<node-id>")
        .about("Counts the masters that suspect a node.")
        .flagged(Flags::ADMIN),
    Spec::new("cluster|countkeysinslot", Exactly(3), OnKeyspace(count_keys_in_slot))
        .usage("<slot>")
        .about("Counts this node's keys in a slot.")
        .flagged(Flags::STALE),
    change("cluster|delslots", AtLeast(3))
        .usage("<slot> [<slot> ...]")
        .about("Forgets who owns slots."),
    change("cluster|delslotsrange", AtLeast(4))
        .usage("<first> <last> [<first> <last> ...]")
        .about("Forgets who owns ranges of slots."),
    change("cluster|failover", AtLeast(2))
        .usage("[FORCE | TAKEOVER]")
        .about("Has this replica take its master's place."),
    change("cluster|flushslots", Exactly(2)).about("Gives up all of this node's slots."),
    change("cluster|forget", Exactly(3))
        .usage("<node-id>")
        .about("Drops a node, and ignores gossip about it for a minute."),
    Spec::new("cluster|getkeysinslot", Exactly(4), OnKeyspace(get_keys_in_slot))
        .usage("<slot> <count>")
        .about("Lists some of this node's keys in a slot.")
        .flagged(Flags::STALE)
        .tips(&[Tip::OUTPUT_VARIES]),
    report("cluster|info", Exactly(2)).about("Sums up the cluster's state and the bus's traffic."),
    Spec::new("cluster|keyslot", Exactly(3), OnKeys(key_slot))
        .usage("<key>")
        .about("Works out a key's slot.")
        .flagged(Flags::STALE),
    report("cluster|links", Exactly(2)).about("Describes this node's connections on the bus."),
    change("cluster|meet", AtLeast(4))
        .usage("<ip> <port> [<bus-port>]")
        .about("Introduces this node to another."),
    on_bus("cluster|myid", Exactly(2)).about("Shows this node's ID."),
    report("cluster|myshardid", Exactly(2))
        .about("Shows the ID that a master and its replicas share."),
    report("cluster|nodes", Exactly(2)).about("Describes every known node, one to a line."),
    report("cluster|replicas", Exactly(3))
        .usage("<node-id>")
        .about("Describes a master's replicas.")
        .flagged(Flags::ADMIN),
    change("cluster|replicate", Exactly(3))
        .usage("<node-id>")
        .about("Makes this node a replica of a master."),
    on_bus("cluster|reset", AtLeast(2))
        .usage("[SOFT | HARD]")
        .about("Leaves the cluster. HARD also takes a new ID and clears the epochs.")
        .flagged(flags!(ADMIN | NOSCRIPT)),
    change("cluster|saveconfig", Exactly(2)).about("Writes nodes.conf now."),
    change("cluster|set-config-epoch", Exactly(3))
        .usage("<epoch>")
        .about("Gives a new node its first config epoch."),
    change("cluster|setslot", AtLeast(4))
        .usage("<slot> IMPORTING <node-id> | MIGRATING <node-id> | NODE <node-id> | STABLE")
        .about("Starts, completes or abandons the move of a slot."),
    report("cluster|shards", Exactly(2))
        .about("Lists each shard's slots and nodes.")
        .flagged(Flags::LOADING),
    report("cluster|slaves", Exactly(3))
        .usage("<node-id>")
        .about("An older name for REPLICAS.")
        .flagged(Flags::ADMIN),
    report("cluster|slots", Exactly(2))
        .about("Lists each range of slots with the nodes that serve it.")
        .flagged(Flags::LOADING),
    Spec { action: OnKeys(cluster_help), ..help::subcommand("cluster|help") },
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
