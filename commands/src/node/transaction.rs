//! MULTI, EXEC and the commands around them.

use self::TransactionCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionCommand {
    Discard,
    Exec,
    Multi,
    Unwatch,
    Watch,
}

const BOOKKEEPING: Flags = flags!(FAST | ALLOW_BUSY);

pub(super) const COMMANDS: &[Spec] = &[
    spec("multi", Exactly(1), Multi)
        .about("Starts to queue commands.")
        .flagged(BOOKKEEPING)
        .since("1.2.0")
        .complexity("O(1)"),
    spec("exec", Exactly(1), Exec)
        .about("Runs the queued commands as one.")
        .flagged(Flags::SKIP_SLOWLOG)
        .since("1.2.0")
        .complexity("That of the queued commands"),
    spec("discard", Exactly(1), Discard)
        .about("Drops the queued commands.")
        .flagged(BOOKKEEPING)
        .since("2.0.0")
        .complexity("O(N) for N queued commands"),
    spec("watch", AtLeast(2), Watch)
        .about("Makes the next EXEC fail if any of these keys changes first.")
        .flagged(BOOKKEEPING)
        .keyed(&[KeySpec::all_from(1, KeyFlags::RO)])
        .usage("<key> [<key> ...]")
        .since("2.2.0")
        .complexity("O(N) for N keys"),
    spec("unwatch", Exactly(1), Unwatch)
        .about("Ends every watch.")
        .flagged(BOOKKEEPING)
        .since("2.2.0")
        .complexity("O(N) for N watched keys"),
];

const fn spec(name: &'static str, arity: Arity, command: TransactionCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Transaction(command)))
        .flagged(flags!(NOSCRIPT | LOADING | STALE))
        .within(Categories::TRANSACTION)
}
