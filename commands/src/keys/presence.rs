//! Commands that ask whether keys exist, or see to it that they do not.

use slotwise_protocol::Reply;

use super::spec;
use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[DEL, UNLINK, EXISTS, TOUCH, TYPE];

const DEL: Spec = spec("del", AtLeast(2), OnKeys(delete))
    .about("Removes keys, and counts those that existed.")
    .flagged(Flags::WRITE)
    .tips(&[Tip::SPLIT_BY_SLOT, Tip::TAKE_SUM])
    .keyed(&[KeySpec::all_from(1, KeyFlags::RM.union(KeyFlags::DELETE))]);

const UNLINK: Spec = DEL.also_named("unlink").flagged(Flags::FAST);

fn delete(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let removed = (1..call.args.len()).filter(|&index| call.keyspace.remove(call.key_at(index)));
    reply.integer(removed.count());
    Ok(())
}

const EXISTS: Spec = spec("exists", AtLeast(2), OnKeys(count_existing))
    .about("Counts the given keys that exist.")
    .flagged(flags!(READONLY | FAST))
    .tips(&[Tip::SPLIT_BY_SLOT, Tip::TAKE_SUM])
    .keyed(&[KeySpec::all_from(1, KeyFlags::RO)]);

const TOUCH: Spec = EXISTS.also_named("touch");

fn count_existing(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let indices = 1..call.args.len();
    let existing = indices.filter(|&index| call.keyspace.read(call.key_at(index)).is_some());
    reply.integer(existing.count());
    Ok(())
}

const TYPE: Spec = spec("type", Exactly(2), OnKeys(type_of))
    .about("Names the kind of value that a key holds.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)]);

fn type_of(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.status(call.keyspace.read(call.key()).map_or("none", |entry| entry.value.kind().name()));
    Ok(())
}
