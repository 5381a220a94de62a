//! XGROUP, which makes and removes groups and consumers.

use slotwise_protocol::Reply;
use slotwise_storage::stream::{Change, Entries, Group, Id, IfMissing};
use slotwise_storage::{Event, Stream};

use super::{GROW, NEW_CONSUMER, SHRINK, change_if, ids, no_group, spec, subcommand_syntax};
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Categories, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[help::container("xgroup", SUBCOMMANDS)
    .about("Manages the consumer groups of a stream.")
    .since("5.0.0")];

const SUBCOMMANDS: &[Spec] = &[
    CREATE,
    CREATECONSUMER,
    DELCONSUMER,
    DESTROY,
    SETID,
    help::subcommand("xgroup|help").within(Categories::STREAM).since("5.0.0").complexity("O(1)"),
];

const KEY: usize = 2;
const GROUP: usize = 3;
/// The ID or the consumer.
const SUBJECT: usize = 4;

const CREATE: Spec = spec("xgroup|create", AtLeast(5), create)
    .about("Makes a group that reads what comes after an ID.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(KEY, GROW)])
    .usage("<key> <group> (<id> | $) [MKSTREAM] [ENTRIESREAD <entries-read:int>]")
    .complexity("O(1)");

fn create(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, name) = (call.key_at(KEY), call.args.at(GROUP));
    let (if_missing, entries_read) = options(call, Some(b"mkstream"))?;
    let start = match call.args.len() {
        ..=8 => position(call, ids::exact),
        _ => Err(subcommand_syntax(call)),
    };
    let created = call.keyspace.edit_stream(key, if_missing, |stream| {
        let start = start?.unwrap_or(stream.entries.counters.last_id);
        if !stream.add_group(Group::new(name, start, entries_read)) {
            return Err(CommandError::coded("BUSYGROUP Consumer Group name already exists"));
        }
        Ok(((), Change::Bookkeeping))
    });
    created?.ok_or_else(key_required)?;
    call.keyspace.notify(Event::stream("xgroup-create"), key);
    reply.ok();
    Ok(())
}

const SETID: Spec = spec("xgroup|setid", AtLeast(5), set_id)
    .about("Has a group read on from another ID.")
    .flagged(flags!(WRITE))
    .keyed(&[KeySpec::at(KEY, KeyFlags::MODIFY)])
    .usage("<key> <group> (<id> | $) [ENTRIESREAD <entries-read:int>]")
    .complexity("O(1)");

fn set_id(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (_, entries_read) = options(call, None)?;
    let start = match call.args.len() {
        ..=7 => position(call, |text| ids::or_extreme(text, 0)),
        _ => Err(subcommand_syntax(call)),
    };
    edit_group(call, Event::stream("xgroup-setid"), |group, entries| {
        group.last_delivered = start?.unwrap_or(entries.counters.last_id);
        group.entries_read = entries_read;
        Ok(((), Change::Readers))
    })?;
    reply.ok();
    Ok(())
}

const DESTROY: Spec = spec("xgroup|destroy", Exactly(4), destroy)
    .about("Removes a group, with its consumers and its pending entries.")
    .flagged(flags!(WRITE))
    .keyed(&[KeySpec::at(KEY, SHRINK)])
    .usage("<key> <group>")
    .complexity("O(N) for N pending entries");

fn destroy(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let name = call.args.at(GROUP);
    let existed = edit(call, Event::stream("xgroup-destroy"), |stream| {
        let existed = stream.remove_group(name);
        Ok((existed, change_if(existed, Change::Readers)))
    })?;
    reply.integer(u8::from(existed));
    Ok(())
}

const CREATECONSUMER: Spec = spec("xgroup|createconsumer", Exactly(5), create_consumer)
    .about("Adds a consumer to a group.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(KEY, GROW)])
    .usage("<key> <group> <consumer>")
    .since("6.2.0")
    .complexity("O(1)");

fn create_consumer(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (name, now) = (call.args.at(SUBJECT), call.keyspace.scope().now);
    let is_new = edit_group(call, NEW_CONSUMER, |group, _| {
        let is_new = group.add_consumer(name, now);
        Ok((is_new, change_if(is_new, Change::Bookkeeping)))
    })?;
    reply.integer(u8::from(is_new));
    Ok(())
}

const DELCONSUMER: Spec = spec("xgroup|delconsumer", Exactly(5), delete_consumer)
    .about("Removes a consumer and its pending entries, and counts those.")
    .flagged(flags!(WRITE))
    .keyed(&[KeySpec::at(KEY, SHRINK)])
    .usage("<key> <group> <consumer>")
    .complexity("O(N) for N pending entries of the consumer");

fn delete_consumer(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let name = call.args.at(SUBJECT);
    let pending = edit_group(call, Event::stream("xgroup-delconsumer"), |group, _| {
        let pending = group.remove_consumer(name);
        Ok((pending, change_if(pending.is_some(), Change::Bookkeeping)))
    })?;
    reply.integer(pending.unwrap_or(0));
    Ok(())
}

/// `None` is the end of the stream.
fn position(
    call: &Call<'_>,
    parse: impl Fn(&[u8]) -> Result<Id, CommandError>,
) -> Result<Option<Id>, CommandError> {
    Some(call.args.at(SUBJECT)).filter(|&text| text != b"$").map(parse).transpose()
}

/// ENTRIESREAD, and the option that makes a missing stream if the subcommand has one.
fn options(
    call: &Call<'_>,
    creating: Option<&[u8]>,
) -> Result<(IfMissing, Option<i64>), CommandError> {
    let (mut if_missing, mut entries_read, mut at) = (IfMissing::Skip, None, SUBJECT + 1);
    while let Some(keyword) = call.args.get(at).map(Keyword::of) {
        if Some(&*keyword) == creating {
            (if_missing, at) = (IfMissing::Create, at + 1);
        } else if &*keyword == b"entriesread" && at + 1 < call.args.len() {
            entries_read = match call.integer_at(at + 1)? {
                ..-1 => {
                    return Err(CommandError::other(
                        "value for ENTRIESREAD must be positive or -1",
                    ));
                }
                -1 => None,
                count => Some(count),
            };
            at += 2;
        } else {
            return Err(subcommand_syntax(call));
        }
    }
    Ok((if_missing, entries_read))
}

/// Publishes `event` if anything changes.
fn edit<T>(
    call: &mut Call<'_>,
    event: Event,
    edit: impl FnOnce(&mut Stream) -> Result<(T, Change), CommandError>,
) -> Result<T, CommandError> {
    let key = call.key_at(KEY);
    let edit =
        |stream: &mut Stream| edit(stream).map(|(result, change)| ((result, change), change));
    let (result, change) = call.edit_stream(key, edit)?.ok_or_else(key_required)?;
    if change != Change::Nothing {
        call.keyspace.notify(event, key);
    }
    Ok(result)
}

fn edit_group<T>(
    call: &mut Call<'_>,
    event: Event,
    change: impl FnOnce(&mut Group, &Entries) -> Result<(T, Change), CommandError>,
) -> Result<T, CommandError> {
    let (key, name) = (call.args.at(KEY), call.args.at(GROUP));
    edit(call, event, |stream| {
        stream.edit_group(name, change).ok_or_else(|| no_group(key, name))?
    })
}

fn key_required() -> CommandError {
    CommandError::other(
        "The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
         the MKSTREAM option to create an empty stream automatically.",
    )
}
