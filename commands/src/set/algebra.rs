//! Intersections, unions and differences of sets.

use std::ops::Range;

use slotwise_protocol::Reply;
use slotwise_storage::{Collection, Element, Event, Kind, PackingLimits, Set, Stored, View};

use super::{reply_with_set, spec};
use crate::Arity::AtLeast;
use crate::options::{Options, at_least};
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Flags, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[SINTER, SUNION, SDIFF, SINTERSTORE, SUNIONSTORE, SDIFFSTORE, SINTERCARD];

/// There is at least one. A missing key is an empty set.
type Operands<'a> = Vec<View<'a, Set>>;

const fn listing(name: &'static str, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::all_from(1, KeyFlags::READ)];
    spec(name, AtLeast(2), handler).flagged(Flags::READONLY).tips(&[Tip::ORDER_VARIES]).keyed(KEYS)
}

const SINTER: Spec = listing("sinter", list_intersection)
    .about("Lists the members that all the sets have.")
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(K*N) for K sets, of which the smallest has N members");

fn list_intersection(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let members: Vec<_> = intersection(operands(1..call.args.len(), call)?).collect();
    reply_with_set(members.iter(), reply);
    Ok(())
}

const SUNION: Spec = listing("sunion", list_union)
    .about("Lists the members that any of the sets has.")
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(N) for N members in all the sets");

fn list_union(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let limits = &call.environment.packing;
    reply_with_set(union(&operands(1..call.args.len(), call)?, limits).view().iter(), reply);
    Ok(())
}

const SDIFF: Spec = listing("sdiff", list_difference)
    .about("Lists the members that only the first set has.")
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(N) for N members in all the sets");

fn list_difference(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let limits = &call.environment.packing;
    reply_with_set(difference(&operands(1..call.args.len(), call)?, limits).iter(), reply);
    Ok(())
}

const SOURCES: KeySpec = KeySpec::all_from(2, KeyFlags::READ);

const fn storing(name: &'static str, handler: Handler) -> Spec {
    const KEYS: &[KeySpec] = &[KeySpec::at(1, KeyFlags::OVERWRITE), SOURCES];
    spec(name, AtLeast(3), handler).flagged(flags!(WRITE | DENYOOM)).keyed(KEYS)
}

/// Redis 7.2 declares this destination unlike the other two, though it too is overwritten.
const SINTERSTORE: Spec = storing("sinterstore", |call, reply| {
    store(|sets, limits| set_of(intersection(sets), limits), call, reply)
})
.about("Stores the members that all the sets have.")
.keyed(&[KeySpec::at(1, KeyFlags::MODIFY), SOURCES])
.usage("<destination:key> <key> [<key> ...]")
.since("1.0.0")
.complexity("O(K*N) for K sets, of which the smallest has N members");

const SUNIONSTORE: Spec =
    storing("sunionstore", |call, reply| store(|sets, limits| union(&sets, limits), call, reply))
        .about("Stores the members that any of the sets has.")
        .usage("<destination:key> <key> [<key> ...]")
        .since("1.0.0")
        .complexity("O(N) for N members in all the sets");

const SDIFFSTORE: Spec = storing("sdiffstore", |call, reply| {
    store(|sets, limits| set_of(difference(&sets, limits), limits), call, reply)
})
.about("Stores the members that only the first set has.")
.usage("<destination:key> <key> [<key> ...]")
.since("1.0.0")
.complexity("O(N) for N members in all the sets");

fn store(
    combine: fn(Operands<'_>, &PackingLimits) -> Stored<Set>,
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
) -> Outcome {
    let limits = &call.environment.packing;
    let result = combine(operands(2..call.args.len(), call)?, limits);
    reply.integer(result.view().len());
    call.keyspace.store_and_notify(call.key(), result.into(), Event::set(call.spec.name));
    Ok(())
}

const SINTERCARD: Spec = spec("sintercard", AtLeast(3), count_intersection)
    .about("Counts the members that all the sets have.")
    .flagged(Flags::READONLY)
    .keyed(&[KeySpec::counted_at(1, KeyFlags::READ)])
    .usage("<numkeys:int> <key> [<key> ...] [LIMIT <limit:int>]")
    .since("7.0.0")
    .complexity("O(K*N) for K sets, of which the smallest has N members");

fn count_intersection(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key_count = at_least(1, call.args.at(1), "numkeys should be greater than 0")?;
    if key_count > call.args.len() - 2 {
        return Err(CommandError::other("Number of keys can't be greater than number of args"));
    }
    let (keys, mut limit) = (2..2 + key_count, 0);
    let mut options = Options::starting_at(keys.end, call.args);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"limit" => limit = at_least(0, options.value()?, "LIMIT can't be negative")?,
            _ => return Err(CommandError::Syntax),
        }
    }
    let limit = if limit == 0 { usize::MAX } else { limit };
    reply.integer(intersection(operands(keys, call)?).take(limit).count());
    Ok(())
}

fn operands<'c>(
    positions: Range<usize>,
    call: &'c mut Call<'_>,
) -> Result<Operands<'c>, CommandError> {
    let keys: Vec<_> = positions.map(|position| call.key_at(position)).collect();
    let values = call.keyspace.read_all(&keys, |kind| kind == Kind::Set)?.into_iter();
    Ok(values.map(|value| value.map_or(Ok(View::EMPTY), Set::view_of)).collect::<Result<_, _>>()?)
}

/// The smallest set gives the candidates, and the next smallest is the likeliest to rule one out.
fn intersection(mut sets: Operands<'_>) -> impl Iterator<Item = Element<'_>> {
    sets.sort_unstable_by_key(|set| set.len());
    sets[0].iter().filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}

fn union(sets: &[View<'_, Set>], limits: &PackingLimits) -> Stored<Set> {
    set_of(sets.iter().flat_map(|set| set.iter()), limits)
}

/// Takes time in proportion to all the members, however many sets they are spread over.
fn difference<'a>(sets: &[View<'a, Set>], limits: &PackingLimits) -> Vec<Element<'a>> {
    let (first, others) = (sets[0], &sets[1..]);
    let without = |others: &[View<'_, Set>]| {
        first.iter().filter(|member| !others.iter().any(|set| set.contains(member))).collect()
    };
    let lookups = first.len().saturating_mul(others.len());
    let members: usize = sets.iter().map(|set| set.len()).sum();
    // Merging a member into a union costs about as much as two lookups.
    if lookups / 2 <= members { without(others) } else { without(&[union(others, limits).view()]) }
}

fn set_of<'a>(
    members: impl IntoIterator<Item = Element<'a>>,
    limits: &PackingLimits,
) -> Stored<Set> {
    let mut stored = Stored::<Set>::default();
    let mut set = stored.edit(limits);
    for member in members {
        set.insert(&member);
    }
    stored
}
