//! The options of SORT.

use std::ops::Range;

use slotwise_protocol::Args;
use slotwise_storage::End;

use super::order::Order;
use super::pattern::Pattern;
use crate::options::Keyword;
use crate::{Call, CommandError, Flags};

/// An option. A number is the position of its first operand.
#[derive(Clone, Copy)]
pub(super) enum Clause<'a> {
    From(End),
    Alpha,
    Limit(usize),
    Store(usize),
    By(Pattern<'a>),
    Get(Pattern<'a>),
    Malformed,
}

impl Clause<'_> {
    pub fn names_other_keys(self) -> bool {
        matches!(self, Self::By(pattern) | Self::Get(pattern) if pattern.names_keys())
    }
}

/// Routing and the handler both read a request through this, so they agree on its keys.
pub(super) fn clauses(args: Args<'_>) -> impl Iterator<Item = Clause<'_>> {
    let mut next = 2;
    std::iter::from_fn(move || {
        let (keyword, first) = (Keyword::of(args.get(next)?), next + 1);
        let (clause, operands) = match (&*keyword, args.len() - first) {
            (b"asc", _) => (Clause::From(End::Head), 0),
            (b"desc", _) => (Clause::From(End::Tail), 0),
            (b"alpha", _) => (Clause::Alpha, 0),
            (b"limit", 2..) => (Clause::Limit(first), 2),
            (b"store", 1..) => (Clause::Store(first), 1),
            (b"by", 1..) => (Clause::By(Pattern::parse(args.at(first))), 1),
            (b"get", 1..) => (Clause::Get(Pattern::parse(args.at(first))), 1),
            _ => (Clause::Malformed, 0),
        };
        next = first + operands;
        Some(clause)
    })
}

pub(super) struct Query<'a> {
    /// `None` leaves the elements as they are stored.
    pub order: Option<Order<'a>>,
    /// The end of that order at which the result starts.
    pub from: End,
    /// What to give for each element. There is at least one.
    pub columns: Vec<Pattern<'a>>,
    /// Its position among the arguments.
    pub destination: Option<usize>,
    offset: usize,
    count: usize,
}

impl<'a> Query<'a> {
    pub fn parse(call: &Call<'a>) -> Result<Self, CommandError> {
        let (mut from, mut columns, mut destination) = (End::Head, Vec::new(), None);
        let (mut offset, mut count) = (0, usize::MAX);
        let (mut weights, mut is_alpha, mut is_sorted) = (Pattern::Element, false, true);
        let in_cluster = call.environment.cluster_enabled;
        for clause in clauses(call.args) {
            match clause {
                Clause::From(end) => from = end,
                Clause::Alpha => is_alpha = true,
                Clause::Limit(at) => {
                    offset = call.integer_at(at)?.try_into().unwrap_or(0);
                    count = call.integer_at(at + 1)?.try_into().unwrap_or(usize::MAX);
                }
                Clause::Store(at) if call.spec.flags.contains(Flags::WRITE) => {
                    destination = Some(at)
                }
                // No later BY undoes this.
                Clause::By(pattern) if !pattern.names_keys() => is_sorted = false,
                Clause::By(_) if in_cluster => return Err(denied("BY")),
                Clause::By(pattern) => weights = pattern,
                Clause::Get(_) if in_cluster => return Err(denied("GET")),
                Clause::Get(pattern) => columns.push(pattern),
                Clause::Store(_) | Clause::Malformed => return Err(CommandError::Syntax),
            }
        }
        if columns.is_empty() {
            columns.push(Pattern::Element);
        }
        let order = if is_alpha { Order::Bytes(weights) } else { Order::Numbers(weights) };
        Ok(Self { order: is_sorted.then_some(order), from, columns, destination, offset, count })
    }

    /// The places that LIMIT leaves of `len`.
    pub fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }
}

fn denied(option: &str) -> CommandError {
    CommandError::other(format!("{option} option of SORT denied in Cluster mode."))
}
