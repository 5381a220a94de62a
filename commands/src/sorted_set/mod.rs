//! The sorted-set commands.

mod add;
mod algebra;
mod combine;
mod interval;
mod layout;
mod pop;
mod range;
mod read;
mod remove;
#[cfg(test)]
mod tests;

use std::ops::Range;

use either::Either;
use slotwise_storage::{Element, SortedSet, View};

pub(crate) use self::add::{Mode, add_members};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[
    add::COMMANDS,
    read::COMMANDS,
    range::COMMANDS,
    remove::COMMANDS,
    pop::COMMANDS,
    combine::COMMANDS,
];

/// A member and its score.
type Scored<'a> = (Element<'a>, f64);

/// The end of a set that ranks count from and that replies start at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// Turns positions in this order into ranks among `all`.
    fn ranks(self, positions: Range<usize>, all: Range<usize>) -> Range<usize> {
        match self {
            Self::Ascending => all.start + positions.start..all.start + positions.end,
            Self::Descending => all.end - positions.end..all.end - positions.start,
        }
    }

    fn walk(
        self,
        set: View<'_, SortedSet>,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> {
        match self {
            Self::Ascending => Either::Left(set.range(ranks)),
            Self::Descending => Either::Right(set.range(ranks).rev()),
        }
    }
}

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::SORTEDSET)
}

const fn reader(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    spec(name, arity, handler).flagged(flags!(READONLY)).keyed(KEY)
}
