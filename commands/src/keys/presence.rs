//! Commands that ask whether keys exist, or see to it that they do not.

use slotwise_protocol::Reply;
use slotwise_storage::{Key, Keyspace};

use super::spec;
use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[DEL, UNLINK, EXISTS, TOUCH, TYPE];

const DEL: Spec = spec("del", AtLeast(2), OnKeys(delete))
    .about("Removes keys, and counts those that existed.")
    .flagged(flags!(WRITE | BRIEF))
    .tips(&[Tip::SPLIT_BY_SLOT, Tip::TAKE_SUM])
    .keyed(&[KeySpec::all_from(1, KeyFlags::RM.union(KeyFlags::DELETE))])
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(N) for N keys");

const UNLINK: Spec = DEL.also_named("unlink").flagged(Flags::FAST).since("4.0.0");

fn delete(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    count_keys(call, reply, |keyspace, key| keyspace.remove_and_notify(key))
}

const EXISTS: Spec = spec("exists", AtLeast(2), OnKeys(count_existing))
    .about("Counts the given keys that exist.")
    .flagged(flags!(READONLY | FAST))
    .tips(&[Tip::SPLIT_BY_SLOT, Tip::TAKE_SUM])
    .keyed(&[KeySpec::all_from(1, KeyFlags::RO)])
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(N) for N keys");

fn count_existing(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    count_keys(call, reply, |keyspace, key| keyspace.inspect(key).is_some())
}

const TOUCH: Spec = Spec { name: "touch", action: OnKeys(touch), ..EXISTS }
    .about("Marks keys as just used, and counts those that exist.")
    .since("3.2.1");

fn touch(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    count_keys(call, reply, |keyspace, key| keyspace.touch(key))
}

fn count_keys(
    call: &mut Call<'_>,
    reply: &mut Reply<'_>,
    counts: impl Fn(&mut Keyspace<'_>, Key<'_>) -> bool,
) -> Outcome {
    let counted = (1..call.args.len()).filter(|&index| {
        let key = call.key_at(index);
        counts(&mut call.keyspace, key)
    });
    reply.integer(counted.count());
    Ok(())
}

const TYPE: Spec = spec("type", Exactly(2), OnKeys(type_of))
    .about("Names the kind of value that a key holds.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)])
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

fn type_of(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let entry = call.keyspace.inspect(call.key());
    reply.status(entry.map_or("none", |entry| entry.value.kind().name()));
    Ok(())
}
