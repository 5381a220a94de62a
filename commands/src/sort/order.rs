//! Putting elements in order.

use std::cmp::Ordering;
use std::ops::Range;

use slotwise_protocol::double;
use slotwise_storage::{End, Keyspace};

use super::pattern::Pattern;
use crate::CommandError;

/// How to compare elements, and the pattern that gives each its weight.
#[derive(Clone, Copy)]
pub(super) enum Order<'a> {
    /// A missing weight is zero. Elements of equal weight are compared themselves.
    Numbers(Pattern<'a>),
    /// A missing weight is the lowest.
    Bytes(Pattern<'a>),
}

impl Order<'_> {
    /// Whether different elements may compare equal, so that a replica might order them otherwise.
    pub fn leaves_ties(self) -> bool {
        matches!(self, Self::Bytes(pattern) if pattern.names_keys())
    }

    /// The elements whose places in this order, counted `from` one end, lie in `window`.
    pub fn arrange(
        self,
        mut elements: Vec<Box<[u8]>>,
        from: End,
        window: Range<usize>,
        keyspace: &mut Keyspace<'_>,
    ) -> Result<Vec<Box<[u8]>>, CommandError> {
        let indices = match self {
            Self::Bytes(Pattern::Element) => rank(&elements, from, window),
            Self::Bytes(pattern) => {
                let weigh = |element| pattern.look_up(element, keyspace).map(|it| it.to_vec());
                let weights: Vec<_> = elements.iter().map(Box::as_ref).map(weigh).collect();
                rank(&weights, from, window)
            }
            Self::Numbers(pattern) => {
                let weigh = |element| {
                    let text = pattern.look_up(element, keyspace);
                    Some((text.map_or(Some(0.0), |text| number(&text))?, element))
                };
                let weights: Option<Vec<_>> = elements.iter().map(Box::as_ref).map(weigh).collect();
                let complaint = "One or more scores can't be converted into double";
                rank(&weights.ok_or(CommandError::other(complaint))?, from, window)
            }
        };
        Ok(indices.into_iter().map(|index| std::mem::take(&mut elements[index])).collect())
    }
}

/// The indices of the weights within `window`. Only those are sorted, and ties keep their order.
fn rank<W: PartialOrd>(weights: &[W], from: End, window: Range<usize>) -> Vec<usize> {
    let compare = |one: &usize, other: &usize| -> Ordering {
        let rising = weights[*one].partial_cmp(&weights[*other]).expect("no weight is NaN");
        if from == End::Head { rising } else { rising.reverse() }.then(one.cmp(other))
    };
    let mut indices: Vec<_> = (0..weights.len()).collect();
    if window.end < indices.len() {
        indices.select_nth_unstable_by(window.end, compare);
        indices.truncate(window.end);
    }
    if (1..indices.len()).contains(&window.start) {
        indices.select_nth_unstable_by(window.start, compare);
    }
    indices.drain(..window.start);
    indices.sort_unstable_by(compare);
    indices
}

/// What C's `strtod` reads whole, unless it reports that as out of range.
fn number(text: &[u8]) -> Option<f64> {
    let is_exact = || {
        let bare = text.split(|&byte| byte == 0).next().unwrap_or(text).trim_ascii_start();
        bare.is_empty() || double::parse(bare).is_some_and(|value| !value.is_subnormal())
    };
    double::parse_leniently(text).filter(|value| value.is_normal() || is_exact())
}
