//! The string commands.

mod get;
mod lifetime;
mod set;

use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[get::COMMANDS, set::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::STRING)
}
