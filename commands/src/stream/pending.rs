//! The entries that consumers have been given and have yet to acknowledge.

use std::ops::RangeInclusive;

use slotwise_protocol::{Reply, UnixMillis};
use slotwise_storage::stream::{Change, Group, Id, Pending};

use super::{change_if, count_from, ids, spec, write_all};
use crate::Arity::AtLeast;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[XACK, XPENDING];

const XACK: Spec = spec("xack", AtLeast(4), acknowledge)
    .about("Marks entries as dealt with, so that they are no longer pending in a group.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key> <group> <id> [<id> ...]")
    .complexity("O(log N) for each ID, among N pending entries");

fn acknowledge(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, name) = (call.key(), call.args.at(2));
    if call.read_stream(key)?.and_then(|stream| stream.group(name)).is_none() {
        reply.integer(0);
        return Ok(());
    }
    let ids = ids::all_exact(call.args.iter_from(3))?;
    let count = call.edit_stream(key, |stream| {
        let count = stream.edit_group(name, |group, _| {
            ids.into_iter().filter_map(|id| group.acknowledge(id)).count()
        });
        Ok((count, change_if(count > Some(0), Change::Bookkeeping)))
    })?;
    reply.integer(count.flatten().expect("the group was just found"));
    Ok(())
}

const XPENDING: Spec = spec("xpending", AtLeast(3), pending)
    .about("Sums up the pending entries of a group, or lists some of them.")
    .flagged(flags!(READONLY))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <group> [[IDLE <min-idle-time:int>] <start> <end> <count:int> [<consumer>]]")
    .complexity("O(N) for N entries examined, or for N consumers in a summary");

struct Query<'a> {
    min_idle_ms: i64,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Query<'a> {
    fn parse(call: &Call<'a>) -> Result<Self, CommandError> {
        let args = call.args;
        if !(6..=9).contains(&args.len()) {
            return Err(CommandError::Syntax);
        }
        let has_idle = args.at(3).eq_ignore_ascii_case(b"idle");
        let (min_idle_ms, start) = if has_idle { (call.integer_at(4)?, 5) } else { (0, 3) };
        if args.len() < start + 3 {
            return Err(CommandError::Syntax);
        }
        let count = count_from(call.integer_at(start + 2)?);
        let ids = ids::range(args.at(start), args.at(start + 1))?;
        Ok(Self { min_idle_ms, ids, count, consumer: args.get(start + 3) })
    }

    fn list<'g>(
        &self,
        candidates: impl Iterator<Item = &'g Pending>,
        now: UnixMillis,
        reply: &mut Reply<'_>,
    ) {
        let idle = candidates.filter(|pending| has_idled(pending, self.min_idle_ms, now));
        write_all(idle.take(self.count), reply, |pending, reply| {
            reply.array(4);
            reply.bulk(pending.id.spelled());
            reply.bulk(&pending.consumer);
            reply.integer(pending.idle_ms(now).max(0));
            reply.integer(pending.deliveries.cast_signed());
        });
    }
}

/// An entry whose delivery seems to lie ahead has idled for no time.
pub(super) fn has_idled(pending: &Pending, min_idle_ms: i64, now: UnixMillis) -> bool {
    pending.idle_ms(now).max(0) >= min_idle_ms
}

fn pending(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    if call.args.len() == 3 {
        summarise(call.read_group()?, reply);
        return Ok(());
    }
    let (query, now) = (Query::parse(call)?, call.keyspace.scope().now);
    let (group, ids) = (call.read_group()?, query.ids.clone());
    match query.consumer.map(|name| group.consumer(name)) {
        None => query.list(group.pending_in(ids), now, reply),
        Some(Some(consumer)) => query.list(group.pending_with(consumer, ids), now, reply),
        Some(None) => reply.array(0),
    }
    Ok(())
}

fn summarise(group: &Group, reply: &mut Reply<'_>) {
    reply.array(4);
    reply.integer(group.pending_count());
    for end in [group.pending_in(Id::ALL).next(), group.last_pending()] {
        reply.bulk_or_null(end.map(|pending| pending.id.spelled()));
    }
    if group.pending_count() == 0 {
        return reply.null_array();
    }
    let busy = group.consumers().filter(|consumer| consumer.pending_count() > 0);
    write_all(busy, reply, |consumer, reply| {
        reply.array(2);
        reply.bulk(consumer.name());
        reply.bulk(itoa::Buffer::new().format(consumer.pending_count()));
    });
}
