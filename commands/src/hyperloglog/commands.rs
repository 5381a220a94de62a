//! PFADD, PFCOUNT and PFMERGE.

use slotwise_protocol::Reply;
use slotwise_storage::{Event, ExpiredKeys, Expiry, Key, Keyspace};

use super::registers::{Observation, Registers};
use super::sketch::{ESTIMATE_AT, Sketch};
use crate::Arity::AtLeast;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Call, Categories, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[PFADD, PFCOUNT, PFMERGE];

const ADDED: Event = Event::string("pfadd");

const fn spec(name: &'static str, handler: Handler) -> Spec {
    Spec::new(name, AtLeast(2), Action::OnKeys(handler)).within(Categories::HYPERLOGLOG)
}

const PFADD: Spec = spec("pfadd", add)
    .about("Shows elements to a HyperLogLog, and tells whether it changed.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::RW.union(KeyFlags::INSERT))])
    .usage("<key> [<element> [<element> ...]]")
    .since("2.8.9")
    .complexity("O(N) for N elements given");

fn add(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, observations) = (call.key(), call.args.iter_from(2).map(Observation::of));
    let has_changed = match peek(&mut call.keyspace, key)? {
        Some(sketch) if sketch.is_dense() => {
            let news = observations.filter(|&it| sketch.dense_patch(it).is_some()).collect();
            add_in_place(&mut call.keyspace, key, news)?
        }
        stored => {
            let mut has_changed = stored.is_none();
            let mut sketch = stored.unwrap_or_else(Sketch::empty);
            for observation in observations {
                has_changed |= sketch.observe(observation)?;
            }
            if has_changed {
                let string = sketch.into_changed();
                call.keyspace.set(key, &string, Expiry::Unchanged);
            }
            has_changed
        }
    };
    if has_changed {
        call.keyspace.notify(ADDED, key);
    }
    reply.integer(u8::from(has_changed));
    Ok(())
}

/// Spares a dense sketch the copy. Returns whether there was anything to add.
fn add_in_place(
    keyspace: &mut Keyspace<'_>,
    key: Key<'_>,
    news: Vec<Observation>,
) -> Result<bool, CommandError> {
    for &observation in &news {
        let sketch = peek(keyspace, key)?.expect("the caller has seen the sketch");
        let Some(patch) = sketch.dense_patch(observation) else { continue };
        if let Some((offset, mark)) = sketch.cached_estimate().map(|_| sketch.stale_mark()) {
            keyspace.write_at(key, offset, &[mark])?;
        }
        keyspace.write_at(key, patch.offset, &patch.bytes)?;
    }
    Ok(!news.is_empty())
}

const PFCOUNT: Spec = spec("pfcount", count)
    .about("Estimates how many distinct elements some HyperLogLogs have seen between them.")
    .flagged(flags!(READONLY | MAY_REPLICATE))
    .keyed(&[KeySpec::all_from(1, KeyFlags::RW.union(KeyFlags::ACCESS))])
    .usage("<key> [<key> ...]")
    .since("2.8.9")
    .complexity("O(N) for N keys");

fn count(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(match call.args.len() {
        2 => count_and_cache(call)?,
        _ => Union::of_keys(call)?.registers.estimate(),
    });
    Ok(())
}

fn count_and_cache(call: &mut Call<'_>) -> Result<i64, CommandError> {
    let key = call.key();
    let Some(string) = call.keyspace.read_string(key)? else { return Ok(0) };
    let sketch = Sketch::parse(string)?;
    if let Some(estimate) = sketch.cached_estimate() {
        return Ok(estimate);
    }
    let estimate = sketch.registers()?.estimate();
    // Where not even expiry may write, on a replica or during a pause, a cache may not either.
    if call.keyspace.scope().expired_keys != ExpiredKeys::Hide {
        call.keyspace.write_at(key, ESTIMATE_AT, &estimate.to_le_bytes())?;
    }
    Ok(estimate)
}

const PFMERGE: Spec = spec("pfmerge", merge)
    .about("Adds to a HyperLogLog all that some others have seen.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[
        KeySpec::at(1, KeyFlags::RW.union(KeyFlags::ACCESS).union(KeyFlags::INSERT)),
        KeySpec::all_from(2, KeyFlags::READ),
    ])
    .usage("<destkey:key> [<sourcekey:key> [<sourcekey:key> ...]]")
    .since("2.8.9")
    .complexity("O(N) for N keys");

fn merge(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, union) = (call.key(), Union::of_keys(call)?);
    let mut sketch = peek(&mut call.keyspace, key)?.unwrap_or_else(Sketch::empty);
    if union.has_dense_part {
        sketch.make_dense()?;
    }
    for observation in union.registers.observations() {
        sketch.observe(observation)?;
    }
    let string = sketch.into_changed();
    call.keyspace.set(key, &string, Expiry::Unchanged);
    call.keyspace.notify(ADDED, key);
    reply.ok();
    Ok(())
}

struct Union {
    registers: Registers,
    has_dense_part: bool,
}

impl Union {
    fn of_keys(call: &mut Call<'_>) -> Result<Self, CommandError> {
        let mut union = Self { registers: Registers::EMPTY, has_dense_part: false };
        for index in 1..call.args.len() {
            let Some(string) = call.keyspace.read_string(call.key_at(index))? else { continue };
            let sketch = Sketch::parse(string)?;
            sketch.merge_into(&mut union.registers)?;
            union.has_dense_part |= sketch.is_dense();
        }
        Ok(union)
    }
}

pub(super) fn peek<'a>(
    keyspace: &'a mut Keyspace<'_>,
    key: Key<'_>,
) -> Result<Option<Sketch<'a>>, CommandError> {
    Ok(keyspace.peek_string(key)?.map(Sketch::parse).transpose()?)
}
