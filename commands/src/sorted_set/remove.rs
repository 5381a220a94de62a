//! Commands that remove given members, or a stretch of them.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, SortedSet};

use super::Order::Ascending;
use super::interval::{By, Interval};
use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Arity, Call, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[ZREM, ZREMRANGEBYSCORE, ZREMRANGEBYRANK, ZREMRANGEBYLEX];

const fn remover(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::DELETE))];
    spec(name, arity, handler).flagged(flags!(WRITE)).keyed(KEY)
}

const ZREM: Spec = remover("zrem", AtLeast(3), remove_members)
    .flagged(flags!(FAST))
    .about("Removes members from a sorted set.")
    .usage("<key> <member> [<member> ...]")
    .since("1.2.0")
    .complexity("O(M log N) for M members given and N in the set");

fn remove_members(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let members = call.args.iter_from(2);
    let removed = call.edit::<SortedSet, _>(call.key(), Event::sorted_set("zrem"), |set| {
        members.filter(|member| set.remove(member)).count()
    })?;
    reply.integer(removed);
    Ok(())
}

const ZREMRANGEBYRANK: Spec =
    remover("zremrangebyrank", Exactly(4), |call, reply| remove_range(By::Rank, call, reply))
        .about("Removes the members between two ranks.")
        .usage("<key> <start:int> <stop:int>")
        .since("2.0.0")
        .complexity("O(M log N) for N members, of which M are removed");

const ZREMRANGEBYSCORE: Spec =
    remover("zremrangebyscore", Exactly(4), |call, reply| remove_range(By::Score, call, reply))
        .about("Removes the members between two scores.")
        .usage("<key> <min:double> <max:double>")
        .since("1.2.0")
        .complexity("O(M log N) for N members, of which M are removed");

const ZREMRANGEBYLEX: Spec =
    remover("zremrangebylex", Exactly(4), |call, reply| remove_range(By::Lex, call, reply))
        .about("Removes the members between two strings.")
        .usage("<key> <min> <max>")
        .since("2.8.9")
        .complexity("O(M log N) for N members, of which M are removed");

/// A stretch between two strings is logged by its ranks, since a replica might find another.
fn remove_range(by: By, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let interval = Interval::parse(by, Ascending, call.args.at(2), call.args.at(3))?;
    let key = call.key();
    let ranks = call.edit(key, Event::sorted_set(call.spec.name), |set| {
        let ranks = interval.ranks_in(set.view());
        set.remove_range(ranks.clone());
        ranks
    })?;
    if by == By::Lex && !ranks.is_empty() {
        let [start, stop] = [ranks.start, ranks.end - 1].map(|rank| rank.to_string().into_bytes());
        call.keyspace.log_as(&[b"ZREMRANGEBYRANK", key.bytes, &start, &stop]);
    }
    reply.integer(ranks.len());
    Ok(())
}
