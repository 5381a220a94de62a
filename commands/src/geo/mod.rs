//! The geo commands. A place is a member of a sorted set, whose score names a cell of a grid.

mod area;
mod grid;
mod places;
mod point;
mod query;
mod search;
#[cfg(test)]
mod tests;

use crate::spec::{KeyFlags, KeySpec};
use crate::{Action, Arity, Categories, Family, Flags, Handler, Spec};

pub(crate) const FAMILY: Family = &[places::COMMANDS, search::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::GEO)
}

const fn reader(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    spec(name, arity, handler).flagged(Flags::READONLY).keyed(KEY)
}
