//! Commands that take members out of a sorted set.

use slotwise_protocol::Reply;
use slotwise_storage::{Editor, SortedSet};

use super::Order::{self, Ascending, Descending};
use super::interval::{By, Interval};
use super::layout::Layout;
use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::multi_pop::{self, MultiPop};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Arity, Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[ZREM, ZPOPMIN, ZPOPMAX, ZREMRANGEBYSCORE, ZREMRANGEBYRANK, ZREMRANGEBYLEX, ZMPOP];

const fn remover(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::DELETE))];
    spec(name, arity, handler).flagged(flags!(WRITE)).keyed(KEY)
}

const ZREM: Spec = remover("zrem", AtLeast(3), remove_members)
    .flagged(flags!(FAST))
    .about("Removes members from a sorted set.");

fn remove_members(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let members = call.args.iter_from(2);
    let removed = call.edit::<SortedSet, _>(call.key(), |set| {
        members.filter(|member| set.remove(member)).count()
    })?;
    reply.integer(removed);
    Ok(())
}

const ZREMRANGEBYRANK: Spec =
    remover("zremrangebyrank", Exactly(4), |call, reply| remove_range(By::Rank, call, reply))
        .about("Removes the members between two ranks.");

const ZREMRANGEBYSCORE: Spec =
    remover("zremrangebyscore", Exactly(4), |call, reply| remove_range(By::Score, call, reply))
        .about("Removes the members between two scores.");

const ZREMRANGEBYLEX: Spec =
    remover("zremrangebylex", Exactly(4), |call, reply| remove_range(By::Lex, call, reply))
        .about("Removes the members between two strings.");

/// A stretch between two strings is logged by its ranks, since a replica might find another.
fn remove_range(by: By, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let interval = Interval::parse(by, Ascending, call.args.at(2), call.args.at(3))?;
    let key = call.key();
    let ranks = call.edit(key, |set| {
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

const fn popper(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::TAKE)];
    spec(name, AtLeast(2), handler).flagged(flags!(WRITE | FAST)).keyed(KEY)
}

const ZPOPMIN: Spec = popper("zpopmin", |call, reply| pop(Ascending, call, reply))
    .about("Removes and returns the members with the lowest scores.");

const ZPOPMAX: Spec = popper("zpopmax", |call, reply| pop(Descending, call, reply))
    .about("Removes and returns the members with the highest scores.");

fn pop(order: Order, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (count, layout) = match call.args.len() {
        2 => (1, Layout::Flat),
        3 => (call.count_at(2)?, Layout::with_scores(reply)),
        _ => return Err(CommandError::Syntax),
    };
    call.edit(call.key(), |set| _ = take(set, order, count, layout, reply))
}

const ZMPOP: Spec = spec("zmpop", AtLeast(4), pop_from_first)
    .flagged(flags!(WRITE))
    .keyed(multi_pop::KEYS)
    .about("Pops the lowest or highest members of the first sorted set that has any.");

fn pop_from_first(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let MultiPop { keys, side: (order, logged_name), count } =
        MultiPop::parse(call.args, |side| match side {
            b"min" => Some((Ascending, b"ZPOPMIN")),
            b"max" => Some((Descending, b"ZPOPMAX")),
            _ => None,
        })?;
    for index in keys {
        let key = call.key_at(index);
        let taken = call.edit::<SortedSet, _>(key, |set| {
            (!set.view().is_empty()).then(|| {
                reply.array(2);
                reply.bulk(key.bytes);
                take(set, order, count, Layout::Pairs, reply)
            })
        })?;
        if let Some(taken) = taken {
            let mut digits = itoa::Buffer::new();
            call.keyspace.log_as(&[logged_name, key.bytes, digits.format(taken).as_bytes()]);
            return Ok(());
        }
    }
    reply.null_array();
    Ok(())
}

/// Moves the first `count` members into the reply, and returns how many there were.
fn take(
    set: &mut Editor<'_, SortedSet>,
    order: Order,
    count: usize,
    layout: Layout,
    reply: &mut Reply<'_>,
) -> usize {
    let len = set.view().len();
    let ranks = order.ranks(0..count.min(len), 0..len);
    layout.write(order.walk(set.view(), ranks.clone()), reply);
    set.remove_range(ranks.clone());
    ranks.len()
}
