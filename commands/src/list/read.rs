//! Reading a list by position.

use slotwise_protocol::Reply;
use slotwise_storage::List;

use super::spec;
use crate::Arity::Exactly;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Outcome, Spec, ranks};

pub(super) const COMMANDS: &[Spec] = &[LRANGE, LLEN, LINDEX];

const LLEN: Spec = spec("llen", Exactly(2), len)
    .about("Counts the elements of a list.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)])
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

fn len(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.keyspace.read_as::<List>(call.key())?.len());
    Ok(())
}

const LINDEX: Spec = spec("lindex", Exactly(3), index)
    .about("Returns the element at a position in a list.")
    .flagged(flags!(READONLY))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <index:int>")
    .since("1.0.0")
    .complexity("O(N) for N elements in the list");

fn index(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let position = call.integer_at(2);
    let list = call.keyspace.read_as::<List>(call.key())?;
    // Redis does not read the position if there is no list.
    let index = if list.is_empty() { None } else { ranks::at(position?, list.len()) };
    reply.bulk_or_null(index.and_then(|index| list.range(index..index + 1).next()));
    Ok(())
}

const LRANGE: Spec = spec("lrange", Exactly(4), range)
    .about("Returns the elements between two positions in a list.")
    .flagged(flags!(READONLY))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <start:int> <stop:int>")
    .since("1.0.0")
    .complexity("O(N) for N elements in the list");

fn range(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (start, stop) = (call.integer_at(2)?, call.integer_at(3)?);
    let list = call.keyspace.read_as::<List>(call.key())?;
    let indices = ranks::between(start, stop, list.len());
    reply.array(indices.len());
    list.range(indices).for_each(|element| reply.bulk(element));
    Ok(())
}
