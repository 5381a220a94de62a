//! Sorted sets, ordered by score and then by member. No score is NaN.
//!
//! A packed one is a sequence of members in that order, each followed by its score: an integer if
//! it is one, or else the bytes of the double from the highest down to the last that is not zero.

mod tree;

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use either::Either;

use self::tree::Tree;
use super::buffer::Buffer;
use super::dict::{Dict, Item};
use super::packed::{self, Presence, Run, Token};
use super::{Debris, Editor, Element, Form, PackingLimits, Stored, View, Weighed, allocated};

#[derive(Clone, Default)]
pub struct SortedSet {
    by_member: Dict<Scored>,
    by_score: Tree,
}

#[derive(Clone)]
pub struct Scored {
    score: f64,
    member: Arc<[u8]>,
}

impl<'a> View<'a, SortedSet> {
    pub fn len(self) -> usize {
        match self.0 {
            Form::Packed(sequence) => packed::len(sequence) / 2,
            Form::Large(set) => set.by_member.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn score(self, member: &[u8]) -> Option<f64> {
        match self.0 {
            Form::Packed(sequence) => packed::find(sequence, member, 2)?.next_back().map(score_of),
            Form::Large(set) => set.by_member.get(member).map(|scored| scored.score),
        }
    }

    /// How many members come before this one, and its score.
    pub fn rank(self, member: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(member)?;
        Some((self.partition_point(|other, its_score| (its_score, other) < (score, member)), score))
    }

    /// How many members pass `is_before`, which must hold for a start of the order.
    pub fn partition_point(self, is_before: impl Fn(&[u8], f64) -> bool) -> usize {
        match self.0 {
            Form::Packed(_) => {
                self.iter().take_while(|(member, score)| is_before(member, *score)).count()
            }
            Form::Large(set) => set.by_score.partition_point(&|it| is_before(&it.member, it.score)),
        }
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = (Element<'a>, f64)> + ExactSizeIterator {
        self.range(0..self.len())
    }

    /// The members with these ranks, which are all below the length, and their scores.
    pub fn range(
        self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (Element<'a>, f64)> + ExactSizeIterator {
        match self.0 {
            Form::Packed(sequence) => {
                let pairs = packed::range(sequence, 2 * ranks.start..2 * ranks.end).pairs();
                Either::Left(pairs.map(|(member, score)| (member.into(), score_of(score))))
            }
            Form::Large(set) => {
                let members =
                    Ranked { tree: &set.by_score, ranks, front: [].iter(), back: [].iter() };
                Either::Right(members.map(Scored::parts))
            }
        }
    }

    /// The members have the indices below the length, in no lasting order.
    pub fn nth(self, index: usize) -> (Element<'a>, f64) {
        match self.0 {
            Form::Packed(_) => self.range(index..index + 1).next().expect("the range has a member"),
            Form::Large(set) => set.by_member.nth(index).parts(),
        }
    }

    /// Visits about `count` members, or all of a packed set. Returns the next cursor, or zero.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut((Element<'a>, f64))) -> u64 {
        let Form::Large(set) = self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        set.by_member.scan(cursor, count, |scored| visit(scored.parts()))
    }
}

impl Stored<SortedSet> {
    /// From distinct members that are in order already.
    pub fn of_ordered(members: &[(Element<'_>, f64)], limits: &PackingLimits) -> Self {
        if !members.iter().all(|(member, _)| limits.sorted_set.admits(members.len(), &[member])) {
            return Self(Form::Large(Box::new(SortedSet::of(members.iter().cloned()))));
        }
        let mut sequence = Vec::new();
        for (member, score) in members {
            let end = packed::tokens(&sequence).end();
            insert_packed(&mut sequence, end, member, without_sign_of_zero(*score));
        }
        Self(Form::Packed(sequence))
    }
}

impl Editor<'_, SortedSet> {
    /// Stores the score to the bit. Returns the one that the member had.
    pub fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        self.insert_if(Presence::Possible, member, score)
    }

    /// Like [`insert`](Self::insert).
    pub(crate) fn insert_if(
        &mut self,
        presence: Presence,
        member: &[u8],
        score: f64,
    ) -> Option<f64> {
        self.rescore(presence, member, |_| Some(score), |score| score)
    }

    /// Gives a member the score, if any, that `decide` makes of the one it has. Returns the latter.
    pub fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Option<f64> {
        self.rescore(Presence::Possible, member, decide, without_sign_of_zero)
    }

    fn rescore(
        &mut self,
        presence: Presence,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
        when_packed: impl FnOnce(f64) -> f64,
    ) -> Option<f64> {
        let change = |old| {
            let new = decide(old).filter(|&new| Some(new) != old);
            new.inspect(|new| assert!(!new.is_nan(), "callers refuse NaN"))
        };
        let limit = self.limits.sorted_set;
        let sequence = match self.untouched_form() {
            Form::Packed(sequence) => sequence,
            Form::Large(set) => {
                let found = set.by_member.get(member);
                let old = found.map(|found| found.score);
                if let Some(score) = change(old) {
                    let member = found.map_or_else(|| member.into(), |it| it.member.clone());
                    set.insert(Scored { score, member });
                    self.has_changed = true;
                }
                return old;
            }
        };
        let found = presence.find(&sequence, member, 2);
        let old = found.clone().and_then(|mut pair| pair.next_back()).map(score_of);
        let Some(score) = change(old) else { return old };
        let run = found.map(|pair| pair.run());
        let Form::Packed(sequence) = &mut self.form() else { unreachable!("the set is packed") };
        if let Some(run) = run {
            packed::splice(sequence, run, &[]);
        }
        if limit.admits(packed::len(sequence) / 2 + 1, &[member]) {
            let place = packed_place(sequence, member, score);
            insert_packed(sequence, place, member, when_packed(score));
        } else {
            self.enlarge(SortedSet::of(self.view().iter().chain([(member.into(), score)])));
        }
        old
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let removed = match self.untouched_form() {
            Form::Packed(ref mut sequence) => {
                let old = packed::find(sequence, member, 2).map(|pair| pair.run());
                old.map(|old| packed::splice(sequence, old, &[])).is_some()
            }
            Form::Large(set) => set.remove(member),
        };
        self.has_changed |= removed;
        removed
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if ranks.is_empty() {
            return;
        }
        match self.form() {
            Form::Packed(ref mut sequence) => {
                packed::remove(sequence, 2 * ranks.start..2 * ranks.end)
            }
            Form::Large(set) => {
                for _ in ranks.clone() {
                    let (leaf, at) = set.by_score.leaf_of(ranks.start);
                    set.remove(&leaf[at].member.clone());
                }
            }
        }
    }
}

impl SortedSet {
    fn of<'a>(members: impl Iterator<Item = (Element<'a>, f64)>) -> Self {
        let mut set = Self::default();
        members.for_each(|(member, score)| set.insert(Scored { score, member: member[..].into() }));
        set
    }

    fn insert(&mut self, new: Scored) {
        if let Some(old) = self.by_member.insert(new.clone()) {
            self.by_score.remove(&old);
        }
        self.by_score.insert(new);
    }

    fn remove(&mut self, member: &[u8]) -> bool {
        self.by_member.remove(member).inspect(|old| self.by_score.remove(old)).is_some()
    }
}

/// Where a new member belongs. Only members of the same score are spelt out.
fn packed_place(sequence: &[u8], member: &[u8], score: f64) -> Run {
    let precedes = |(other, its_score): (Token<'_>, Token<'_>)| {
        let its_score = score_of(its_score);
        its_score < score || (its_score == score && *Element::from(other) < *member)
    };
    let mut rest = packed::tokens(sequence);
    if rest.clone().pairs().next_back().is_none_or(precedes) {
        return rest.end();
    }
    loop {
        let place = rest.start();
        if !rest.next().zip(rest.next()).is_some_and(precedes) {
            return place;
        }
    }
}

/// What a command stores in a packed set, as in Redis.
fn without_sign_of_zero(score: f64) -> f64 {
    score + 0.0
}

fn insert_packed(sequence: &mut impl Buffer, place: Run, member: &[u8], score: f64) {
    let (bytes, whole) = (score.to_be_bytes(), score as i64);
    let stored = if (whole as f64).to_bits() == score.to_bits() {
        Token::Integer(whole)
    } else {
        Token::Bytes(&bytes[..bytes.len() - score.to_bits().trailing_zeros() as usize / 8])
    };
    packed::splice(sequence, place, &[Token::of(member), stored]);
}

#[inline]
fn score_of(token: Token<'_>) -> f64 {
    match token {
        Token::Integer(whole) => whole as f64,
        Token::Bytes(&[a, b, c, d, e, f, g, h]) => f64::from_be_bytes([a, b, c, d, e, f, g, h]),
        Token::Bytes(high) => {
            let bits = high.iter().rfold(0, |bits, &byte| bits >> 8 | u64::from(byte) << 56);
            f64::from_bits(bits)
        }
    }
}

impl Weighed for SortedSet {
    fn heap_bytes(&self) -> usize {
        self.by_member.heap_bytes() + self.by_member.len() * size_of::<Scored>()
    }

