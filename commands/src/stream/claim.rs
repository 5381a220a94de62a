//! Taking pending entries over from other consumers.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply, UnixMillis};
use slotwise_storage::stream::{Entries, Id};

use super::pending::has_idled;
use super::visit::{Visit, Visitor};
use super::{SHRINK, ids, quoted, spec, write_entry};
use crate::Arity::AtLeast;
use crate::options::{Keyword, Options};
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[XCLAIM, XAUTOCLAIM];

const DEFAULT_COUNT: usize = 100;
/// How many pending entries XAUTOCLAIM may examine for each that it is asked for.
const ATTEMPTS_PER_CLAIM: usize = 10;
const MAX_COUNT: usize = isize::MAX as usize / size_of::<Id>();

/// Which entries may be claimed, and what becomes of them.
struct Terms {
    min_idle_ms: i64,
    delivered: UnixMillis,
    deliveries: Option<u64>,
    /// Takes an entry even if it is not pending.
    forces: bool,
    /// Leaves the fields out of the reply, so that it counts as no delivery.
    ids_only: bool,
}

enum Attempt {
    Claimed,
    Left,
    /// The stream no longer has the entry.
    Gone,
}

impl Terms {
    fn new(call: &Call<'_>, command: &str) -> Result<Self, CommandError> {
        let min_idle_ms = parse_i64(call.args.at(4)).ok_or_else(|| {
            CommandError::other(format!("Invalid min-idle-time argument for {command}"))
        })?;
        let delivered = call.keyspace.scope().now;
        Ok(Self { min_idle_ms, delivered, deliveries: None, forces: false, ids_only: false })
    }

    fn attempt(&self, visit: &mut Visit<'_>, id: Id) -> Attempt {
        if visit.entries.get(id).is_none() {
            visit.forget(id);
            return Attempt::Gone;
        }
        let so_far = match visit.group.pending(id) {
            Some(pending) if has_idled(pending, self.min_idle_ms, visit.now) => pending.deliveries,
            None if self.forces => 1,
            _ => return Attempt::Left,
        };
        let deliveries = self.deliveries.unwrap_or(so_far.wrapping_add((!self.ids_only).into()));
        visit.receive(id, self.delivered, deliveries);
        Attempt::Claimed
    }

    fn write(&self, claimed: &[Id], entries: &Entries, reply: &mut Reply<'_>) {
        if self.ids_only {
            return reply.bulks(claimed.iter().map(|id| id.spelled()));
        }
        reply.array(claimed.len());
        claimed.iter().for_each(|&id| write_entry(entries.get(id).expect("it was found"), reply));
    }

    /// Reads XCLAIM's options from `at` on. Returns its LASTID.
    fn read_options(&mut self, args: Args<'_>, mut at: usize) -> Result<Id, CommandError> {
        let (now, mut last_id) = (self.delivered, Id::ZERO);
        let past = |moment| if (0..=now.0).contains(&moment) { UnixMillis(moment) } else { now };
        while let Some(option) = args.get(at) {
            let keyword = Keyword::of(option);
            let integer = |value| {
                parse_i64(value).ok_or_else(|| {
                    let name = keyword.escape_ascii().to_string().to_uppercase();
                    CommandError::other(format!("Invalid {name} option argument for XCLAIM"))
                })
            };
            match (&*keyword, args.get(at + 1)) {
                (b"force", _) => self.forces = true,
                (b"justid", _) => self.ids_only = true,
                (b"idle", Some(idle)) => {
                    self.delivered = past(now.0.saturating_sub(integer(idle)?))
                }
                (b"time", Some(time)) => self.delivered = past(integer(time)?),
                (b"retrycount", Some(count)) => self.deliveries = integer(count)?.try_into().ok(),
                (b"lastid", Some(id)) => last_id = ids::exact(id)?,
                _ => {
                    let complaint = format!("Unrecognized XCLAIM option {}", quoted(option));
                    return Err(CommandError::other(complaint));
                }
            }
            at += if matches!(&*keyword, b"force" | b"justid") { 1 } else { 2 };
        }
        Ok(last_id)
    }
}

