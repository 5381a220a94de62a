//! Commands that count, list or copy a stretch of a sorted set.

use std::ops::Range;

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply};
use slotwise_storage::{Event, SortedSet, Stored, View};

use super::Order::{self, Ascending, Descending};
use super::interval::{By, Interval};
use super::layout::Layout;
use super::{reader, spec};
use crate::Arity::{AtLeast, Exactly};
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[
    ZRANGE,
    ZRANGEBYSCORE,
    ZREVRANGE,
    ZREVRANGEBYSCORE,
    ZRANGEBYLEX,
    ZREVRANGEBYLEX,
    ZRANGESTORE,
    ZCOUNT,
    ZLEXCOUNT,
];

const ZCOUNT: Spec = reader("zcount", Exactly(4), |call, reply| count(By::Score, call, reply))
    .flagged(flags!(FAST))
    .about("Counts the members between two scores.")
    .usage("<key> <min:double> <max:double>")
    .since("2.0.0")
    .complexity("O(log N) for N members");

const ZLEXCOUNT: Spec = reader("zlexcount", Exactly(4), |call, reply| count(By::Lex, call, reply))
    .flagged(flags!(FAST))
    .about("Counts the members between two strings.")
    .usage("<key> <min> <max>")
    .since("2.8.9")
    .complexity("O(log N) for N members");

fn count(by: By, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let interval = Interval::parse(by, Ascending, call.args.at(2), call.args.at(3))?;
    reply.integer(interval.ranks_in(call.keyspace.read_as(call.key())?).len());
    Ok(())
}

const ZRANGE: Spec = reader("zrange", AtLeast(4), |call, reply| list(Form::Open, call, reply))
    .about("Returns the members between two ranks, scores or strings.")
    .usage(
        "<key> <start> <stop> [BYSCORE | BYLEX] [REV] [LIMIT <offset:int> <count:int>] \
         [WITHSCORES]",
    )
    .since("1.2.0")
    .complexity("O(log N + M) for N members, of which M are returned");

const ZREVRANGE: Spec = reader("zrevrange", AtLeast(4), |call, reply| {
    list(Form::Fixed(By::Rank, Descending), call, reply)
})
.about("Returns the members between two ranks, counted from the highest.")
.usage("<key> <start:int> <stop:int> [WITHSCORES]")
.since("1.2.0")
.complexity("O(log N + M) for N members, of which M are returned")
.deprecated("6.2.0", "ZRANGE with REV");

const ZRANGEBYSCORE: Spec = reader("zrangebyscore", AtLeast(4), |call, reply| {
    list(Form::Fixed(By::Score, Ascending), call, reply)
})
.about("Returns the members between two scores.")
.usage("<key> <min:double> <max:double> [WITHSCORES] [LIMIT <offset:int> <count:int>]")
.since("1.0.5")
.complexity("O(log N + M) for N members, of which M are returned")
.deprecated("6.2.0", "ZRANGE with BYSCORE");

const ZREVRANGEBYSCORE: Spec = reader("zrevrangebyscore", AtLeast(4), |call, reply| {
    list(Form::Fixed(By::Score, Descending), call, reply)
})
.about("Returns the members between two scores, the highest first.")
.usage("<key> <max:double> <min:double> [WITHSCORES] [LIMIT <offset:int> <count:int>]")
.since("2.2.0")
.complexity("O(log N + M) for N members, of which M are returned")
.deprecated("6.2.0", "ZRANGE with BYSCORE and REV");

const ZRANGEBYLEX: Spec = reader("zrangebylex", AtLeast(4), |call, reply| {
    list(Form::Fixed(By::Lex, Ascending), call, reply)
})
.about("Returns the members between two strings.")
.usage("<key> <min> <max> [LIMIT <offset:int> <count:int>]")
.since("2.8.9")
.complexity("O(log N + M) for N members, of which M are returned")
.deprecated("6.2.0", "ZRANGE with BYLEX");

const ZREVRANGEBYLEX: Spec = reader("zrevrangebylex", AtLeast(4), |call, reply| {
    list(Form::Fixed(By::Lex, Descending), call, reply)
})
.about("Returns the members between two strings, the highest first.")
.usage("<key> <max> <min> [LIMIT <offset:int> <count:int>]")
.since("2.8.9")
.complexity("O(log N + M) for N members, of which M are returned")
.deprecated("6.2.0", "ZRANGE with BYLEX and REV");

