//! Popping from the first of several keys that exists: LMPOP, ZMPOP and the blocking pops.

use std::ops::Range;

use slotwise_protocol::{Args, Reply};
use slotwise_storage::{Collection, Editor, Event, Kind};

use crate::Arity::AtLeast;
use crate::deadline::Timeout;
use crate::options::{Keyword, Options, at_least};
use crate::spec::{Extent, KeyFlags, KeySpec, flags};
use crate::{Action, Call, CommandError, Handler, Outcome, Spec};

/// An end of a collection that can be popped.
pub(crate) trait Side: Copy {
    type Collection: Collection;
    const KIND: Kind;

    /// `keyword` is in lower case.
    fn named(keyword: &[u8]) -> Option<Self>;

    /// The command that pops this side of one key.
    fn pop_command(self) -> &'static [u8];

    fn pop_event(self) -> Event;

    /// Pops into a reply that starts with `key`, and returns how many items it took. Without a
    /// `count` that is one, in no array of its own. An empty collection gives no reply.
    fn pop_with_key(
        self,
        collection: &mut Editor<'_, Self::Collection>,
        key: &[u8],
        count: Option<usize>,
        reply: &mut Reply<'_>,
    ) -> usize;
}

/// `numkeys key [key ...] side [COUNT count]`
pub(crate) const fn counted<S: Side>(name: &'static str) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::counted_at(1, KeyFlags::TAKE)];
    let handler: Handler = |call, reply| Request::<S>::counted_at(1, call.args)?.run(call, reply);
    Spec::new(name, AtLeast(4), Action::OnKeys(handler)).flagged(flags!(WRITE)).keyed(KEYS)
}

/// `timeout numkeys key [key ...] side [COUNT count]`
pub(crate) const fn counted_and_blocking<S: Side>(name: &'static str) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::counted_at(2, KeyFlags::TAKE)];
    let handler: Handler = |call, reply| {
        let request = Request::<S>::counted_at(2, call.args)?;
        Request { timeout: Some(Timeout::at(1, call)?), ..request }.run(call, reply)
    };
    Spec::new(name, AtLeast(5), Action::OnKeys(handler))
        .flagged(flags!(WRITE | BLOCKING))
        .keyed(KEYS)
}

/// `key [key ...] timeout`, for a `handler` that gives [`pop_one_or_wait`] its side.
pub(crate) const fn blocking(name: &'static str, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] =
        &[KeySpec { extent: Extent::AllButLast, ..KeySpec::at(1, KeyFlags::TAKE) }];
    Spec::new(name, AtLeast(3), Action::OnKeys(handler))
        .flagged(flags!(WRITE | BLOCKING | BRIEF))
        .keyed(KEYS)
}

pub(crate) fn pop_one_or_wait(
    side: impl Side,
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
) -> Outcome {
    let last = call.args.len() - 1;
    let timeout = Some(Timeout::at(last, call)?);
    Request { keys: 1..last, side, count: None, timeout }.run(call, reply)
}

struct Request<S> {
    /// The positions of the keys among the arguments.
    keys: Range<usize>,
    side: S,
    count: Option<usize>,
    /// Only a blocking command has one.
    timeout: Option<Timeout>,
}

impl<S: Side> Request<S> {
    fn counted_at(numkeys_at: usize, args: Args<'_>) -> Result<Self, CommandError> {
        let numkeys = at_least(1, args.at(numkeys_at), "numkeys should be greater than 0")?;
        let keys = numkeys_at + 1..numkeys.saturating_add(numkeys_at + 1);
        let mut options = Options::starting_at(keys.end, args);
        let side = S::named(&Keyword::of(options.value()?)).ok_or(CommandError::Syntax)?;
        let mut count = None;
        while let Some(keyword) = options.keyword() {
            if *keyword != *b"count" || count.is_some() {
                return Err(CommandError::Syntax);
            }
            count = Some(at_least(1, options.value()?, "count should be greater than 0")?);
        }
        Ok(Self { keys, side, count: count.or(Some(1)), timeout: None })
    }

    /// Logged as a pop of the one key, which neither searches nor blocks.
    fn run(self, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
        let Self { keys, side, count, timeout } = self;
        for index in keys.clone() {
            let key = call.key_at(index);
            let taken = call.edit(key, side.pop_event(), |collection| {
                side.pop_with_key(collection, key.bytes, count, reply)
            })?;
            if taken > 0 {
                let mut digits = itoa::Buffer::new();
                let effect = [side.pop_command(), key.bytes, digits.format(taken).as_bytes()];
                call.keyspace.log_as(if count.is_some() { &effect } else { &effect[..2] });
                return Ok(());
            }
        }
        *call.wait = timeout.map(|timeout| timeout.wait_for(S::KIND, keys));
        reply.null_array();
        Ok(())
    }
}
