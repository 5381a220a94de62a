//! Changing a list anywhere along its length.

use slotwise_protocol::Reply;
use slotwise_storage::{End, Event, List};

use super::{GROW, SHRINK, counted_from_an_end, spec, zero_as_unlimited};
use crate::Arity::Exactly;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec, ranks};

pub(super) const COMMANDS: &[Spec] = &[LTRIM, LREM, LSET, LINSERT];

const LSET: Spec = spec("lset", Exactly(4), set)
    .about("Replaces the element at a position in a list.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key> <index:int> <element>")
    .since("1.0.0")
    .complexity("O(N) for N elements in the list");

fn set(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (position, element) = (call.integer_at(2), call.args.at(3));
    call.edit::<List, _>(call.key(), Event::list("lset"), |list| {
        let len @ 1.. = list.view().len() else { return Err(CommandError::other("no such key")) };
        let index = ranks::at(position?, len);
        list.set(index.ok_or_else(|| CommandError::other("index out of range"))?, element);
        reply.ok();
        Ok(())
    })?
}

const LINSERT: Spec = spec("linsert", Exactly(5), insert)
    .about("Adds an element to a list, next to the first that equals another.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, GROW)])
    .usage("<key> (BEFORE | AFTER) <pivot> <element>")
    .since("2.2.0")
    .complexity("O(N) for N elements in the list");

fn insert(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let offset = match &*Keyword::of(call.args.at(2)) {
        b"before" => 0,
        b"after" => 1,
        _ => return Err(CommandError::Syntax),
    };
    let (pivot, element) = (call.args.at(3), call.args.at(4));
    call.edit::<List, _>(call.key(), Event::list("linsert"), |list| {
        let len = list.view().len();
        let found = list.view().find(pivot, End::Head, len).next();
        match found {
            Some(index) => {
                list.insert(index + offset, element);
                reply.integer(len + 1);
            }
            None => reply.integer(if len == 0 { 0 } else { -1 }),
        }
    })
}

const LTRIM: Spec = spec("ltrim", Exactly(4), trim)
    .about("Keeps only the elements between two positions in a list.")
    .flagged(flags!(WRITE))
    .keyed(&[KeySpec::at(1, SHRINK)])
    .usage("<key> <start:int> <stop:int>")
    .since("1.0.0")
    .complexity("O(N) for N elements in the list");

fn trim(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    const TRIMMED: Event = Event::list("ltrim");
    let (key, start, stop) = (call.key(), call.integer_at(2)?, call.integer_at(3)?);
    let keeps_all = call.edit::<List, _>(key, TRIMMED, |list| {
        let len = list.view().len();
        let kept = ranks::between(start, stop, len);
        let keeps_all = len > 0 && kept.len() == len;
        if !keeps_all {
            list.trim(kept);
        }
        keeps_all
    })?;
    // As in Redis, clients hear of it even so. Replicas do not.
    if keeps_all {
        call.keyspace.invalidate(key);
        call.keyspace.notify(TRIMMED, key);
    }
    reply.ok();
    Ok(())
}

const LREM: Spec = spec("lrem", Exactly(4), remove)
    .about("Removes some or all of the elements of a list that equal a value.")
    .flagged(flags!(WRITE))
    .keyed(&[KeySpec::at(1, SHRINK)])
    .usage("<key> <count:int> <element>")
    .since("1.0.0")
    .complexity("O(N) for N elements in the list");

fn remove(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (count, element) = (call.integer_at(2)?, call.args.at(3));
    let (from, most) = counted_from_an_end(count);
    call.edit::<List, _>(call.key(), Event::list("lrem"), |list| {
        reply.integer(list.remove_equal(element, from, zero_as_unlimited(most)));
    })
}
