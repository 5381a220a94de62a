//! Commands that write the keyspace to disk.

use self::PersistenceCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Categories, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PersistenceCommand {
    BackgroundSave,
    LastSave,
    RewriteAppendOnlyFile,
    Save,
}

pub(super) const COMMANDS: &[Spec] = &[
    spec("save", Exactly(1), Save)
        .about("Writes a snapshot, and answers once it is on disk.")
        .since("1.0.0")
        .complexity("O(N) for N keys")
        .flagged(flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING | NO_MULTI)),
    spec("bgsave", AtLeast(1), BackgroundSave)
        .about("Starts to write a snapshot.")
        .usage("[SCHEDULE]")
        .since("1.0.0")
        .complexity("O(1)")
        .flagged(flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING)),
    spec("bgrewriteaof", Exactly(1), RewriteAppendOnlyFile)
        .about("Starts to replace the append-only file with a snapshot.")
        .since("1.0.0")
        .complexity("O(1)")
        .flagged(flags!(ADMIN | NOSCRIPT | NO_ASYNC_LOADING)),
    spec("lastsave", Exactly(1), LastSave)
        .about("Tells when the latest snapshot was written.")
        .since("1.0.0")
        .complexity("O(1)")
        .flagged(flags!(LOADING | STALE | FAST))
        .within(Categories::ADMIN.union(Categories::DANGEROUS))
        .tips(&[Tip::OUTPUT_VARIES]),
];

const fn spec(name: &'static str, arity: Arity, command: PersistenceCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Persistence(command)))
}
