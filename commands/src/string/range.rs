//! Commands on a part of a value.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, Key};

use super::spec;
use crate::Arity::Exactly;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[STRLEN, GETRANGE, SUBSTR, APPEND, SETRANGE];

const STRLEN: Spec = spec("strlen", Exactly(2), length)
    .about("Counts the bytes of a value.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)])
    .usage("<key>")
    .since("2.2.0")
    .complexity("O(1)");

fn length(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.keyspace.read_string(call.key())?.map_or(0, <[u8]>::len));
    Ok(())
}

const GETRANGE: Spec = spec("getrange", Exactly(4), get_range)
    .about("Returns the bytes of a value between two positions.")
    .flagged(flags!(READONLY | BRIEF))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <start:int> <end:int>")
    .since("2.4.0")
    .complexity("O(N) for N bytes returned");

const SUBSTR: Spec = GETRANGE.also_named("substr").since("1.0.0").deprecated("2.0.0", "GETRANGE");

fn get_range(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (first, last) = (call.integer_at(2)?, call.integer_at(3)?);
    let value = call.keyspace.read_string(call.key())?;
    reply.bulk(value.and_then(|value| slice(value, first, last)).unwrap_or_default());
    Ok(())
}

/// Negative positions count from the end, and stop at the first byte.
fn slice(value: &[u8], first: i64, last: i64) -> Option<&[u8]> {
    if last < first && first < 0 {
        return None;
    }
    let locate = |position: i64| {
        let distance = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX);
        if position < 0 { value.len().saturating_sub(distance) } else { distance }
    };
    value.get(locate(first)..=locate(last).min(value.len().checked_sub(1)?))
}

const APPEND: Spec = spec("append", Exactly(3), append)
    .about("Adds bytes to the end of a value.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::INSERT))])
    .usage("<key> <value>")
    .since("2.0.0")
    .complexity("O(N) for N bytes added, amortized");

fn append(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key = call.key();
    let len = stored_len(call, key)?;
    reply.integer(write(call, key, len, call.args.at(2))?);
    Ok(())
}

const SETRANGE: Spec = spec("setrange", Exactly(4), set_range)
    .about("Overwrites a value from an offset on, padding it with zeros if it is too short.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key> <offset:int> <value>")
    .since("2.2.0")
    .complexity("O(N) for N bytes written, with any padding");

fn set_range(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let Ok(offset) = usize::try_from(call.integer_at(2)?) else {
        return Err(CommandError::other("offset is out of range"));
    };
    let (key, patch) = (call.key(), call.args.at(3));
    let len = stored_len(call, key)?;
    reply.integer(if patch.is_empty() { len } else { len.max(write(call, key, offset, patch)?) });
    Ok(())
}

fn stored_len(call: &mut Call<'_>, key: Key<'_>) -> Result<usize, CommandError> {
    Ok(call.keyspace.peek_string(key)?.map_or(0, <[u8]>::len))
}

/// Publishes the name of the command, and returns where the written bytes end.
fn write(
    call: &mut Call<'_>,
    key: Key<'_>,
    offset: usize,
    bytes: &[u8],
) -> Result<usize, CommandError> {
    let end = offset.saturating_add(bytes.len());
    if end > call.environment.max_value_bytes {
        return Err(CommandError::other(
            "string exceeds maximum allowed size (proto-max-bulk-len)",
        ));
    }
    call.keyspace.write_at(key, offset, bytes)?;
    call.keyspace.notify(Event::string(call.spec.name), key);
    Ok(end)
}
