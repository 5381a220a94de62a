//! Commands that pick members at random.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, Set};

use super::{reply_with_set, spec};
use crate::Arity::AtLeast;
use crate::sample::{self, Sample};
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[SPOP, SRANDMEMBER];

const POPPED: Event = Event::set("spop");

const SRANDMEMBER: Spec = spec("srandmember", AtLeast(2), pick)
    .about("Picks members of a set at random.")
    .flagged(Flags::READONLY)
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> [<count:int>]")
    .since("1.0.0")
    .complexity("O(count)");

fn pick(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let sample = Sample::parse(call, None)?;
    let set = call.keyspace.read_as::<Set>(call.key())?;
    let member_at = |index| set.nth(index);
    match sample {
        None => reply.bulk_or_null(sample::index(call.rng, set.len()).map(member_at)),
        Some(sample) => reply.bulks(sample.draw(call.rng, set.len(), member_at, |it| it.len())?),
    }
    Ok(())
}

const SPOP: Spec = spec("spop", AtLeast(2), pop)
    .about("Takes members out of a set at random.")
    .flagged(flags!(WRITE | FAST))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::TAKE)])
    .usage("<key> [<count:int>]")
    .since("1.0.0")
    .complexity("O(count)");

/// Logged as SREM or DEL, because a replica would pick other members.
fn pop(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    match call.args.len() {
        2 => pop_one(call, reply),
        3 => pop_many(call.count_at(2)?, call, reply),
        _ => Err(CommandError::Syntax),
    }
}

fn pop_one(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, limits) = (call.key(), &call.environment.packing);
    let member = call.keyspace.edit_and_notify::<Set, _>(key, limits, POPPED, |set| {
        sample::index(call.rng, set.view().len()).map(|index| set.take(index))
    })?;
    if let Some(member) = &member {
        call.keyspace.log_as(&[b"SREM", key.bytes, member]);
    }
    reply.bulk_or_null(member);
    Ok(())
}

fn pop_many(count: usize, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, limits) = (call.key(), &call.environment.packing);
    let set = call.keyspace.peek_as::<Set>(key)?;
    let len = set.len();
    if count >= len {
        reply_with_set(set.iter(), reply);
        if len > 0 {
            call.keyspace.notify(POPPED, key);
            call.delete(key);
        }
        return Ok(());
    }
    let members: Vec<_> = call.keyspace.edit_and_notify::<Set, _>(key, limits, POPPED, |set| {
        (0..count).map(|taken| set.take(call.rng.usize(..len - taken))).collect()
    })?;
    if !members.is_empty() {
        let mut effect = vec![b"SREM", key.bytes];
        effect.extend(members.iter().map(Box::as_ref));
        call.keyspace.log_as(&effect);
    }
    reply_with_set(members.iter(), reply);
    Ok(())
}
