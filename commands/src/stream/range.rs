//! Reading entries by their IDs.

use slotwise_protocol::Reply;
use slotwise_storage::{End, Stream};

use super::{count_from, ids, spec, write_all, write_entry};
use crate::Arity::{AtLeast, Exactly};
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[XLEN, XRANGE, XREVRANGE];

const XLEN: Spec = spec("xlen", Exactly(2), len)
    .about("Counts the entries of a stream.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RO)])
    .usage("<key>")
    .complexity("O(1)");

fn len(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.read_stream(call.key())?.map_or(0, |stream| stream.entries.len()));
    Ok(())
}

const fn range_spec(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    spec(name, AtLeast(4), handler)
        .flagged(flags!(READONLY))
        .keyed(KEY)
        .complexity("O(log N + M) for M entries returned among N")
}

const XRANGE: Spec = range_spec("xrange", |call, reply| range(call, End::Head, reply))
    .about("Returns the entries between two IDs, the oldest first.")
    .usage("<key> <start> <end> [COUNT <count:int>]");

const XREVRANGE: Spec = range_spec("xrevrange", |call, reply| range(call, End::Tail, reply))
    .about("Returns the entries between two IDs, the newest first.")
    .usage("<key> <end> <start> [COUNT <count:int>]");

fn range(call: &mut Call<'_>, from: End, reply: &mut Reply<'_>) -> Outcome {
    let (start, end) = if from == End::Head { (2, 3) } else { (3, 2) };
    let ids = ids::range(call.args.at(start), call.args.at(end))?;
    let (mut options, mut count) = (Options::starting_at(4, call.args), usize::MAX);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"count" => count = count_from(options.integer()?),
            _ => return Err(CommandError::Syntax),
        }
    }
    match (call.read_stream(call.key())?, from) {
        (None, _) => reply.array(0),
        _ if count == 0 => reply.null_array(),
        (Some(Stream { entries, .. }), End::Head) => {
            write_all(entries.range(ids).take(count), reply, write_entry);
        }
        (Some(Stream { entries, .. }), End::Tail) => {
            write_all(entries.range_back(ids).take(count), reply, write_entry);
        }
    }
    Ok(())
}
