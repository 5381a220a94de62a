//! Commands that look at one set.

use slotwise_protocol::Reply;
use slotwise_storage::{Set, View};

use super::{reply_with_set, spec};
use crate::Arity::{AtLeast, Exactly};
use crate::scan::Scan;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[SISMEMBER, SMISMEMBER, SCARD, SMEMBERS, SSCAN];

const REVEALED: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
const MEASURED: &[KeySpec] = &[KeySpec::at(1, KeyFlags::RO)];

const SISMEMBER: Spec = spec("sismember", Exactly(3), contains)
    .about("Tells whether a set has a member.")
    .flagged(flags!(READONLY | FAST))
    .keyed(MEASURED)
    .usage("<key> <member>")
    .since("1.0.0")
    .complexity("O(1)");

fn contains(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let member = call.args.at(2);
    reply.integer(u8::from(read(call)?.contains(member)));
    Ok(())
}

const SMISMEMBER: Spec = spec("smismember", AtLeast(3), contains_each)
    .about("Tells which of several members a set has.")
    .flagged(flags!(READONLY | FAST))
    .keyed(REVEALED)
    .usage("<key> <member> [<member> ...]")
    .since("6.2.0")
    .complexity("O(N) for N members given");

fn contains_each(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (members, set) = (call.args.iter_from(2), read(call)?);
    reply.array(members.len());
    members.for_each(|member| reply.integer(u8::from(set.contains(member))));
    Ok(())
}

const SCARD: Spec = spec("scard", Exactly(2), size)
    .about("Counts the members of a set.")
    .flagged(flags!(READONLY | FAST))
    .keyed(MEASURED)
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

fn size(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(read(call)?.len());
    Ok(())
}

const SMEMBERS: Spec = spec("smembers", Exactly(2), members)
    .about("Lists the members of a set.")
    .flagged(Flags::READONLY)
    .tips(&[Tip::ORDER_VARIES])
    .keyed(REVEALED)
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(N) for N members in the set");

fn members(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply_with_set(read(call)?.iter(), reply);
    Ok(())
}

const SSCAN: Spec = spec("sscan", AtLeast(3), scan)
    .about("Lists the members of a set, a few with each call.")
    .flagged(Flags::READONLY)
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(REVEALED)
    .usage("<key> <cursor:int> [MATCH <pattern:pattern>] [COUNT <count:int>]")
    .since("2.8.0")
    .complexity("O(count) for each call");

fn scan(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (scan, set) = Scan::of_collection::<Set>(call)?;
    let mut found = Vec::new();
    let next = set.scan(scan.cursor, scan.count, |member| {
        if scan.matches(&member) {
            found.push(member);
        }
    });
    Scan::begin_reply(next, reply);
    reply.bulks(found);
    Ok(())
}

#[inline]
fn read<'c>(call: &'c mut Call<'_>) -> Result<View<'c, Set>, CommandError> {
    Ok(call.keyspace.read_as(call.key())?)
}
