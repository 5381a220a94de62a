//! The sparse body: runs of registers with the same rank. Each number is stored less one.
//!
//! ```text
//! 00llllll            up to 64 empty registers
//! 01llllll llllllll   up to 16,384 empty registers
//! 1rrrrrll            up to 4 registers with a rank of up to 32
//! ```

use std::iter;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::Invalid;
use super::registers::{Observation, REGISTERS, Registers};

pub(super) const EMPTY_BODY: [u8; 2] = [0x7f, 0xff];
pub(super) const MAX_RANK: u8 = 32;
const MAX_RANKED_LEN: usize = 4;
const MAX_SHORT_GAP_LEN: usize = 64;
/// How many times Redis tries to join two runs after a change.
const JOIN_ATTEMPTS: usize = 5;

#[derive(Clone, Copy)]
struct Run {
    rank: u8,
    len: usize,
}

/// The splitting of a run around one of its registers.
pub(super) struct Split {
    replaced: Range<usize>,
    /// At most a long gap, a ranked register and another long gap.
    replacement: ArrayVec<u8, 5>,
    /// Where the run before it starts, or the body if there is none.
    previous: usize,
}

impl Run {
    /// The run that `bytes` start with, and how many of them it takes.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        let (rank, len, width) = match *bytes {
            [code @ 0x80..=0xff, ..] => ((code >> 2 & 0x1f) + 1, (code & 0x03).into(), 1),
            [code @ 0x00..=0x3f, ..] => (0, code.into(), 1),
            [code, low, ..] => (0, u16::from_be_bytes([code & 0x3f, low]), 2),
            _ => return None,
        };
        Some((Self { rank, len: usize::from(len) + 1 }, width))
    }

    fn encode(self) -> ArrayVec<u8, 2> {
        let Some(stored_len) = self.len.checked_sub(1) else { return ArrayVec::new() };
        let [high, low] = (stored_len as u16).to_be_bytes();
        match self.rank {
            0 if self.len > MAX_SHORT_GAP_LEN => [0x40 | high, low].into(),
            0 => iter::once(low).collect(),
            rank => iter::once(0x80 | (rank - 1) << 2 | low).collect(),
        }
    }

    fn joined_with(self, next: Self) -> Option<Self> {
        let len = self.len + next.len;
        (self.rank > 0 && self.rank == next.rank && len <= MAX_RANKED_LEN)
            .then_some(Self { len, ..self })
    }
}

impl Split {
    /// `None` if the register is high enough already. The rank is at most [`MAX_RANK`].
    pub fn plan(body: &[u8], observation: Observation) -> Result<Option<Self>, Invalid> {
        let (mut previous, mut start, mut before) = (0, 0, observation.register);
        let (run, width) = loop {
            let (run, width) = Run::decode(&body[start..]).ok_or(Invalid::Corrupt)?;
            if before < run.len {
                break (run, width);
            }
            (previous, start, before) = (start, start + width, before - run.len);
        };
        Ok((run.rank < observation.rank).then(|| {
            let pieces = [
                Run { len: before, ..run },
                Run { len: 1, rank: observation.rank },
                Run { len: run.len - before - 1, ..run },
            ];
            let replacement = pieces.into_iter().flat_map(Run::encode).collect();
            Self { replaced: start..start + width, replacement, previous }
        }))
    }

    pub fn added_bytes(&self) -> usize {
        self.replacement.len().saturating_sub(self.replaced.len())
    }

    /// The body lies in `string` from `body_start` on.
    pub fn apply(self, string: &mut Vec<u8>, body_start: usize) {
        let Range { start, end } = self.replaced;
        string.splice(body_start + start..body_start + end, self.replacement);
        join_runs(string, body_start + self.previous);
    }
}

fn join_runs(string: &mut Vec<u8>, mut start: usize) {
    for _ in 0..JOIN_ATTEMPTS {
        let Some((run, width)) = Run::decode(&string[start..]) else { return };
        match Run::decode(&string[start + width..]).and_then(|(next, _)| run.joined_with(next)) {
            Some(joined) => drop(string.splice(start..start + 2 * width, joined.encode())),
            None => start += width,
        }
    }
}

pub(super) fn merge_into(registers: &mut Registers, mut body: &[u8]) -> Result<(), Invalid> {
    let mut next = 0;
    while let Some((run, width)) = Run::decode(body) {
        let covered = registers.0.get_mut(next..next + run.len).ok_or(Invalid::Corrupt)?;
        if run.rank > 0 {
            covered.iter_mut().for_each(|highest| *highest = run.rank.max(*highest));
        }
        (next, body) = (next + run.len, &body[width..]);
    }
    if next == REGISTERS && body.is_empty() { Ok(()) } else { Err(Invalid::Corrupt) }
}

/// The runs as PFDEBUG DECODE shows them: `z` is a short gap, `Z` a long one and `v` a rank.
pub(super) fn spell(mut body: &[u8]) -> String {
    let mut words = Vec::new();
    while let Some((Run { rank, len }, width)) = Run::decode(body) {
        words.push(match (rank, width) {
            (0, 1) => format!("z:{len}"),
            (0, _) => format!("Z:{len}"),
            _ => format!("v:{rank},{len}"),
        });
        body = &body[width..];
    }
    words.join(" ")
}
