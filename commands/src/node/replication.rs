//! Commands between masters and replicas, and about them.

use self::ReplicationCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationCommand {
    Psync,
    ReplConf,
    ReplicaOf,
    Role,
    Sync,
    Wait,
}

const STARTS_STREAM: Flags = flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING | NO_MULTI);
const CHANGES_ROLE: Flags = flags!(ADMIN | NOSCRIPT | STALE | NO_ASYNC_LOADING);

pub(super) const COMMANDS: &[Spec] = &[
    spec("psync", AtLeast(3), Psync)
        .about("Asks for the stream of writes from an offset on.")
        .flagged(STARTS_STREAM),
    spec("sync", Exactly(1), Sync)
        .about("Asks for a snapshot and the writes that follow it.")
        .flagged(STARTS_STREAM),
    spec("replconf", AtLeast(1), ReplConf)
        .about("Carries a replica's capabilities and acknowledgements.")
        .flagged(flags!(ADMIN | NOSCRIPT | LOADING | STALE | ALLOW_BUSY)),
    spec("replicaof", Exactly(3), ReplicaOf)
        .about("Follows a master, or stops following one.")
        .flagged(CHANGES_ROLE),
    spec("slaveof", Exactly(3), ReplicaOf)
        .about("An older name for REPLICAOF.")
        .flagged(CHANGES_ROLE),
    spec("role", Exactly(1), Role)
        .about("Tells whether this node is a master or a replica, and whose.")
        .flagged(flags!(NOSCRIPT | LOADING | STALE | FAST))
        .within(Categories::ADMIN.union(Categories::DANGEROUS)),
    spec("wait", Exactly(3), Wait)
        .about("Waits until enough replicas have this connection's writes.")
        .within(Categories::CONNECTION)
        .tips(&[Tip::TO_ALL_SHARDS, Tip::TAKE_MINIMUM]),
];

const fn spec(name: &'static str, arity: Arity, command: ReplicationCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Replication(command)))
}
