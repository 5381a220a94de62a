//! Commands on lists.

mod edit;
mod pop;
mod push;
mod read;
mod search;
#[cfg(test)]
mod tests;
mod transfer;

use slotwise_storage::{End, Event};

use crate::spec::KeyFlags;
use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[
    push::COMMANDS,
    pop::COMMANDS,
    read::COMMANDS,
    edit::COMMANDS,
    transfer::COMMANDS,
    search::COMMANDS,
];

const GROW: KeyFlags = KeyFlags::RW.union(KeyFlags::INSERT);
const SHRINK: KeyFlags = KeyFlags::RW.union(KeyFlags::DELETE);

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::LIST)
}

fn push_event(end: End) -> Event {
    Event::list(if end == End::Head { "lpush" } else { "rpush" })
}

/// A negative number counts from the tail.
fn counted_from_an_end(number: i64) -> (End, usize) {
    let end = if number < 0 { End::Tail } else { End::Head };
    (end, number.unsigned_abs().try_into().unwrap_or(usize::MAX))
}

fn zero_as_unlimited(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}
