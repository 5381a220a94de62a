//! Commands that set and remove fields.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, Hash};

use super::spec;
use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[HSET, HMSET, HSETNX, HDEL];

const FIELD_SET: Event = Event::hash("hset");

const HSET: Spec = spec("hset", AtLeast(4), set)
    .about("Sets fields of a hash, and counts the new ones.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key> <field> <value> [<field> <value> ...]")
    .since("2.0.0")
    .complexity("O(N) for N fields");

fn set(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(insert_pairs(call)?);
    Ok(())
}

const HMSET: Spec = Spec { name: "hmset", action: OnKeys(set_uncounted), ..HSET }
    .about("Sets fields of a hash.")
    .deprecated("4.0.0", "HSET");

fn set_uncounted(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    insert_pairs(call)?;
    reply.ok();
    Ok(())
}

/// Returns how many of the fields are new.
fn insert_pairs(call: &mut Call<'_>) -> Result<usize, CommandError> {
    let args = call.args;
    if !args.len().is_multiple_of(2) {
        return Err(CommandError::WrongArity(call.spec.name));
    }
    call.edit::<Hash, _>(call.key(), FIELD_SET, |hash| {
        (2..args.len()).step_by(2).filter(|&at| hash.insert(args.at(at), args.at(at + 1))).count()
    })
}

const HSETNX: Spec = spec("hsetnx", Exactly(4), set_if_missing)
    .about("Sets a field of a hash, unless it exists.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::INSERT))])
    .usage("<key> <field> <value>")
    .since("2.0.0")
    .complexity("O(1)");

fn set_if_missing(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (field, value) = (call.args.at(2), call.args.at(3));
    let is_new = call.edit::<Hash, _>(call.key(), FIELD_SET, |hash| {
        hash.view().get(field).is_none() && hash.insert(field, value)
    })?;
    reply.integer(u8::from(is_new));
    Ok(())
}

const HDEL: Spec = spec("hdel", AtLeast(3), remove)
    .about("Removes fields from a hash.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::DELETE))])
    .usage("<key> <field> [<field> ...]")
    .since("2.0.0")
    .complexity("O(N) for N fields");

fn remove(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let fields = call.args.iter_from(2);
    let removed = call.edit::<Hash, _>(call.key(), Event::hash("hdel"), |hash| {
        fields.filter(|field| hash.remove(field)).count()
    })?;
    reply.integer(removed);
    Ok(())
}
