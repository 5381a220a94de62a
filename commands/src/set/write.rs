//! Commands that add, remove and move given members.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, Set};

use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[SADD, SREM, SMOVE];

const ADDED: Event = Event::set("sadd");
const REMOVED: Event = Event::set("srem");

const ADD: KeyFlags = KeyFlags::RW.union(KeyFlags::INSERT);

const SADD: Spec = spec("sadd", AtLeast(3), add)
    .about("Adds members to a set.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, ADD)])
    .usage("<key> <member> [<member> ...]")
    .since("1.0.0")
    .complexity("O(N) for N members given");

fn add(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let members = call.args.iter_from(2);
    let added =
        call.edit::<Set, _>(call.key(), ADDED, |set| members.filter(|it| set.insert(it)).count())?;
    reply.integer(added);
    Ok(())
}

const SREM: Spec = spec("srem", AtLeast(3), remove)
    .about("Removes members from a set.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::DELETE))])
    .usage("<key> <member> [<member> ...]")
    .since("1.0.0")
    .complexity("O(N) for N members given");

fn remove(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let members = call.args.iter_from(2);
    let removed = call
        .edit::<Set, _>(call.key(), REMOVED, |set| members.filter(|it| set.remove(it)).count())?;
    reply.integer(removed);
    Ok(())
}

const SMOVE: Spec = spec("smove", Exactly(4), move_member)
    .about("Moves a member from one set to another.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::TAKE), KeySpec::at(2, ADD)])
    .usage("<source:key> <destination:key> <member>")
    .since("1.0.0")
    .complexity("O(1)");

fn move_member(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (from, to, member) = (call.key(), call.key_at(2), call.args.at(3));
    let source = call.keyspace.peek_as::<Set>(from)?;
    let is_member = source.contains(member);
    // Without a source, the destination may be of any type.
    if !source.is_empty() {
        call.keyspace.peek_as::<Set>(to)?;
    }
    if is_member && from.bytes != to.bytes {
        call.edit::<Set, _>(from, REMOVED, |set| set.remove(member))?;
        call.edit::<Set, _>(to, ADDED, |set| set.insert(member))?;
    }
    reply.integer(u8::from(is_member));
    Ok(())
}