    fn into_debris(self) -> Debris {
        Box::new(self.by_score.into_debris().chain(self.by_member.into_debris()))
    }
}

impl Scored {
    fn precedes(&self, other: &Self) -> bool {
        (self.score, &self.member) < (other.score, &other.member)
    }

    fn parts(&self) -> (Element<'_>, f64) {
        (self.member[..].into(), self.score)
    }
}

impl Item for Scored {
    fn key(&self) -> &[u8] {
        &self.member
    }

    fn heap_bytes(&self) -> usize {
        // The two reference counts come first.
        allocated(2 * size_of::<usize>() + self.member.len())
    }
}

/// Walks a range of ranks, and descends the tree once for each leaf.
struct Ranked<'a> {
    tree: &'a Tree,
    ranks: Range<usize>,
    front: slice::Iter<'a, Scored>,
    back: slice::Iter<'a, Scored>,
}

impl<'a> Iterator for Ranked<'a> {
    type Item = &'a Scored;

    fn next(&mut self) -> Option<&'a Scored> {
        let rank = self.ranks.next()?;
        if self.front.len() == 0 {
            let (leaf, at) = self.tree.leaf_of(rank);
            self.front = leaf[at..].iter();
        }
        self.front.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }
}

impl DoubleEndedIterator for Ranked<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next_back()?;
        if self.back.len() == 0 {
            let (leaf, at) = self.tree.leaf_of(rank);
            self.back = leaf[..=at].iter();
        }
        self.back.next_back()
    }
}

impl ExactSizeIterator for Ranked<'_> {}
