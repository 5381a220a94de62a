//! XINFO, which describes a stream, its groups and their consumers.

use slotwise_protocol::Reply;
use slotwise_storage::Stream;
use slotwise_storage::stream::{Consumer, Entries, Group, Id, Pending};

use super::{
    no_group, no_such_key, spec, subcommand_syntax, write_all, write_entry, zero_as_unlimited,
};
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Arity, Call, Categories, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[help::container("xinfo", SUBCOMMANDS)
    .about("Describes a stream, its groups or their consumers.")
    .since("5.0.0")];

const SUBCOMMANDS: &[Spec] = &[
    info_spec("xinfo|consumers", Exactly(4), consumers)
        .about("Describes the consumers of a group.")
        .tips(&[Tip::OUTPUT_VARIES])
        .usage("<key> <group>")
        .complexity("O(N) for N consumers"),
    info_spec("xinfo|groups", Exactly(3), groups)
        .about("Describes the groups of a stream.")
        .usage("<key>")
        .complexity("O(N) for N groups"),
    info_spec("xinfo|stream", AtLeast(3), stream)
        .about("Describes a stream, and with FULL its entries and groups too.")
        .usage("<key> [FULL [COUNT <count:int>]]")
        .complexity("O(N) for N items described"),
    help::subcommand("xinfo|help").within(Categories::STREAM).since("5.0.0"),
];

/// How much of each list FULL shows, unless it is told.
const DEFAULT_COUNT: usize = 10;
/// The time of something that has not happened.
const NEVER: i64 = -1;

const fn info_spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(2, KeyFlags::READ)];
    spec(name, arity, handler).flagged(flags!(READONLY)).keyed(KEY)
}

fn subject<'c>(call: &'c mut Call<'_>) -> Result<&'c Stream, CommandError> {
    call.read_stream(call.key_at(2))?.ok_or_else(no_such_key)
}

fn consumers(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, name, now) = (call.args.at(2), call.args.at(3), call.keyspace.scope().now);
    let group = subject(call)?.group(name).ok_or_else(|| no_group(key, name))?;
    reply.array(group.consumer_count());
    for consumer in group.consumers() {
        reply.map(4);
        text("name", consumer.name(), reply);
        number("pending", consumer.pending_count(), reply);
        number("idle", now.0.saturating_sub(consumer.seen.0).max(0), reply);
        number("inactive", consumer.active.map_or(NEVER, |at| now.0.saturating_sub(at.0)), reply);
    }
    Ok(())
}

fn groups(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let stream = subject(call)?;
    reply.array(stream.group_count());
    for group in stream.groups() {
        reply.map(6);
        text("name", group.name(), reply);
        number("consumers", group.consumer_count(), reply);
        number("pending", group.pending_count(), reply);
        write_progress(group, &stream.entries, reply);
    }
    Ok(())
}

fn stream(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let full_count = full_count(call);
    let stream = subject(call)?;
    let (entries, full_count) = (&stream.entries, full_count?);
    reply.map(if full_count.is_some() { 9 } else { 10 });
    number("length", entries.len(), reply);
    number("radix-tree-keys", entries.node_count(), reply);
    number("radix-tree-nodes", entries.index_node_count(), reply);
    text("last-generated-id", entries.counters.last_id.spelled(), reply);
    text("max-deleted-entry-id", entries.counters.max_deleted.spelled(), reply);
    number("entries-added", entries.counters.added.cast_signed(), reply);
    text("recorded-first-entry-id", entries.first_id().spelled(), reply);
    if let Some(count) = full_count {
        reply.bulk("entries");
        write_all(entries.iter().take(count), reply, write_entry);
        reply.bulk("groups");
        reply.array(stream.group_count());
        stream.groups().for_each(|group| write_group(group, entries, count, reply));
        return Ok(());
    }
    number("groups", stream.group_count(), reply);
    for (name, entry) in [("first-entry", entries.first()), ("last-entry", entries.last())] {
        reply.bulk(name);
        match entry {
            Some(entry) => write_entry(entry, reply),
            None => reply.null(),
        }
    }
    Ok(())
}

/// `None` without FULL.
fn full_count(call: &Call<'_>) -> Result<Option<usize>, CommandError> {
    let spells = |at, word: &str| call.args.at(at).eq_ignore_ascii_case(word.as_bytes());
    match call.args.len() {
        3 => Ok(None),
        4 if spells(3, "full") => Ok(Some(DEFAULT_COUNT)),
        6 if spells(3, "full") && spells(4, "count") => {
            Ok(Some(call.integer_at(5)?.try_into().map_or(DEFAULT_COUNT, zero_as_unlimited)))
        }
        _ => Err(subcommand_syntax(call)),
    }
}

fn write_group(group: &Group, entries: &Entries, count: usize, reply: &mut Reply<'_>) {
    reply.map(7);
    text("name", group.name(), reply);
    write_progress(group, entries, reply);
    number("pel-count", group.pending_count(), reply);
    reply.bulk("pending");
    write_all(group.pending_in(Id::ALL).take(count), reply, |pending, reply| {
        reply.array(4);
        reply.bulk(pending.id.spelled());
        reply.bulk(&pending.consumer);
        write_deliveries(pending, reply);
    });
    reply.bulk("consumers");
    reply.array(group.consumer_count());
    group.consumers().for_each(|consumer| write_consumer(group, consumer, count, reply));
}

fn write_consumer(group: &Group, consumer: &Consumer, count: usize, reply: &mut Reply<'_>) {
    reply.map(5);
    text("name", consumer.name(), reply);
    number("seen-time", consumer.seen.0, reply);
    number("active-time", consumer.active.map_or(NEVER, |at| at.0), reply);
    number("pel-count", consumer.pending_count(), reply);
    reply.bulk("pending");
    write_all(group.pending_with(consumer, Id::ALL).take(count), reply, |pending, reply| {
        reply.array(3);
        reply.bulk(pending.id.spelled());
        write_deliveries(pending, reply);
    });
}

fn write_deliveries(pending: &Pending, reply: &mut Reply<'_>) {
    reply.integer(pending.delivered.0);
    reply.integer(pending.deliveries.cast_signed());
}

/// Three fields.
fn write_progress(group: &Group, entries: &Entries, reply: &mut Reply<'_>) {
    text("last-delivered-id", group.last_delivered.spelled(), reply);
    for (name, count) in [("entries-read", group.entries_read), ("lag", group.lag(entries))] {
        reply.bulk(name);
        match count {
            Some(count) => reply.integer(count),
            None => reply.null(),
        }
    }
}

fn text(name: &str, value: impl AsRef<[u8]>, reply: &mut Reply<'_>) {
    reply.bulk(name);
    reply.bulk(value);
}

fn number(name: &str, value: impl itoa::Integer, reply: &mut Reply<'_>) {
    reply.bulk(name);
    reply.integer(value);
}
