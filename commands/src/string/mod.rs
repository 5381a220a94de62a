//! The string commands.

mod counter;
mod get;
mod lcs;
mod lifetime;
mod range;
mod set;
#[cfg(test)]
mod tests;

use slotwise_storage::Event;

use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family =
    &[get::COMMANDS, set::COMMANDS, counter::COMMANDS, range::COMMANDS, lcs::COMMANDS];

pub(crate) const VALUE_SET: Event = Event::string("set");

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::STRING)
}
