//! Commands that treat the value of a field as a number.

use slotwise_protocol::Reply;
use slotwise_protocol::number::parse_i64;
use slotwise_storage::{Event, Hash};

use super::spec;
use crate::Arity::Exactly;
use crate::long_double::LongDouble;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[HINCRBY, HINCRBYFLOAT];

const fn counter(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)];
    spec(name, Exactly(4), handler).flagged(flags!(WRITE | DENYOOM | FAST)).keyed(KEY)
}

const HINCRBY: Spec = counter("hincrby", add)
    .about("Adds to an integer in a hash.")
    .usage("<key> <field> <increment:int>")
    .since("2.0.0")
    .complexity("O(1)");

fn add(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (field, step) = (call.args.at(2), call.integer_at(3)?);
    call.edit::<Hash, _>(call.key(), Event::hash("hincrby"), |hash| {
        let current = hash.view().get(field).map_or(Some(0), |value| parse_i64(&value));
        let current = current.ok_or(CommandError::other("hash value is not an integer"))?;
        let sum = current.checked_add(step).ok_or(CommandError::Overflow)?;
        hash.insert(field, itoa::Buffer::new().format(sum).as_bytes());
        reply.integer(sum);
        Ok(())
    })?
}

const HINCRBYFLOAT: Spec = counter("hincrbyfloat", add_float)
    .about("Adds to a floating-point number in a hash.")
    .usage("<key> <field> <increment:double>")
    .since("2.6.0")
    .complexity("O(1)");

/// Logged as its result, because a replica's floats may have another precision.
fn add_float(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, field) = (call.key(), call.args.at(2));
    let step = LongDouble::parse(call.args.at(3)).ok_or(CommandError::NotAFloat)?;
    if !step.is_finite() {
        return Err(CommandError::other("value is NaN or Infinity"));
    }
    let sum =
        call.edit::<Hash, Result<_, CommandError>>(key, Event::hash("hincrbyfloat"), |hash| {
            let current =
                hash.view().get(field).map_or(Some(LongDouble::ZERO), |it| LongDouble::parse(&it));
            let current = current.ok_or(CommandError::other("hash value is not a float"))?;
            let sum = current.checked_add(step).ok_or(CommandError::SumNotFinite)?.to_string();
            hash.insert(field, sum.as_bytes());
            Ok(sum)
        })??;
    call.keyspace.log_as(&[b"HSET", key.bytes, field, sum.as_bytes()]);
    reply.bulk(sum);
    Ok(())
}