const XCLAIM: Spec = spec("xclaim", AtLeast(6), claim)
    .about("Hands the given pending entries to a consumer, if they have idled for long enough.")
    .flagged(flags!(WRITE | FAST))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage(
        "<key> <group> <consumer> <min-idle-time> <id> [<id> ...] [IDLE <ms:int>] \
         [TIME <unix-time-milliseconds:time>] [RETRYCOUNT <count:int>] [FORCE] [JUSTID] \
         [LASTID <lastid>]",
    )
    .complexity("O(log N) for each ID, among N entries");

fn claim(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    call.read_group()?;
    let (args, mut terms) = (call.args, Terms::new(call, "XCLAIM")?);
    let mut ids = Vec::from_iter(args.iter_from(5).map_while(|text| ids::exact(text).ok()));
    let last_id = terms.read_options(args, 5 + ids.len())?;

    let mut visitor = Visitor::new(args.at(2), args.at(3));
    visitor.visit(call, call.key(), |visit| {
        let advances = last_id > visit.group.last_delivered;
        visit.group.last_delivered = visit.group.last_delivered.max(last_id);
        ids.retain(|&id| matches!(terms.attempt(visit, id), Attempt::Claimed));
        if advances && !visit.has_effects() {
            visit.note_position();
        }
        terms.write(&ids, visit.entries, reply);
    });
    visitor.finish(&mut call.keyspace);
    Ok(())
}

const XAUTOCLAIM: Spec = spec("xautoclaim", AtLeast(6), claim_next)
    .about("Hands a consumer the next pending entries that have idled for long enough.")
    .flagged(flags!(WRITE | FAST))
    .tips(&[Tip::OUTPUT_VARIES])
    .keyed(&[KeySpec::at(1, SHRINK)])
    .usage("<key> <group> <consumer> <min-idle-time> <start> [COUNT <count:int>] [JUSTID]")
    .since("6.2.0")
    .complexity("O(M log N) for a count of M, among N entries");

fn claim_next(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let found = call.read_group().map(drop);
    let (args, mut terms) = (call.args, Terms::new(call, "XAUTOCLAIM")?);
    let (start, mut count) = (ids::range_start(args.at(5))?, DEFAULT_COUNT);
    let mut options = Options::starting_at(6, args);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"count" => {
                count = parse_i64(options.value()?)
                    .and_then(|count| count.try_into().ok())
                    .filter(|count| (1..=MAX_COUNT).contains(count))
                    .ok_or(CommandError::other("COUNT must be > 0"))?;
            }
            b"justid" => terms.ids_only = true,
            _ => return Err(CommandError::Syntax),
        }
    }
    found?;

    let mut visitor = Visitor::new(args.at(2), args.at(3));
    visitor.visit(call, call.key(), |visit| {
        let first_from = |visit: &Visit<'_>, start: Id| {
            visit.group.pending_in(start..=Id::MAX).next().map(|pending| pending.id)
        };
        let (mut next, mut claimed, mut gone) = (first_from(visit, start), Vec::new(), Vec::new());
        for _ in 0..count * ATTEMPTS_PER_CLAIM {
            let Some(id) = next.filter(|_| claimed.len() + gone.len() < count) else { break };
            match terms.attempt(visit, id) {
                Attempt::Claimed => claimed.push(id),
                Attempt::Gone => gone.push(id),
                Attempt::Left => {}
            }
            next = id.next().and_then(|start| first_from(visit, start));
        }
        reply.array(3);
        reply.bulk(next.unwrap_or(Id::ZERO).spelled());
        terms.write(&claimed, visit.entries, reply);
        reply.bulks(gone.iter().map(|id| id.spelled()));
    });
    visitor.finish(&mut call.keyspace);
    Ok(())
}
