//! The hash commands.

mod counter;
mod list;
mod read;
#[cfg(test)]
mod tests;
mod write;

use slotwise_storage::{Hash, View};

use crate::{Action, Arity, Call, Categories, CommandError, Family, Handler, Spec};

pub(crate) const FAMILY: Family =
    &[read::COMMANDS, write::COMMANDS, counter::COMMANDS, list::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::HASH)
}

#[inline]
fn read<'c>(call: &'c mut Call<'_>) -> Result<View<'c, Hash>, CommandError> {
    Ok(call.keyspace.read_as(call.key())?)
}
