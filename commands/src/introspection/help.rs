//! The HELP of a container, written from its subcommands' specs.

use slotwise_protocol::Reply;

use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::flags;
use crate::{Call, Outcome, Spec};

/// A command that does nothing by itself: its arity demands a subcommand.
pub(crate) const fn container(name: &'static str, subcommands: &'static [Spec]) -> Spec {
    Spec::new(name, AtLeast(2), OnKeys(list_subcommands)).containing(subcommands)
}

pub(crate) const fn subcommand(name: &'static str) -> Spec {
    Spec::new(name, Exactly(2), OnKeys(list_subcommands))
        .about("Shows this list.")
        .flagged(flags!(LOADING | STALE))
}

pub(crate) fn list_subcommands(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let container = call.environment.commands.find(call.args.at(0));
    let Spec { name, summary, subcommands, .. } = container.expect("the request was resolved");
    reply.array(1 + 2 * subcommands.len());
    reply.status(format_args!("{} <subcommand> [<argument> ...]: {summary}", name.to_uppercase()));
    for subcommand in *subcommands {
        let synopsis = format!("{} {}", subcommand.own_name().to_uppercase(), subcommand.usage);
        reply.status(synopsis.trim_end());
        reply.status(format_args!("    {}", subcommand.summary));
    }
    Ok(())
}
