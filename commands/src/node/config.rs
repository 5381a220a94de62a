//! CONFIG and its subcommands.

use self::ConfigCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConfigCommand {
    Get,
    ResetStat,
    Rewrite,
    Set,
}

pub(super) const COMMANDS: &[Spec] =
    &[help::container("config", SUBCOMMANDS).about("Reads and changes settings.").since("2.0.0")];

const ON_EVERY_NODE: &[Tip] = &[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED];

const SUBCOMMANDS: &[Spec] = &[
    spec("config|get", AtLeast(3), Get)
        .about("Shows the settings whose names match.")
        .usage("<parameter> [<parameter> ...]")
        .since("2.0.0")
        .complexity("O(N) for N settings"),
    spec("config|resetstat", Exactly(2), ResetStat)
        .about("Sets INFO's counters back to zero.")
        .tips(ON_EVERY_NODE)
        .since("2.0.0")
        .complexity("O(1)"),
    spec("config|rewrite", Exactly(2), Rewrite)
        .about("Saves the current settings to the configuration file.")
        .tips(ON_EVERY_NODE)
        .since("2.8.0")
        .complexity("O(N) for N settings"),
    spec("config|set", AtLeast(4), Set)
        .about("Changes all of the given settings, or none.")
        .tips(ON_EVERY_NODE)
        .usage("<parameter> <value> [<parameter> <value> ...]")
        .since("2.0.0")
        .complexity("O(N) for N settings"),
    help::subcommand("config|help").since("5.0.0"),
];

const fn spec(name: &'static str, arity: Arity, command: ConfigCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Config(command)))
        .flagged(flags!(ADMIN | NOSCRIPT | LOADING | STALE))
}
