//! Reading what is new in several streams, alone or in a group, and waiting for it.

use std::ops::Range;

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, OwnedArgs, Protocol, Reply, UnixMillis};
use slotwise_storage::stream::{Entries, Id};
use slotwise_storage::{Key, Kind, Stream};

use super::visit::{Visit, Visitor};
use super::{count_from, ids, no_key_or_group, spec, write_all, write_entry, zero_as_unlimited};
use crate::Arity::AtLeast;
use crate::options::Keyword;
use crate::spec::{Extent, KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec, Until, Wait};

pub(super) const COMMANDS: &[Spec] = &[XREAD, XREADGROUP];

const COMPLEXITY: &str = "O(log N + M) for each stream, for M entries returned among N";

const XREAD: Spec = spec("xread", AtLeast(4), read)
    .about("Returns the entries after given IDs from several streams, and may wait for some.")
    .flagged(flags!(READONLY | BLOCKING))
    .keyed(&[KeySpec::half_after("STREAMS", 1, KeyFlags::READ)])
    .refined_by(actual_keys)
    .usage(
        "[COUNT <count:int>] [BLOCK <milliseconds:int>] STREAMS <key> [<key> ...] <id> [<id> ...]",
    )
    .complexity(COMPLEXITY);

const XREADGROUP: Spec = spec("xreadgroup", AtLeast(7), read_in_group)
    .about("Gives a consumer new entries or its own pending ones, and may wait for some.")
    .flagged(flags!(WRITE | BLOCKING))
    .keyed(&[KeySpec::half_after("STREAMS", 4, KeyFlags::READ)])
    .refined_by(actual_keys)
    .usage(
        "GROUP <group> <consumer> [COUNT <count:int>] [BLOCK <milliseconds:int>] [NOACK] \
         STREAMS <key> [<key> ...] <id> [<id> ...]",
    )
    .complexity(COMPLEXITY);

/// The declared specs cannot tell the option STREAMS from a name spelled the same.
fn actual_keys(args: Args<'_>) -> KeySpec {
    let mut at = 1;
    while let Some(option) = args.get(at) {
        at += match &*Keyword::of(option) {
            b"streams" if (args.len() - at) % 2 == 1 => {
                return KeySpec {
                    extent: Extent::HalfOfRest,
                    ..KeySpec::at(at + 1, KeyFlags::READ)
                };
            }
            b"noack" => 1,
            b"block" | b"count" => 2,
            b"group" => 3,
            _ => break,
        };
    }
    KeySpec::all_from(args.len(), KeyFlags::READ)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Alone,
    InGroup,
}

struct Request<'a> {
    /// Their IDs follow them.
    keys: Range<usize>,
    count: usize,
    /// With BLOCK. Zero waits for ever.
    deadline: Option<Option<UnixMillis>>,
    group_and_consumer: Option<[&'a [u8]; 2]>,
    awaits_acknowledgement: bool,
}

impl<'a> Request<'a> {
    fn parse(call: &Call<'a>, reader: Reader) -> Result<Self, CommandError> {
        let (keys, count, deadline, group_and_consumer) = (0..0, usize::MAX, None, None);
        let mut request =
            Self { keys, count, deadline, group_and_consumer, awaits_acknowledgement: true };
        let (args, mut at) = (call.args, 1);
        loop {
            let keyword = Keyword::of(args.get(at).ok_or(CommandError::Syntax)?);
            at += match (&*keyword, args.len() - at - 1) {
                (b"block", 1..) => {
                    request.deadline = Some(deadline_after(args.at(at + 1), call)?);
                    2
                }
                (b"count", 1..) => {
                    request.count = zero_as_unlimited(count_from(call.integer_at(at + 1)?));
                    2
                }
                (b"group", 2..) => {
                    reader.require_group("GROUP")?;
                    request.group_and_consumer = Some([args.at(at + 1), args.at(at + 2)]);
                    3
                }
                (b"noack", _) => {
                    reader.require_group("NOACK")?;
                    request.awaits_acknowledgement = false;
                    1
                }
                (b"streams", rest @ 1..) if rest % 2 == 0 => {
                    return Ok(Self { keys: at + 1..at + 1 + rest / 2, ..request });
                }
                (b"streams", 1..) => return Err(reader.unbalanced(call.spec.name)),
                _ => return Err(CommandError::Syntax),
            };
        }
    }