fn list(form: Form, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let query = Query::parse(form, call.args)?;
    let set = call.keyspace.read_as(call.key())?;
    let layout = if query.with_scores { Layout::with_scores(reply) } else { Layout::MembersOnly };
    layout.write(query.order.walk(set, query.ranks_in(set)), reply);
    Ok(())
}

const ZRANGESTORE: Spec = spec("zrangestore", AtLeast(5), store)
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE), KeySpec::at(2, KeyFlags::READ)])
    .about("Stores the members between two ranks, scores or strings under another key.")
    .usage(
        "<dst:key> <src:key> <min> <max> [BYSCORE | BYLEX] [REV] \
         [LIMIT <offset:int> <count:int>]",
    )
    .since("6.2.0")
    .complexity("O(log N + M log M) for N members, of which M are stored");

/// A stretch between two strings is logged by its ranks, since a replica might find another.
fn store(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let query = Query::parse(Form::Store, call.args)?;
    let (destination, source) = (call.key(), call.key_at(2));
    let set = call.keyspace.read_as(source)?;
    let ranks = query.ranks_in(set);
    reply.integer(ranks.len());
    if ranks.is_empty() {
        call.delete(destination);
        return Ok(());
    }
    // One by one, as in Redis, so that the same negative zeros pass through the packed form.
    let mut copy = Stored::<SortedSet>::default();
    let mut editor = copy.edit(&call.environment.packing);
    for (member, score) in query.order.walk(set, ranks.clone()) {
        editor.insert(&member, score);
    }
    call.keyspace.store_and_notify(destination, copy.into(), Event::sorted_set("zrangestore"));
    if let Interval::Members(_) = query.interval {
        let [start, stop] = [ranks.start, ranks.end - 1].map(|rank| rank.to_string().into_bytes());
        call.keyspace.log_as(&[b"ZRANGESTORE", destination.bytes, source.bytes, &start, &stop]);
    }
    Ok(())
}

/// Which options a command of the ZRANGE kind takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Open,
    /// Its name says what BYSCORE, BYLEX and REV would.
    Fixed(By, Order),
    /// A destination comes first, and scores always go along.
    Store,
}

struct Query<'a> {
    interval: Interval<'a>,
    order: Order,
    offset: usize,
    count: usize,
    with_scores: bool,
}

impl<'a> Query<'a> {
    fn parse(form: Form, args: Args<'a>) -> Result<Self, CommandError> {
        let (from_at, mut by, mut order) = match form {
            Form::Open => (2, None, None),
            Form::Fixed(by, order) => (2, Some(by), Some(order)),
            Form::Store => (3, None, None),
        };
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        let mut options = Options::starting_at(from_at + 2, args);
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"withscores" if form != Form::Store => with_scores = true,
                b"limit" => {
                    let texts = [options.value()?, options.value()?];
                    let numbers = parse_i64(texts[0]).zip(parse_i64(texts[1]));
                    (offset, count) = numbers.ok_or(CommandError::NotAnInteger)?;
                }
                b"rev" if order.is_none() => order = Some(Descending),
                b"byscore" if by.is_none() => by = Some(By::Score),
                b"bylex" if by.is_none() => by = Some(By::Lex),
                _ => return Err(CommandError::Syntax),
            }
        }
        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Ascending));
        match by {
            By::Rank if count != -1 => {
                return Err(CommandError::other(
                    "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
                ));
            }
            // Redis takes a count of -1 for no LIMIT at all.
            By::Rank => offset = 0,
            By::Lex if with_scores => {
                return Err(CommandError::other(
                    "syntax error, WITHSCORES not supported in combination with BYLEX",
                ));
            }
            By::Score | By::Lex => {}
        }
        let interval = Interval::parse(by, order, args.at(from_at), args.at(from_at + 1))?;
        // A negative offset skips every member, and a negative count takes all that are left.
        let [offset, count] = [offset, count].map(|it| usize::try_from(it).unwrap_or(usize::MAX));
        Ok(Self { interval, order, offset, count, with_scores })
    }

    fn ranks_in(&self, set: View<'_, SortedSet>) -> Range<usize> {
        let all = self.interval.ranks_in(set);
        let end = self.offset.saturating_add(self.count).min(all.len());
        self.order.ranks(self.offset.min(end)..end, all)
    }
}
