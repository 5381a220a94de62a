//! Picking items of a collection at random, for HRANDFIELD, SRANDMEMBER, ZRANDMEMBER and SPOP.

use std::collections::HashSet;
use std::iter::repeat_with;

use either::Either;
use fastrand::Rng;

use crate::{Call, CommandError};

/// Repeats let a short request ask for any amount of reply, which is built whole in memory.
const MAX_REPEATED_BYTES: usize = 512 << 20;
/// About what a reply adds to each item.
const FRAMING_BYTES: usize = 16;

/// The arguments `count [WITHVALUES]`.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    count: Count,
    /// Whether each item is to come with its value or score.
    pub with_values: bool,
}

#[derive(Clone, Copy)]
enum Count {
    /// At most this many items, none of them twice.
    Distinct(usize),
    /// Exactly this many, each drawn from all.
    Repeating(usize),
}

impl Sample {
    /// Reads what follows the key, if anything does. `keyword` is the word that asks for values.
    pub fn parse(call: &Call<'_>, keyword: Option<&str>) -> Result<Option<Self>, CommandError> {
        match (call.args.len(), keyword) {
            (2, _) => return Ok(None),
            (4.., None) => return Err(CommandError::Syntax),
            _ => {}
        }
        let signed = call.integer_at(2)?;
        if signed == i64::MIN {
            let range = format!("{} and {}", -i64::MAX, i64::MAX);
            return Err(CommandError::other(format!(
                "value is out of range, value must between {range}"
            )));
        }
        let with_values = match call.args.get(3).zip(keyword) {
            None => false,
            Some((word, keyword))
                if call.args.len() == 4 && word.eq_ignore_ascii_case(keyword.as_bytes()) =>
            {
                true
            }
            Some(_) => return Err(CommandError::Syntax),
        };
        if with_values && signed.abs() > i64::MAX / 2 {
            return Err(out_of_range());
        }
        let magnitude = usize::try_from(signed.abs()).map_err(|_| out_of_range())?;
        let count =
            if signed < 0 { Count::Repeating(magnitude) } else { Count::Distinct(magnitude) };
        Ok(Some(Self { count, with_values }))
    }

    /// Draws from the `len` items that `nth` gives, in time proportional to the number drawn.
    /// `bytes_of` tells how much of an item the reply will hold.
    pub fn draw<T: Clone>(
        self,
        rng: &mut Rng,
        len: usize,
        nth: impl Fn(usize) -> T,
        bytes_of: impl Fn(&T) -> usize,
    ) -> Result<impl ExactSizeIterator<Item = T>, CommandError> {
        let count = match self.count {
            Count::Repeating(count) if len > 0 => count,
            Count::Repeating(count) | Count::Distinct(count) => {
                return Ok(Either::Left(distinct_indices(rng, len, count).into_iter().map(nth)));
            }
        };
        let mut room = MAX_REPEATED_BYTES
            .checked_sub(count.saturating_mul(FRAMING_BYTES))
            .ok_or_else(out_of_range)?;
        // Finding an item of a packed collection takes a walk, which many draws need not repeat.
        let found: Vec<T> = if count > len { (0..len).map(&nth).collect() } else { Vec::new() };
        let pick = move |rng: &mut Rng| {
            let index = rng.usize(..len);
            found.get(index).cloned().unwrap_or_else(|| nth(index))
        };
        // A rehearsal of the very same draws, so that a refusal comes before any of the reply.
        let mut rehearsal = rng.clone();
        for item in repeat_with(|| pick(&mut rehearsal)).take(count) {
            room = room.checked_sub(bytes_of(&item)).ok_or_else(out_of_range)?;
        }
        Ok(Either::Right((0..count).map(move |_| pick(rng))))
    }
}

/// One index below `len`, unless there is none.
pub(crate) fn index(rng: &mut Rng, len: usize) -> Option<usize> {
    rng.choice(0..len)
}

/// `count` different indices below `len`, or all of them in order. Every subset is as likely as any
/// other (Floyd's algorithm).
pub(crate) fn distinct_indices(rng: &mut Rng, len: usize, count: usize) -> Vec<usize> {
    if count >= len {
        return (0..len).collect();
    }
    let mut taken = HashSet::with_capacity(count);
    let draw_up_to = |highest| {
        let drawn = rng.usize(..=highest);
        let index = if taken.contains(&drawn) { highest } else { drawn };
        taken.insert(index);
        index
    };
    (len - count..len).map(draw_up_to).collect()
}

fn out_of_range() -> CommandError {
    CommandError::other("value is out of range")
}
