//! Commands that work on keys, whatever they hold.

mod database;
mod expiry;
mod presence;
#[cfg(test)]
mod tests;
mod transfer;

use crate::{Action, Arity, Categories, Family, Spec};

pub(crate) const FAMILY: Family =
    &[presence::COMMANDS, expiry::COMMANDS, transfer::COMMANDS, database::COMMANDS];

const fn spec(name: &'static str, arity: Arity, action: Action) -> Spec {
    Spec::new(name, arity, action).within(Categories::KEYSPACE)
}
