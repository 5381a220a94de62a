//! The arguments that LMPOP and ZMPOP share: `numkeys key [key ...] side [COUNT count]`.

use std::ops::Range;

use slotwise_protocol::Args;

use crate::CommandError;
use crate::options::{Keyword, Options, at_least};
use crate::spec::{KeyFlags, KeySpec};

const NUMKEYS_AT: usize = 1;

pub(crate) const KEYS: &[KeySpec] = &[KeySpec::counted_at(NUMKEYS_AT, KeyFlags::TAKE)];

pub(crate) struct MultiPop<Side> {
    /// The positions of the keys among the arguments.
    pub keys: Range<usize>,
    pub side: Side,
    /// At least one.
    pub count: usize,
}

impl<Side> MultiPop<Side> {
    /// `side_named` is given the word in lower case.
    pub fn parse(
        args: Args<'_>,
        side_named: impl FnOnce(&[u8]) -> Option<Side>,
    ) -> Result<Self, CommandError> {
        let numkeys = at_least(1, args.at(NUMKEYS_AT), "numkeys should be greater than 0")?;
        let keys = NUMKEYS_AT + 1..numkeys.saturating_add(NUMKEYS_AT + 1);
        let mut options = Options::starting_at(keys.end, args);
        let side = side_named(&Keyword::of(options.value()?)).ok_or(CommandError::Syntax)?;
        let mut count = None;
        while let Some(keyword) = options.keyword() {
            if *keyword != *b"count" || count.is_some() {
                return Err(CommandError::Syntax);
            }
            count = Some(at_least(1, options.value()?, "count should be greater than 0")?);
        }
        Ok(Self { keys, side, count: count.unwrap_or(1) })
    }
}
