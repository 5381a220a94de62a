//! Reads the optional words at the end of a command.

use std::ops::Deref;

use arrayvec::ArrayVec;
use slotwise_protocol::Args;
use slotwise_protocol::number::parse_i64;

use crate::CommandError;

const MAX_KEYWORD_BYTES: usize = 16;

/// An argument in lower case, to `match` on. One too long to be a keyword is empty.
pub(crate) struct Keyword(ArrayVec<u8, MAX_KEYWORD_BYTES>);

impl Keyword {
    pub fn of(argument: &[u8]) -> Self {
        let mut letters = ArrayVec::try_from(argument).unwrap_or_default();
        letters.make_ascii_lowercase();
        Self(letters)
    }
}

impl Deref for Keyword {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// A cursor over keywords, some of which are followed by a value.
pub(crate) struct Options<'a> {
    args: Args<'a>,
    next: usize,
}

impl<'a> Options<'a> {
    pub fn starting_at(first: usize, args: Args<'a>) -> Self {
        Self { args, next: first }
    }

    pub fn keyword(&mut self) -> Option<Keyword> {
        self.advance().map(Keyword::of)
    }

    /// The value of the keyword just read.
    pub fn value(&mut self) -> Result<&'a [u8], CommandError> {
        self.advance().ok_or(CommandError::Syntax)
    }

    pub fn integer(&mut self) -> Result<i64, CommandError> {
        parse_i64(self.value()?).ok_or(CommandError::NotAnInteger)
    }

    fn advance(&mut self) -> Option<&'a [u8]> {
        self.args.get(self.next).inspect(|_| self.next += 1)
    }
}

/// Reads a count. Whatever is not an integer from `least` up gets the same complaint.
pub(crate) fn at_least(
    least: usize,
    argument: &[u8],
    complaint: &'static str,
) -> Result<usize, CommandError> {
    let count = parse_i64(argument).and_then(|count| usize::try_from(count).ok());
    count.filter(|&count| count >= least).ok_or_else(|| CommandError::other(complaint))
}
