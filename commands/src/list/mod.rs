//! Commands on lists.

mod pop;
mod read;

use slotwise_storage::End;

use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[pop::COMMANDS, read::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::LIST)
}

fn end_named(keyword: &[u8]) -> Option<End> {
    match keyword {
        b"left" => Some(End::Head),
        b"right" => Some(End::Tail),
        _ => None,
    }
}
