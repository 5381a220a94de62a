//! SLOWLOG and its subcommands.

use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlowLogCommand {
    Get,
    Len,
    Reset,
}

pub(super) const COMMANDS: &[Spec] = &[help::container("slowlog", SUBCOMMANDS)
    .about("Shows the commands that took long.")
    .since("2.2.12")];

const SUBCOMMANDS: &[Spec] = &[
    spec("slowlog|get", AtLeast(2), SlowLogCommand::Get)
        .usage("[<count:int>]")
        .about("Lists the latest entries: ten unless told, and all for -1.")
        .tips(&[Tip::TO_ALL_NODES, Tip::OUTPUT_VARIES])
        .since("2.2.12")
        .complexity("O(count)"),
    spec("slowlog|len", Exactly(2), SlowLogCommand::Len)
        .about("Counts the entries.")
        .tips(&[Tip::TO_ALL_NODES, Tip::TAKE_SUM, Tip::OUTPUT_VARIES])
        .since("2.2.12")
        .complexity("O(1)"),
    spec("slowlog|reset", Exactly(2), SlowLogCommand::Reset)
        .about("Drops every entry.")
        .tips(&[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED])
        .since("2.2.12")
        .complexity("O(N) for N entries"),
    help::subcommand("slowlog|help").since("6.2.0"),
];

const fn spec(name: &'static str, arity: Arity, command: SlowLogCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::SlowLog(command)))
        .flagged(flags!(ADMIN | LOADING | STALE))
}
