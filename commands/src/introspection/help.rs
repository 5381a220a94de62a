//! The HELP of a container, written from its subcommands' specs.

use slotwise_protocol::Reply;

use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{flags, usage};
use crate::{Call, Outcome, Spec};

/// A command that does nothing by itself: its arity demands a subcommand.
pub(crate) const fn container(name: &'static str, subcommands: &'static [Spec]) -> Spec {
    Spec::new(name, AtLeast(2), OnKeys(list_subcommands))
        .complexity("That of the subcommand")
        .containing(subcommands)
}

pub(crate) const fn subcommand(name: &'static str) -> Spec {
    Spec::new(name, Exactly(2), OnKeys(list_subcommands))
        .about("Shows this list.")
        .complexity("O(1)")
        .flagged(flags!(LOADING | STALE))
}

pub(crate) fn list_subcommands(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let container = call.environment.commands.find(call.args.at(0));
    let Spec { name, summary, subcommands, .. } = container.expect("the request was resolved");
    reply.array(1 + 2 * subcommands.len());
    reply.status(format_args!("{} <subcommand> [<argument> ...]: {summary}", name.to_uppercase()));
    for subcommand in *subcommands {
        let arguments = usage::without_types(subcommand.usage);
        let synopsis = format!("{} {arguments}", subcommand.own_name().to_uppercase());
        reply.status(synopsis.trim_end());
        reply.status(format_args!("    {}", subcommand.summary));
    }
    Ok(())
}