    /// Each key with the argument that says where to read it from.
    fn sources(&self, call: &Call<'a>) -> Vec<(Key<'a>, &'a [u8])> {
        self.keys.clone().map(|at| (call.key_at(at), call.args.at(at + self.keys.len()))).collect()
    }

    fn wait(&self, until: Until, resumed_as: impl FnOnce() -> Option<OwnedArgs>) -> Option<Wait> {
        let deadline = self.deadline?;
        Some(Wait { keys: self.keys.clone(), until, deadline, resumed_as: resumed_as() })
    }
}

impl Reader {
    fn require_group(self, option: &str) -> Outcome {
        match self {
            Self::InGroup => Ok(()),
            Self::Alone => Err(CommandError::other(format!(
                "The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))),
        }
    }

    fn unbalanced(self, name: &str) -> CommandError {
        let symbol = if self == Self::InGroup { '>' } else { '$' };
        CommandError::other(format!(
            "Unbalanced '{name}' list of streams: for each stream key an ID or '{symbol}' must be \
             specified."
        ))
    }
}

fn deadline_after(millis: &[u8], call: &Call<'_>) -> Result<Option<UnixMillis>, CommandError> {
    match parse_i64(millis) {
        None => Err(CommandError::other("timeout is not an integer or out of range")),
        Some(..0) => Err(CommandError::other("timeout is negative")),
        Some(0) => Ok(None),
        Some(millis) => match call.keyspace.scope().now.0.checked_add(millis) {
            None => Err(CommandError::other("timeout is out of range")),
            moment => Ok(moment.map(UnixMillis)),
        },
    }
}

fn read(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let request = Request::parse(call, Reader::Alone)?;
    let (mut positions, mut ready) = (Vec::new(), Vec::new());
    for (key, text) in request.sources(call) {
        let entries = call.read_stream(key)?.map(|stream| &stream.entries);
        let after = match text {
            b"$" => entries.map_or(Id::ZERO, |entries| entries.counters.last_id),
            b">" => {
                return Err(CommandError::other(
                    "The > ID can be specified only when calling XREADGROUP using the GROUP \
                     <group> <consumer> option.",
                ));
            }
            _ => ids::exact(text)?,
        };
        positions.push(after);
        ready.extend(entries.and_then(|entries| entries.after(after).next()).map(|_| (key, after)));
    }
    if ready.is_empty() {
        let resumed_as = || Some(with_positions(call.args, request.keys.end, &positions));
        *call.wait = request.wait(Until::Holds(Kind::Stream), resumed_as);
    }
    write_streams(call, ready, reply, |entries, after, reply| {
        write_all(entries.after(after).take(request.count), reply, write_entry);
    });
    Ok(())
}

fn with_positions(args: Args<'_>, first_id: usize, positions: &[Id]) -> OwnedArgs {
    let spelled = Vec::from_iter(positions.iter().map(|id| id.spelled()));
    let before = (0..first_id).map(|at| args.at(at));
    before.chain(spelled.iter().map(|id| &id[..])).collect()
}

/// What a consumer is given from one stream.
enum Delivery {
    /// This many entries after this ID.
    New(Id, usize),
    /// Its own pending entries, some of which the stream may have lost.
    Again(Vec<Id>),
}

fn read_in_group(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let request = Request::parse(call, Reader::InGroup)?;
    let [group, consumer] = request
        .group_and_consumer
        .ok_or(CommandError::other("Missing GROUP option for XREADGROUP"))?;
    let mut sources = Vec::new();
    for (key, text) in request.sources(call) {
        if call.read_stream(key)?.and_then(|stream| stream.group(group)).is_none() {
            return Err(no_key_or_group(key.bytes, group, " in XREADGROUP with GROUP option"));
        }
        sources.push((key, history_start(text)?));
    }
    let (mut visitor, mut ready) = (Visitor::new(group, consumer), Vec::new());
    for (key, history_after) in sources {
        let delivery = visitor.visit(call, key, |visit| match history_after {
            Some(after) => Some(deliver_again(visit, after, request.count)),
            None => deliver_new(visit, &request),
        });
        ready.extend(delivery.map(|delivery| (key, delivery)));
    }
    visitor.finish(&mut call.keyspace);
    if ready.is_empty() {
        *call.wait = request.wait(Until::Changes, || None);
    }
    write_streams(call, ready, reply, write_delivery);
    Ok(())
}

/// `None` asks for new entries.
fn history_start(text: &[u8]) -> Result<Option<Id>, CommandError> {
    match text {
        b">" => Ok(None),
        b"$" => Err(CommandError::other(
            "The $ ID is meaningless in the context of XREADGROUP: you want to read the history of \
             this consumer by specifying a proper ID, or use the > ID to get new messages. The $ \
             ID would just return an empty result set.",
        )),
        // In Redis the highest ID is how `>` is stored, so it means the same.
        _ => Ok(Some(ids::exact(text)?).filter(|&id| id != Id::MAX)),
    }
}

fn deliver_new(visit: &mut Visit<'_>, request: &Request<'_>) -> Option<Delivery> {
    let (entries, after, mut count) = (visit.entries, visit.group.last_delivered, 0);
    for entry in entries.after(after).take(request.count) {
        visit.group.advance(entry.id, entries);
        if request.awaits_acknowledgement {
            visit.receive(entry.id, visit.now, 1);
        }
        count += 1;
    }
    (count > 0).then(|| {
        visit.note_position();
        Delivery::New(after, count)
    })
}

/// As in Redis, replicas do not hear of these deliveries.
fn deliver_again(visit: &mut Visit<'_>, after: Id, count: usize) -> Delivery {
    let ids = Vec::from_iter(visit.own_pending_after(after).take(count));
    for &id in ids.iter().filter(|&&id| visit.entries.get(id).is_some()) {
        visit.group.redeliver(id, visit.now);
    }
    Delivery::Again(ids)
}

fn write_delivery(entries: &Entries, delivery: Delivery, reply: &mut Reply<'_>) {
    match delivery {
        Delivery::New(after, count) => {
            reply.array(count);
            entries.after(after).take(count).for_each(|entry| write_entry(entry, reply));
        }
        Delivery::Again(ids) => {
            reply.array(ids.len());
            for id in ids {
                if let Some(entry) = entries.get(id) {
                    write_entry(entry, reply);
                } else {
                    reply.array(2);
                    reply.bulk(id.spelled());
                    reply.null_array();
                }
            }
        }
    }
}

/// A map from keys to entries, which RESP2 has as an array of pairs.
fn write_streams<T>(
    call: &mut Call<'_>,
    ready: Vec<(Key<'_>, T)>,
    reply: &mut Reply<'_>,
    write: impl Fn(&Entries, T, &mut Reply<'_>),
) {
    match (ready.len(), reply.protocol()) {
        (0, _) => reply.null_array(),
        (len, Protocol::Resp2) => reply.array(len),
        (len, Protocol::Resp3) => reply.map(len),
    }
    for (key, selection) in ready {
        if reply.protocol() == Protocol::Resp2 {
            reply.array(2);
        }
        reply.bulk(key.bytes);
        let Stream { entries, .. } = call.stream_again(key);
        write(entries, selection, reply);
    }
}
