//! Adding entries, and setting the counters that they follow.

use slotwise_protocol::{Args, Reply};
use slotwise_storage::stream::{Change, Entries, Id, IfMissing};
use slotwise_storage::{Event, Stream};

use super::ids::{self, NewId};
use super::trim::{TRIMMED, Trim, TrimOptions};
use super::{no_such_key, spec};
use crate::Arity::AtLeast;
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[XADD, XSETID];

const XADD: Spec = spec("xadd", AtLeast(5), add)
    .about("Appends an entry to a stream, and may trim the stream.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage(
        "<key> [NOMKSTREAM] [(MAXLEN | MINID) [= | ~] <threshold> [LIMIT <count:int>]] (* | <id>) \
         <field> <value> [<field> <value> ...]",
    )
    .complexity("O(log N) for N entries, plus those that it trims");

struct Addition {
    if_missing: IfMissing,
    trim: Option<Trim>,
    id: NewId,
    first_field: usize,
}

impl Addition {
    fn parse(call: &Call<'_>) -> Result<Self, CommandError> {
        let (mut options, mut if_missing) = (TrimOptions::default(), IfMissing::Create);
        let (mut at, mut id) = (2, NewId::Any);
        while let Some(argument) = call.args.get(at) {
            if let Some(next) = options.take(call.args, at)? {
                at = next;
            } else if argument.eq_ignore_ascii_case(b"nomkstream") {
                (at, if_missing) = (at + 1, IfMissing::Skip);
            } else {
                id = NewId::parse(argument)?;
                break;
            }
        }
        let (trim, first_field) = (options.finish(call)?, at + 1);
        let count = call.args.len().saturating_sub(first_field);
        if count == 0 || count % 2 == 1 {
            return Err(CommandError::WrongArity(call.spec.name));
        }
        if id == NewId::Exactly(Id::ZERO) {
            return Err(CommandError::other("The ID specified in XADD must be greater than 0-0"));
        }
        Ok(Self { if_missing, trim, id, first_field })
    }
}

fn add(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let Addition { if_missing, trim, id: wanted, first_field } = Addition::parse(call)?;
    let (key, fields) = (call.key(), call.args.iter_from(first_field));
    let now_ms = call.keyspace.scope().now.0.try_into().unwrap_or(0);
    let limit = call.environment.packing.stream;
    let added = call.keyspace.edit_stream(key, if_missing, |Stream { entries, .. }| {
        let id = next_id(wanted, entries.counters.last_id, now_ms)?;
        if fields.clone().map(<[u8]>::len).sum::<usize>() > Entries::MAX_PAYLOAD_BYTES {
            return Err(CommandError::other("Elements are too large to be stored"));
        }
        entries.append(id, fields.clone(), limit);
        Ok(((id, trim.map(|trim| trim.apply(entries))), Change::Entries))
    })?;
    let Some((id, trimmed)) = added else {
        reply.null();
        return Ok(());
    };
    let id = id.spelled();
    reply.bulk(&id);
    call.keyspace.notify(Event::stream("xadd"), key);
    if trimmed.as_ref().is_some_and(|trimmed| trimmed.count > 0) {
        call.keyspace.notify(TRIMMED, key);
    }
    let mut command = Vec::with_capacity(call.args.len() + 1);
    command.extend([b"XADD", key.bytes]);
    command.extend(trimmed.iter().flat_map(|trimmed| trimmed.as_exact_option()));
    command.push(&id);
    fields.for_each(|field| command.push(field));
    call.keyspace.log_as(&command);
    Ok(())
}

fn next_id(wanted: NewId, last: Id, now_ms: u64) -> Result<Id, CommandError> {
    wanted.after(last, now_ms).ok_or(CommandError::other(if last == Id::MAX {
        "The stream has exhausted the last possible ID, unable to add more items"
    } else {
        "The ID specified in XADD is equal or smaller than the target stream top item"
    }))
}

const XSETID: Spec = spec("xsetid", AtLeast(3), set_id)
    .about("Sets the last ID of a stream, and its counters.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key> <last-id> [ENTRIESADDED <entries-added:int>] [MAXDELETEDID <max-deleted-id>]")
    .complexity("O(1)");

fn set_id(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, last_id) = (call.key(), ids::exact(call.args.at(2))?);
    let (added, max_deleted) = counter_options(call.args, last_id)?;
    call.edit_stream(key, |Stream { entries, .. }| {
        if last_id < entries.counters.max_deleted {
            return Err(too_small("ID", "current max_deleted_entry_id"));
        }
        if entries.last().is_some_and(|top| last_id < top.id) {
            return Err(too_small("ID", "the target stream top item"));
        }
        if added.is_some_and(|added| added < entries.len() as u64) {
            return Err(too_small("entries_added", "the target stream length"));
        }
        let counters = &mut entries.counters;
        counters.last_id = last_id;
        counters.added = added.unwrap_or(counters.added);
        counters.max_deleted = max_deleted.unwrap_or(counters.max_deleted);
        Ok(((), Change::Bookkeeping))
    })?
    .ok_or_else(no_such_key)?;
    call.keyspace.notify(Event::stream("xsetid"), key);
    reply.ok();
    Ok(())
}

fn counter_options(args: Args<'_>, last_id: Id) -> Result<(Option<u64>, Option<Id>), CommandError> {
    let (mut options, mut added, mut max_deleted) = (Options::starting_at(3, args), None, Id::ZERO);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"entriesadded" => {
                let count = options.integer()?.try_into();
                added = Some(count.or(Err(CommandError::other("entries_added must be positive")))?);
            }
            b"maxdeletedid" => max_deleted = ids::exact(options.value()?)?,
            _ => return Err(CommandError::Syntax),
        }
        if last_id < max_deleted {
            return Err(too_small("ID", "the provided max_deleted_entry_id"));
        }
    }
    Ok((added, Some(max_deleted).filter(|&id| id != Id::ZERO)))
}

fn too_small(what: &str, bound: &str) -> CommandError {
    CommandError::other(format!("The {what} specified in XSETID is smaller than {bound}"))
}
