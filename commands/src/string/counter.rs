//! Commands that treat a value as a number.

use slotwise_protocol::Reply;
use slotwise_protocol::number::parse_i64;
use slotwise_storage::{Event, Expiry};

use super::set::store;
use super::spec;
use crate::Arity::Exactly;
use crate::long_double::LongDouble;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Arity, Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[INCR, DECR, INCRBY, DECRBY, INCRBYFLOAT];

const fn counter(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)];
    spec(name, arity, handler).flagged(flags!(WRITE | DENYOOM | FAST)).keyed(KEY)
}

const INCR: Spec = counter("incr", Exactly(2), |call, reply| add(1, call, reply))
    .about("Adds one to an integer.")
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

const DECR: Spec = counter("decr", Exactly(2), |call, reply| add(-1, call, reply))
    .about("Takes one from an integer.")
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

const INCRBY: Spec = counter("incrby", Exactly(3), increment_by)
    .about("Adds to an integer.")
    .usage("<key> <increment:int>")
    .since("1.0.0")
    .complexity("O(1)");

fn increment_by(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    add(call.integer_at(2)?, call, reply)
}

const DECRBY: Spec = counter("decrby", Exactly(3), decrement_by)
    .about("Takes from an integer.")
    .usage("<key> <decrement:int>")
    .since("1.0.0")
    .complexity("O(1)");

fn decrement_by(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let step = call.integer_at(2)?.checked_neg();
    add(step.ok_or(CommandError::other("decrement would overflow"))?, call, reply)
}

fn add(step: i64, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key = call.key();
    let (current, expiry) = match call.keyspace.peek(key) {
        Some(entry) => {
            (parse_i64(entry.value.string()?).ok_or(CommandError::NotAnInteger)?, entry.expiry)
        }
        None => (0, None),
    };
    let Some(sum) = current.checked_add(step) else {
        return Err(CommandError::Overflow);
    };
    call.keyspace.set(key, itoa::Buffer::new().format(sum).as_bytes(), expiry.into());
    call.keyspace.notify(Event::string("incrby"), key);
    reply.integer(sum);
    Ok(())
}

const INCRBYFLOAT: Spec = counter("incrbyfloat", Exactly(3), add_float)
    .about("Adds to a floating-point number.")
    .usage("<key> <increment:double>")
    .since("2.6.0")
    .complexity("O(1)");

/// Logged as its result, because a replica's floats may have another precision.
fn add_float(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key = call.key();
    let stored = call.keyspace.peek_string(key)?;
    let current = stored.map_or(Some(LongDouble::ZERO), LongDouble::parse);
    let (Some(current), Some(step)) = (current, LongDouble::parse(call.args.at(2))) else {
        return Err(CommandError::NotAFloat);
    };
    let Some(sum) = current.checked_add(step) else {
        return Err(CommandError::SumNotFinite);
    };
    let text = sum.to_string();
    store(
        &mut call.keyspace,
        key,
        text.as_bytes(),
        Expiry::Unchanged,
        Event::string("incrbyfloat"),
    );
    reply.bulk(text);
    Ok(())
}
