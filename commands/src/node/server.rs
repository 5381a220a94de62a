//! Commands about the process as a whole.

use crate::Arity::{AtLeast, Exactly};
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerCommand {
    Debug,
    Info,
    Monitor,
    Shutdown,
    Time,
}

pub(super) const COMMANDS: &[Spec] = &[
    spec("debug", AtLeast(2), ServerCommand::Debug)
        .about("Reaches into the server, for tests.")
        .internal()
        .flagged(flags!(ADMIN | NOSCRIPT))
        .since("1.0.0")
        .complexity("That of the subcommand"),
    spec("info", AtLeast(1), ServerCommand::Info)
        .about("Reports the server's state and counters.")
        .within(Categories::DANGEROUS)
        .tips(&[Tip::OUTPUT_VARIES, Tip::TO_ALL_SHARDS, Tip::SPECIAL_RESPONSE])
        .usage("[<section> [<section> ...]]")
        .since("1.0.0")
        .complexity("O(N) for N sections"),
    spec("monitor", Exactly(1), ServerCommand::Monitor)
        .about("Shows this connection every command that the node runs.")
        .flagged(flags!(ADMIN | NOSCRIPT))
        .since("1.0.0")
        .complexity("O(1)"),
    spec("shutdown", AtLeast(1), ServerCommand::Shutdown)
        .about("Stops the server.")
        .flagged(flags!(ADMIN | NOSCRIPT | NO_MULTI | ALLOW_BUSY))
        .usage("[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]")
        .since("1.0.0")
        .complexity("O(N) for N keys if it saves, or else O(1)"),
    spec("time", Exactly(1), ServerCommand::Time)
        .about("Reads the server's clock.")
        .flagged(Flags::FAST)
        .tips(&[Tip::OUTPUT_VARIES])
        .since("2.6.0")
        .complexity("O(1)"),
];

const fn spec(name: &'static str, arity: Arity, command: ServerCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Server(command)))
        .flagged(flags!(LOADING | STALE))
}
