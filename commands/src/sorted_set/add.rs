//! Commands that add members and change their scores.

use slotwise_protocol::{Args, Reply, double};
use slotwise_storage::{Event, SortedSet};
use smallvec::SmallVec;

use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[ZADD, ZINCRBY];

const ZADD: Spec = spec("zadd", AtLeast(4), |call, reply| add(Mode::empty(), call, reply))
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .about("Adds members to a sorted set, or changes their scores.")
    .usage(
        "<key> [NX | XX] [GT | LT] [CH] [INCR] <score:double> <member> \
         [<score:double> <member> ...]",
    )
    .since("1.2.0")
    .complexity("O(M log N) for M members given and N in the set");

const ZINCRBY: Spec = spec("zincrby", Exactly(4), |call, reply| add(Mode::INCR, call, reply))
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)])
    .about("Adds to the score of a member.")
    .usage("<key> <increment:int> <member>")
    .since("1.2.0")
    .complexity("O(log N) for N members");

bitflags::bitflags! {
    /// The options of ZADD.
    #[derive(Clone, Copy)]
    pub(crate) struct Mode: u8 {
        /// Only add members.
        const NX = 1 << 0;
        /// Only change members.
        const XX = 1 << 1;
        /// Only raise scores.
        const GT = 1 << 2;
        /// Only lower scores.
        const LT = 1 << 3;
        /// Count changed members as well as new ones.
        const CH = 1 << 4;
        const INCR = 1 << 5;
    }
}

fn add(mut mode: Mode, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let args = call.args;
    let first = mode.read_options(Mode::all(), args);
    mode.check(args.len() - first)?;
    let mut scores = SmallVec::<[f64; 16]>::new();
    for text in args.iter_from(first).step_by(2) {
        let score = double::parse(text);
        scores.push(score.ok_or_else(|| CommandError::other("value is not a valid float"))?);
    }
    if mode.contains(Mode::INCR) {
        return increment(mode, args.at(first + 1), scores[0], call, reply);
    }
    add_members(mode, args.iter_from(first + 1).step_by(2).zip(scores), call, reply)
}

/// Gives members their scores in the set at the first key, as far as `mode` lets it.
pub(crate) fn add_members<'a>(
    mode: Mode,
    members: impl IntoIterator<Item = (&'a [u8], f64)>,
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
) -> Outcome {
    let counted = call.edit::<SortedSet, _>(call.key(), Event::sorted_set("zadd"), |set| {
        let mut counted = 0_usize;
        for (member, score) in members {
            set.update(member, |old| {
                let is_change = old != Some(score) && mode.admits(old, score);
                counted += usize::from(is_change && (old.is_none() || mode.contains(Mode::CH)));
                is_change.then_some(score)
            });
        }
        counted
    })?;
    reply.integer(counted);
    Ok(())
}

fn increment(
    mode: Mode,
    member: &[u8],
    step: f64,
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
) -> Outcome {
    let mut new = None;
    call.edit::<SortedSet, _>(call.key(), Event::sorted_set("zincr"), |set| {
        set.update(member, |old| {
            new = Some(old.map_or(step, |old| old + step)).filter(|&sum| mode.admits(old, sum));
            new.filter(|sum| !sum.is_nan())
        })
    })?;
    if new.is_some_and(f64::is_nan) {
        return Err(CommandError::other("resulting score is not a number (NaN)"));
    }
    reply.double_or_null(new);
    Ok(())
}

impl Mode {
    /// Reads the options that follow the key, and returns the position after them.
    pub(crate) fn read_options(&mut self, allowed: Self, args: Args<'_>) -> usize {
        let mut first = 2;
        while let Some(option) = args.get(first).and_then(Self::named)
            && allowed.contains(option)
        {
            self.insert(option);
            first += 1;
        }
        first
    }

    /// The `rest` of the arguments must be one or more whole pairs.
    fn check(self, rest: usize) -> Outcome {
        let complaint = if rest == 0 || !rest.is_multiple_of(2) {
            return Err(CommandError::Syntax);
        } else if self.contains(Self::NX | Self::XX) {
            "XX and NX options at the same time are not compatible"
        } else if self.intersection(Self::NX | Self::GT | Self::LT).bits().count_ones() > 1 {
            "GT, LT, and/or NX options at the same time are not compatible"
        } else if self.contains(Self::INCR) && rest > 2 {
            "INCR option supports a single increment-element pair"
        } else {
            return Ok(());
        };
        Err(CommandError::other(complaint))
    }

    fn named(word: &[u8]) -> Option<Self> {
        // Mostly this is a score.
        word.first().filter(|first| first.is_ascii_alphabetic())?;
        Some(match &*Keyword::of(word) {
            b"nx" => Self::NX,
            b"xx" => Self::XX,
            b"gt" => Self::GT,
            b"lt" => Self::LT,
            b"ch" => Self::CH,
            b"incr" => Self::INCR,
            _ => return None,
        })
    }

    /// GT and LT let NaN pass, so that it is reported and not merely ignored.
    fn admits(self, old: Option<f64>, new: f64) -> bool {
        let Some(old) = old else { return !self.contains(Self::XX) };
        !(self.contains(Self::NX)
            || (self.contains(Self::GT) && new <= old)
            || (self.contains(Self::LT) && new >= old))
    }
}
