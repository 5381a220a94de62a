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
    spec("multi", Exactly(1), Multi).about("Starts to queue commands.").flagged(BOOKKEEPING),
    spec("exec", Exactly(1), Exec)
        .about("Runs the queued commands as one.")
        .flagged(Flags::SKIP_SLOWLOG),
    spec("discard", Exactly(1), Discard).about("Drops the queued commands.").flagged(BOOKKEEPING),
    spec("watch", AtLeast(2), Watch)
        .about("Makes the next EXEC fail if any of these keys changes first.")
        .flagged(BOOKKEEPING)
        .keyed(&[KeySpec::all_from(1, KeyFlags::RO)]),
    spec("unwatch", Exactly(1), Unwatch).about("Ends every watch.").flagged(BOOKKEEPING),
];

const fn spec(name: &'static str, arity: Arity, command: TransactionCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Transaction(command)))
        .flagged(flags!(NOSCRIPT | LOADING | STALE))
        .within(Categories::TRANSACTION)
}
