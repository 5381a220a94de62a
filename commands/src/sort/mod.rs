//! SORT and SORT_RO.

mod order;
mod pattern;
mod query;
#[cfg(test)]
mod tests;

use std::ops::Range;

use slotwise_protocol::{Args, Reply};
use slotwise_storage::{Element, End, Event, Keyspace, List, Stored, Value};

use self::order::Order;
use self::pattern::Pattern;
use self::query::{Clause, Query, clauses};
use crate::Arity::AtLeast;
use crate::dump::store_by_value;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Call, Categories, CommandError, Family, Outcome, Spec};

pub(crate) const FAMILY: Family = &[&[SORT, SORT_RO]];

const SOURCE: KeySpec = KeySpec::at(1, KeyFlags::READ);
const PATTERNS: KeySpec = KeySpec::unknown(KeyFlags::READ);
const STORED: Event = Event::list("sortstore");

const fn spec(name: &'static str) -> Spec {
    let types = Categories::SET.union(Categories::SORTEDSET).union(Categories::LIST);
    Spec::new(name, AtLeast(2), Action::OnKeys(sort))
        .within(types.union(Categories::DANGEROUS))
        .straying_if(|args| clauses(args).any(Clause::names_other_keys))
}

const SORT: Spec = spec("sort")
    .about("Returns or stores the elements of a list, a set or a sorted set in order.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[SOURCE, PATTERNS, KeySpec::unknown(KeyFlags::OVERWRITE)])
    .refined_by(destination)
    .usage(
        "<key> [BY <pattern:pattern>] [LIMIT <offset:int> <count:int>] \
         [GET <pattern:pattern> [GET <pattern:pattern> ...]] [ASC | DESC] [ALPHA] \
         [STORE <destination:key>]",
    )
    .since("1.0.0")
    .complexity("O(N + M log M) for N elements, of which M are within the limit");

const SORT_RO: Spec = spec("sort_ro")
    .about("Returns the elements of a list, a set or a sorted set in order.")
    .flagged(flags!(READONLY))
    .keyed(&[SOURCE, PATTERNS])
    .usage(
        "<key> [BY <pattern:pattern>] [LIMIT <offset:int> <count:int>] \
         [GET <pattern:pattern> [GET <pattern:pattern> ...]] [ASC | DESC] [ALPHA]",
    )
    .since("7.0.0")
    .complexity("O(N + M log M) for N elements, of which M are within the limit");

fn destination(args: Args<'_>) -> KeySpec {
    let positions = clauses(args).filter_map(|clause| match clause {
        Clause::Store(position) => Some(position),
        _ => None,
    });
    KeySpec::at(positions.last().unwrap_or(args.len()), KeyFlags::OVERWRITE)
}

fn sort(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let query = Query::parse(call)?;
    let elements = select(&query, call)?;
    let len = elements.len() * query.columns.len();
    let Some(destination) = query.destination else {
        reply.array(len);
        project(&query, &elements, &mut call.keyspace, |value| reply.bulk_or_null(value));
        return Ok(());
    };
    let mut result = Stored::<List>::default();
    let mut list = result.edit(&call.environment.packing);
    let push = |value: Option<Element<'_>>| list.push(End::Tail, value.as_deref().unwrap_or(b""));
    project(&query, &elements, &mut call.keyspace, push);
    if query.order.is_some_and(Order::leaves_ties) {
        store_by_value(call, call.key_at(destination), result.into(), STORED);
    } else {
        call.keyspace.store_and_notify(call.key_at(destination), result.into(), STORED);
    }
    reply.integer(len);
    Ok(())
}

/// The elements within the limit, in order. They are copies, since looking up a pattern may
/// delete an expired key, and the result may replace its source.
fn select(query: &Query<'_>, call: &mut Call<'_>) -> Result<Vec<Box<[u8]>>, CommandError> {
    let Some(entry) = call.keyspace.read(call.key()) else { return Ok(Vec::new()) };
    let Query { order, from, .. } = *query;
    let window_among = |len: usize| -> Range<usize> {
        let Range { start, end } = query.window(len);
        if from == End::Head { start..end } else { len - end..len - start }
    };
    let elements = match (entry.value, order) {
        (Value::List(list), None) => {
            return Ok(copies(from.walk(list.range(window_among(list.len())))));
        }
        (Value::SortedSet(set), None) => {
            let members = from.walk(set.range(window_among(set.len())));
            return Ok(copies(members.map(|(member, _)| member)));
        }
        (Value::List(list), _) => copies(list.iter()),
        (Value::SortedSet(set), _) => copies(set.iter().map(|(member, _)| member)),
        (Value::Set(set), _) => copies(set.iter()),
        _ => return Err(CommandError::WrongType),
    };
    // A set has no order of its own that a script or a replica could rely on.
    let order = order.unwrap_or(Order::Bytes(Pattern::Element));
    let window = query.window(elements.len());
    order.arrange(elements, from, window, &mut call.keyspace)
}

fn copies<'a>(elements: impl Iterator<Item = Element<'a>>) -> Vec<Box<[u8]>> {
    elements.map(|element| Box::from(&*element)).collect()
}

/// Visits the value of each column for each element.
fn project(
    query: &Query<'_>,
    elements: &[Box<[u8]>],
    keyspace: &mut Keyspace<'_>,
    mut visit: impl FnMut(Option<Element<'_>>),
) {
    for element in elements {
        query.columns.iter().for_each(|column| visit(column.look_up(element, keyspace)));
    }
}
