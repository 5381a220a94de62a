//! Removing entries, from the start or one by one.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply};
use slotwise_storage::stream::{Change, Entries, Id, Keep, SpelledId};
use slotwise_storage::{Event, ExpiredKeys, Stream};

use super::{SHRINK, change_if, ids, spec, zero_as_unlimited};
use crate::Arity::AtLeast;
use crate::options::Keyword;
use crate::spec::{KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[XTRIM, XDEL];

pub(super) const TRIMMED: Event = Event::stream("xtrim");

/// Without LIMIT, approximate trimming stops after about this many nodes.
const DEFAULT_NODES: usize = 100;
/// Or after this many entries, if nodes have no limit on theirs.
const DEFAULT_ENTRIES: usize = 10_000;
const MAX_DEFAULT_ENTRIES: usize = 1_000_000;

#[derive(Clone, Copy)]
pub(super) enum Trim {
    Exact(Keep),
    WholeNodes { keep: Keep, most: usize },
}

pub(super) struct Trimmed {
    pub count: usize,
    strategy: &'static [u8],
    threshold: SpelledId,
}

/// The options that XADD and XTRIM share.
#[derive(Default)]
pub(super) struct TrimOptions {
    keep: Option<Keep>,
    is_approximate: bool,
    limit: Option<usize>,
}

impl TrimOptions {
    /// Takes the option at `at`, if it is one of these. Returns where the next one starts.
    pub fn take(&mut self, args: Args<'_>, at: usize) -> Result<Option<usize>, CommandError> {
        let (keyword, Some(value)) = (Keyword::of(args.at(at)), args.get(at + 1)) else {
            return Ok(None);
        };
        match &*keyword {
            b"limit" => {
                self.limit = Some(count(value, "The LIMIT argument must be >= 0.")?);
                Ok(Some(at + 2))
            }
            b"maxlen" | b"minid" if self.keep.is_some() => Err(CommandError::other(
                "syntax error, MAXLEN and MINID options at the same time are not compatible",
            )),
            b"maxlen" | b"minid" => {
                let has_operator = matches!(value, b"~" | b"=") && at + 2 < args.len();
                let at = at + 1 + usize::from(has_operator);
                self.is_approximate = has_operator && value == b"~";
                self.keep = Some(match &*keyword {
                    b"minid" => Keep::From(ids::exact(args.at(at))?),
                    _ => Keep::Newest(count(args.at(at), "The MAXLEN argument must be >= 0.")?),
                });
                Ok(Some(at + 1))
            }
            _ => Ok(None),
        }
    }

    pub fn finish(self, call: &Call<'_>) -> Result<Option<Trim>, CommandError> {
        if self.keep.is_none() && self.limit.is_some_and(|limit| limit > 0) {
            return Err(CommandError::other(
                "syntax error, LIMIT cannot be used without specifying a trimming strategy",
            ));
        }
        // A Redis master makes its trimming exact, and leaves the LIMIT in the command.
        let is_from_master = call.keyspace.scope().expired_keys == ExpiredKeys::Keep;
        if self.limit.is_some() && !self.is_approximate && !is_from_master {
            return Err(CommandError::other(
                "syntax error, LIMIT cannot be used without the special ~ option",
            ));
        }
        if !self.is_approximate {
            return Ok(self.keep.map(Trim::Exact));
        }
        let most = match (self.limit, call.environment.packing.stream.entries) {
            (Some(limit), _) => zero_as_unlimited(limit),
            (None, 0) => DEFAULT_ENTRIES,
            (None, per_node) => per_node.saturating_mul(DEFAULT_NODES).min(MAX_DEFAULT_ENTRIES),
        };
        Ok(self.keep.map(|keep| Trim::WholeNodes { keep, most }))
    }
}

fn count(text: &[u8], complaint: &'static str) -> Result<usize, CommandError> {
    let number = parse_i64(text).ok_or(CommandError::NotAnInteger)?;
    number.try_into().or(Err(CommandError::other(complaint)))
}

impl Trim {
    pub fn apply(self, entries: &mut Entries) -> Trimmed {
        let (count, kept) = match self {
            Self::Exact(keep) => (entries.trim(keep), keep),
            Self::WholeNodes { keep, most } => {
                let count = entries.trim_nodes(keep, most);
                let kept = match keep {
                    Keep::Newest(_) => Keep::Newest(entries.len()),
                    Keep::From(_) => Keep::From(entries.first().map_or(Id::MAX, |first| first.id)),
                };
                (count, kept)
            }
        };
        let (strategy, threshold): (&[u8], _) = match kept {
            Keep::Newest(len) => (b"MAXLEN", itoa::Buffer::new().format(len).bytes().collect()),
            Keep::From(id) => (b"MINID", id.spelled()),
        };
        Trimmed { count, strategy, threshold }
    }
}

impl Trimmed {
    /// Leaves the same entries on a replica, whose nodes may be other than ours.
    pub fn as_exact_option(&self) -> [&[u8]; 3] {
        [self.strategy, b"=", &self.threshold]
    }
}

const XTRIM: Spec = spec("xtrim", AtLeast(4), trim)
    .about("Removes the oldest entries of a stream.")
    .flagged(flags!(WRITE))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, SHRINK)])
    .usage("<key> (MAXLEN | MINID) [= | ~] <threshold> [LIMIT <count:int>]")
    .complexity("O(N) for N entries removed");

fn trim(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, mut options, mut at) = (call.key(), TrimOptions::default(), 2);
    while at < call.args.len() {
        at = options.take(call.args, at)?.ok_or(CommandError::Syntax)?;
    }
    if options.keep.is_none() && options.limit == Some(0) {
        return Err(CommandError::other(
            "syntax error, XTRIM must be called with a trimming strategy",
        ));
    }
    let trim = options.finish(call)?.expect("a LIMIT by itself is refused");
    let trimmed = call.edit_stream(key, |Stream { entries, .. }| {
        let trimmed = Some(trim.apply(entries)).filter(|trimmed| trimmed.count > 0);
        let change = change_if(trimmed.is_some(), Change::Entries);
        Ok((trimmed, change))
    })?;
    let Some(trimmed) = trimmed.flatten() else {
        reply.integer(0);
        return Ok(());
    };
    let [strategy, operator, threshold] = trimmed.as_exact_option();
    call.keyspace.log_as(&[b"XTRIM", key.bytes, strategy, operator, threshold]);
    call.keyspace.notify(TRIMMED, key);
    reply.integer(trimmed.count);
    Ok(())
}

const XDEL: Spec = spec("xdel", AtLeast(3), delete)
    .about("Removes entries from a stream by their IDs.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, SHRINK)])
    .usage("<key> <id> [<id> ...]")
    .complexity("O(log N) for each ID, among N entries");

fn delete(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, texts) = (call.key(), call.args.iter_from(2));
    let removed = call.edit_stream(key, |Stream { entries, .. }| {
        let removed = ids::all_exact(texts)?.into_iter().filter(|&id| entries.remove(id)).count();
        Ok((removed, change_if(removed > 0, Change::Entries)))
    })?;
    if let Some(1..) = removed {
        call.keyspace.notify(Event::stream("xdel"), key);
    }
    reply.integer(removed.unwrap_or(0));
    Ok(())
}
