//! IDs and ranges of them, as arguments.

use std::ops::RangeInclusive;

use slotwise_storage::stream::Id;

use crate::CommandError;

const MAX_BYTES: usize = 127;

/// The ID that XADD is asked to give an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NewId {
    Any,
    InMillisecond(u64),
    Exactly(Id),
}

impl NewId {
    pub fn parse(text: &[u8]) -> Result<Self, CommandError> {
        match text {
            b"*" => Ok(Self::Any),
            [ms @ .., b'-', b'*'] if text.len() <= MAX_BYTES => number(ms).map(Self::InMillisecond),
            _ => exact(text).map(Self::Exactly),
        }
    }

    /// `None` if no such ID comes after `last`.
    pub fn after(self, last: Id, now_ms: u64) -> Option<Id> {
        match self {
            Self::Any => Some(last.next()?.max(Id { ms: now_ms, seq: 0 })),
            Self::InMillisecond(ms) if ms == last.ms => last.next().filter(|next| next.ms == ms),
            Self::InMillisecond(ms) => Some(Id { ms, seq: 0 }).filter(|&id| id > last),
            Self::Exactly(id) => Some(id).filter(|&id| id > last),
        }
    }
}

/// `ms-seq`, or `ms` alone for the first of that millisecond.
pub(super) fn exact(text: &[u8]) -> Result<Id, CommandError> {
    with_default_seq(text, 0)
}

pub(super) fn all_exact<'a>(
    texts: impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<Id>, CommandError> {
    texts.map(exact).collect()
}

/// Also takes `-` and `+`.
pub(super) fn or_extreme(text: &[u8], default_seq: u64) -> Result<Id, CommandError> {
    match text {
        b"-" => Ok(Id::ZERO),
        b"+" => Ok(Id::MAX),
        _ => with_default_seq(text, default_seq),
    }
}

pub(super) fn range(start: &[u8], end: &[u8]) -> Result<RangeInclusive<Id>, CommandError> {
    Ok(range_start(start)?..=range_end(end)?)
}

pub(super) fn range_start(text: &[u8]) -> Result<Id, CommandError> {
    let Some(excluded) = text.strip_prefix(b"(") else { return or_extreme(text, 0) };
    exact(excluded)?.next().ok_or(CommandError::other("invalid start ID for the interval"))
}

fn range_end(text: &[u8]) -> Result<Id, CommandError> {
    let Some(excluded) = text.strip_prefix(b"(") else { return or_extreme(text, u64::MAX) };
    let end = with_default_seq(excluded, u64::MAX)?.previous();
    end.ok_or(CommandError::other("invalid end ID for the interval"))
}

fn with_default_seq(text: &[u8], default_seq: u64) -> Result<Id, CommandError> {
    if text.len() > MAX_BYTES {
        return Err(invalid());
    }
    Ok(match text.iter().position(|&byte| byte == b'-') {
        Some(dash) => Id { ms: number(&text[..dash])?, seq: number(&text[dash + 1..])? },
        None => Id { ms: number(text)?, seq: default_seq },
    })
}

/// As in C's `strtoull`, spaces, a plus and zeros may come first.
fn number(text: &[u8]) -> Result<u64, CommandError> {
    let digits = str::from_utf8(text.trim_ascii_start()).ok();
    digits.and_then(|digits| digits.parse().ok()).ok_or_else(invalid)
}

fn invalid() -> CommandError {
    CommandError::other("Invalid stream ID specified as stream command argument")
}
