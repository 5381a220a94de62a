//! Commands that look at single members, or at members in no order.

use slotwise_protocol::{Reply, double};
use slotwise_storage::SortedSet;

use super::Order::{self, Ascending, Descending};
use super::layout::Layout;
use super::{Scored, reader};
use crate::Arity::{AtLeast, Exactly};
use crate::sample::{self, Sample};
use crate::scan::Scan;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[ZSCORE, ZCARD, ZRANK, ZREVRANK, ZMSCORE, ZRANDMEMBER, ZSCAN];

const ZCARD: Spec = reader("zcard", Exactly(2), cardinality)
    .flagged(flags!(FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)])
    .about("Counts the members of a sorted set.")
    .usage("<key>")
    .since("1.2.0")
    .complexity("O(1)");

fn cardinality(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.keyspace.read_as::<SortedSet>(call.key())?.len());
    Ok(())
}

const ZSCORE: Spec = reader("zscore", Exactly(3), score)
    .flagged(flags!(FAST))
    .about("Returns the score of a member.")
    .usage("<key> <member>")
    .since("1.2.0")
    .complexity("O(1)");

fn score(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    reply.double_or_null(set.score(call.args.at(2)));
    Ok(())
}

const ZMSCORE: Spec = reader("zmscore", AtLeast(3), scores)
    .flagged(flags!(FAST))
    .about("Returns the scores of several members.")
    .usage("<key> <member> [<member> ...]")
    .since("6.2.0")
    .complexity("O(N) for N members given");

fn scores(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    let members = call.args.iter_from(2);
    reply.array(members.len());
    members.for_each(|member| reply.double_or_null(set.score(member)));
    Ok(())
}

const ZRANK: Spec = reader("zrank", AtLeast(3), |call, reply| rank(Ascending, call, reply))
    .flagged(flags!(FAST))
    .about("Counts the members below a member.")
    .usage("<key> <member> [WITHSCORE]")
    .since("2.0.0")
    .complexity("O(log N) for N members");

const ZREVRANK: Spec = reader("zrevrank", AtLeast(3), |call, reply| rank(Descending, call, reply))
    .flagged(flags!(FAST))
    .about("Counts the members above a member.")
    .usage("<key> <member> [WITHSCORE]")
    .since("2.0.0")
    .complexity("O(log N) for N members");

fn rank(order: Order, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let with_score = match call.args.len() {
        3 => false,
        4 if call.args.at(3).eq_ignore_ascii_case(b"withscore") => true,
        4 => return Err(CommandError::Syntax),
        _ => return Err(CommandError::WrongArity(call.spec.name)),
    };
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    let position = |rank: usize| order.ranks(rank..rank + 1, 0..set.len()).start;
    match set.rank(call.args.at(2)) {
        Some((rank, score)) if with_score => {
            reply.array(2);
            reply.integer(position(rank));
            reply.double(score);
        }
        Some((rank, _)) => reply.integer(position(rank)),
        None if with_score => reply.null_array(),
        None => reply.null(),
    }
    Ok(())
}

const ZRANDMEMBER: Spec = reader("zrandmember", AtLeast(2), random_members)
    .tips(&[Tip::OUTPUT_VARIES])
    .about("Returns members of a sorted set at random.")
    .usage("<key> [<count:int> [WITHSCORES]]")
    .since("6.2.0")
    .complexity("O(count)");

fn random_members(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let sample = Sample::parse(call, Some("withscores"))?;
    let set = call.keyspace.read_as::<SortedSet>(call.key())?;
    let Some(sample) = sample else {
        reply.bulk_or_null(sample::index(call.rng, set.len()).map(|index| set.nth(index).0));
        return Ok(());
    };
    let (layout, score_bytes) = match sample.with_values {
        true => (Layout::with_scores(reply), double::MAX_TEXT_BYTES),
        false => (Layout::MembersOnly, 0),
    };
    let bytes_of = |(member, _): &Scored<'_>| member.len() + score_bytes;
    layout.write(sample.draw(call.rng, set.len(), |index| set.nth(index), bytes_of)?, reply);
    Ok(())
}

const ZSCAN: Spec = reader("zscan", AtLeast(3), scan)
    .tips(&[Tip::OUTPUT_VARIES])
    .about("Walks through the members of a sorted set, a few at a time.")
    .usage("<key> <cursor:int> [MATCH <pattern:pattern>] [COUNT <count:int>]")
    .since("2.8.0")
    .complexity("O(count) for each call");

fn scan(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (scan, set) = Scan::of_collection::<SortedSet>(call)?;
    let mut found = Vec::new();
    let next = set.scan(scan.cursor, scan.count, |(member, score)| {
        found.extend(scan.matches(&member).then_some((member, score)));
    });
    Scan::begin_reply(next, reply);
    reply.array(2 * found.len());
    for (member, score) in found {
        reply.bulk(member);
        // A string even in RESP3.
        reply.bulk(double::shortest(score));
    }
    Ok(())
}
