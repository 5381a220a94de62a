//! The three ways to name a stretch of a sorted set. Each comes down to a range of ranks.

use std::ops::Range;

use slotwise_protocol::double;
use slotwise_protocol::number::parse_i64;
use slotwise_storage::{SortedSet, View};

use super::Order;
use crate::{CommandError, ranks};

/// What the ends of an interval are given in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Rank,
    Score,
    Lex,
}

#[derive(Clone, Copy)]
pub(super) enum Interval<'a> {
    Ranks {
        start: i64,
        stop: i64,
        order: Order,
    },
    Scores([Cut<f64>; 2]),
    /// Where scores differ, members are not in this order, and the stretch is an arbitrary one.
    Members([Cut<&'a [u8]>; 2]),
}

/// A place between two members.
#[derive(Clone, Copy)]
pub(super) enum Cut<T> {
    Start,
    Before(T),
    After(T),
    End,
}

#[derive(Clone, Copy)]
enum Side {
    Min,
    Max,
}

impl<'a> Interval<'a> {
    /// In descending order, the high end comes first.
    pub fn parse(by: By, order: Order, from: &'a [u8], to: &'a [u8]) -> Result<Self, CommandError> {
        let (min, max) = if order == Order::Ascending { (from, to) } else { (to, from) };
        match by {
            By::Rank => match (parse_i64(from), parse_i64(to)) {
                (Some(start), Some(stop)) => Ok(Self::Ranks { start, stop, order }),
                _ => Err(CommandError::NotAnInteger),
            },
            By::Score => match (Side::Min.score(min), Side::Max.score(max)) {
                (Some(min), Some(max)) => Ok(Self::Scores([min, max])),
                _ => Err(CommandError::other("min or max is not a float")),
            },
            By::Lex => match (Side::Min.member(min), Side::Max.member(max)) {
                (Some(min), Some(max)) => Ok(Self::Members([min, max])),
                _ => Err(CommandError::other("min or max not valid string range item")),
            },
        }
    }

    pub fn ranks_in(self, set: View<'_, SortedSet>) -> Range<usize> {
        let [start, end] = match self {
            Self::Ranks { start, stop, order } => {
                return order.ranks(ranks::between(start, stop, set.len()), 0..set.len());
            }
            Self::Scores(cuts) => cuts.map(|cut| set.partition_point(|_, it| cut.follows(it))),
            Self::Members(cuts) => cuts.map(|cut| set.partition_point(|it, _| cut.follows(it))),
        };
        start..end.max(start)
    }
}

impl<T: PartialOrd> Cut<T> {
    fn follows(self, value: T) -> bool {
        match self {
            Self::Start => false,
            Self::Before(bound) => value < bound,
            Self::After(bound) => value <= bound,
            Self::End => true,
        }
    }
}

impl Side {
    fn score(self, text: &[u8]) -> Option<Cut<f64>> {
        Some(match text {
            [b'(', number @ ..] => self.excluding(double::parse_leniently(number)?),
            number => self.including(double::parse_leniently(number)?),
        })
    }

    fn member(self, text: &[u8]) -> Option<Cut<&[u8]>> {
        match text {
            b"-" => Some(Cut::Start),
            b"+" => Some(Cut::End),
            [b'(', member @ ..] => Some(self.excluding(member)),
            [b'[', member @ ..] => Some(self.including(member)),
            _ => None,
        }
    }

    fn including<T>(self, bound: T) -> Cut<T> {
        match self {
            Self::Min => Cut::Before(bound),
            Self::Max => Cut::After(bound),
        }
    }

    fn excluding<T>(self, bound: T) -> Cut<T> {
        match self {
            Self::Min => Cut::After(bound),
            Self::Max => Cut::Before(bound),
        }
    }
}
