//! Commands between masters and replicas, and about them.

use self::ReplicationCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationCommand {
    Failover,
    Psync,
    ReplConf,
    ReplicaOf,
    Role,
    Sync,
    Wait,
    WaitAof,
}

const STARTS_STREAM: Flags = flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING | NO_MULTI);
const CHANGES_ROLE: Flags = flags!(ADMIN | NOSCRIPT | STALE | NO_ASYNC_LOADING);

pub(super) const COMMANDS: &[Spec] = &[
    spec("psync", AtLeast(3), Psync)
        .about("Asks for the stream of writes from an offset on.")
        .usage("<replicationid> <offset>")
        .since("2.8.0")
        .complexity("O(1)")
        .flagged(STARTS_STREAM),
    spec("sync", Exactly(1), Sync)
        .about("Asks for a snapshot and the writes that follow it.")
        .since("1.0.0")
        .complexity("O(1)")
        .flagged(STARTS_STREAM),
    spec("replconf", AtLeast(1), ReplConf)
        .about("Carries a replica's capabilities and acknowledgements.")
        .usage("[<option> <value> ...]")
        .since("3.0.0")
        .complexity("O(1)")
        .flagged(flags!(ADMIN | NOSCRIPT | LOADING | STALE | ALLOW_BUSY)),
    spec("replicaof", Exactly(3), ReplicaOf)
        .about("Follows a master, or stops following one.")
        .usage("<host> <port>")
        .since("5.0.0")
        .complexity("O(1)")
        .flagged(CHANGES_ROLE),
    spec("slaveof", Exactly(3), ReplicaOf)
        .about("An older name for REPLICAOF.")
        .usage("<host> <port>")
        .since("1.0.0")
        .complexity("O(1)")
        .deprecated("5.0.0", "`REPLICAOF`")
        .flagged(CHANGES_ROLE),
    spec("failover", AtLeast(1), Failover)
        .about("Has this master and one of its replicas change places.")
        .usage("[TO <host> <port> [FORCE]] [ABORT] [TIMEOUT <milliseconds>]")
        .since("6.2.0")
        .complexity("O(1)")
        .flagged(flags!(ADMIN | NOSCRIPT | STALE)),
    spec("role", Exactly(1), Role)
        .about("Tells whether this node is a master or a replica, and whose.")
        .since("2.8.12")
        .complexity("O(1)")
        .flagged(flags!(NOSCRIPT | LOADING | STALE | FAST))
        .within(Categories::ADMIN.union(Categories::DANGEROUS)),
    spec("wait", Exactly(3), Wait)
        .about("Waits until enough replicas have this connection's writes.")
        .usage("<numreplicas> <timeout>")
        .since("3.0.0")
        .complexity("O(1)")
        .within(Categories::CONNECTION)
        .tips(&[Tip::TO_ALL_SHARDS, Tip::TAKE_MINIMUM]),
    spec("waitaof", Exactly(4), WaitAof)
        .about("Waits until this connection's writes are synced to enough append-only files.")
        .usage("<numlocal> <numreplicas> <timeout>")
        .since("7.2.0")
        .complexity("O(1)")
        .flagged(flags!(NOSCRIPT))
        .within(Categories::CONNECTION)
        .tips(&[Tip::TO_ALL_SHARDS, Tip::TAKE_MINIMUM]),
];

const fn spec(name: &'static str, arity: Arity, command: ReplicationCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Replication(command)))
}
