//! Unions, intersections and differences of sorted and plain sets.

use std::hash::{Hash, Hasher};

use ahash::{AHashMap, AHashSet};
use either::Either;
use slotwise_storage::{Element, Set, SortedSet, Value, View, WrongType};

use super::Scored;

const PLAIN_SCORE: f64 = 1.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Union,
    Intersection,
    Difference,
}

/// How the scores that a member has in several inputs become one.
#[derive(Clone, Copy)]
pub(super) enum Aggregate {
    Sum,
    Min,
    Max,
}

pub(super) struct Input<'a> {
    set: Either<View<'a, SortedSet>, View<'a, Set>>,
    pub weight: f64,
}

impl Operation {
    /// The result in order. There must be an input.
    pub fn apply<'a>(self, inputs: &mut [Input<'a>], aggregate: Aggregate) -> Vec<Scored<'a>> {
        let mut members = match self {
            Self::Union => union(inputs, aggregate),
            Self::Intersection => intersection(inputs, aggregate).collect(),
            Self::Difference => difference(inputs),
        };
        members.sort_unstable_by(|(one, its_score), (other, other_score)| {
            (its_score, &**one).partial_cmp(&(other_score, &**other)).expect("no score is NaN")
        });
        members
    }
}

fn union<'a>(inputs: &mut [Input<'a>], aggregate: Aggregate) -> Vec<Scored<'a>> {
    put_smallest_first(inputs);
    let mut scores = AHashMap::with_capacity(inputs.last().map_or(0, Input::len));
    for (member, score) in inputs.iter().flat_map(Input::weighted) {
        let merge = |so_far: &mut f64| *so_far = aggregate.of(*so_far, score);
        scores.entry(Member(member)).and_modify(merge).or_insert(score);
    }
    scores.into_iter().map(|(Member(member), score)| (member, score)).collect()
}

/// In no order, and lazily, so that a count can stop at its limit.
pub(super) fn intersection<'a>(
    inputs: &mut [Input<'a>],
    aggregate: Aggregate,
) -> impl Iterator<Item = Scored<'a>> {
    put_smallest_first(inputs);
    let (smallest, others) = inputs.split_first().expect("there is an input");
    smallest.weighted().filter_map(move |(member, score)| {
        let score = others.iter().try_fold(score, |so_far, other| {
            Some(aggregate.of(so_far, other.score(&member)? * other.weight))
        })?;
        Some((member, score))
    })
}

/// Each further input costs its own length or that of the first, whichever is less.
fn difference<'a>(inputs: &[Input<'a>]) -> Vec<Scored<'a>> {
    let (first, others) = inputs.split_first().expect("there is an input");
    let (smaller, larger): (Vec<_>, Vec<_>) = others.iter().partition(|it| it.len() < first.len());
    let excluded: AHashSet<_> =
        smaller.into_iter().flat_map(Input::weighted).map(|(member, _)| Member(member)).collect();
    let stays = |(member, _): &Scored<'a>| {
        !excluded.contains(&Member(member.clone()))
            && larger.iter().all(|other| other.score(member).is_none())
    };
    first.weighted().filter(stays).collect()
}

/// Rounding makes a sum depend on its order, so this is Redis's: a replica gets the same scores.
fn put_smallest_first(inputs: &mut [Input<'_>]) {
    inputs.sort_by_key(Input::len);
}

impl Aggregate {
    /// `next` may be NaN, but `so_far` and the result are not.
    fn of(self, so_far: f64, next: f64) -> f64 {
        match self {
            Self::Sum => nan_to_zero(so_far + next),
            Self::Min if next < so_far => next,
            Self::Max if next > so_far => next,
            Self::Min | Self::Max => so_far,
        }
    }
}

impl<'a> Input<'a> {
    pub fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        let set = match value {
            None => Either::Left(View::EMPTY),
            Some(Value::SortedSet(set)) => Either::Left(set),
            Some(Value::Set(set)) => Either::Right(set),
            Some(_) => return Err(WrongType),
        };
        Ok(Self { set, weight: 1.0 })
    }

    fn len(&self) -> usize {
        self.set.either(|sorted| sorted.len(), |plain| plain.len())
    }

    fn score(&self, member: &[u8]) -> Option<f64> {
        match self.set {
            Either::Left(sorted) => sorted.score(member),
            Either::Right(plain) => plain.contains(member).then_some(PLAIN_SCORE),
        }
    }

    fn weighted(&self) -> impl Iterator<Item = Scored<'a>> {
        let members = self.set.map_either(
            |sorted| sorted.iter(),
            |plain| plain.iter().map(|member| (member, PLAIN_SCORE)),
        );
        members.map(|(member, score)| (member, nan_to_zero(score * self.weight)))
    }
}

fn nan_to_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

/// An element as the key of a hash table.
struct Member<'a>(Element<'a>);

impl PartialEq for Member<'_> {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl Eq for Member<'_> {}

impl Hash for Member<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0[..].hash(state);
    }
}
