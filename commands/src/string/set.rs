//! Commands that store whole values.

use slotwise_protocol::{Args, Reply};
use slotwise_storage::{Event, Expiry, Key, Keyspace};

use super::get::get;
use super::lifetime::Lifetime;
use super::{VALUE_SET, spec};
use crate::Arity::{AtLeast, Exactly};
use crate::deadline::{EXPIRY_SET, TimeForm};
use crate::options::Options;
use crate::spec::{Extent, KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[SET, SETEX, PSETEX, SETNX, GETSET, MSET, MSETNX];

const SET: Spec = spec("set", AtLeast(3), set)
    .about("Stores a value, with an optional condition and lifetime.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY.union(KeyFlags::VARIABLE_FLAGS))])
    .refined_by(set_key_spec)
    .usage(
        "<key> <value> [NX | XX] [GET] [EX <seconds:int> | PX <milliseconds:int> \
         | EXAT <unix-time-seconds:time> | PXAT <unix-time-milliseconds:time> | KEEPTTL]",
    )
    .since("1.0.0")
    .complexity("O(1)");

/// SET reveals the old value only if it is asked to.
fn set_key_spec(args: Args<'_>) -> KeySpec {
    let reveals = args.iter_from(3).any(|option| option.eq_ignore_ascii_case(b"get"));
    KeySpec::at(1, if reveals { KeyFlags::READ_AND_MODIFY } else { KeyFlags::OVERWRITE })
}

fn set(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    if call.args.len() > 3 {
        return set_with_options(call, reply);
    }
    set_pair_at(1, call);
    reply.ok();
    Ok(())
}

/// Stores the argument after `index` under the key at `index`.
#[inline(always)]
fn set_pair_at(index: usize, call: &mut Call<'_>) {
    let key = call.key_at(index);
    call.keyspace.set(key, call.args.at(index + 1), Expiry::Never);
    call.keyspace.notify(VALUE_SET, key);
}

#[derive(Default)]
struct SetOptions<'a> {
    /// XX or NX.
    must_exist: Option<bool>,
    returns_old_value: bool,
    lifetime: Option<Lifetime<'a>>,
}

impl<'a> SetOptions<'a> {
    fn parse(args: Args<'a>) -> Result<Self, CommandError> {
        let (mut parsed, mut options) = (Self::default(), Options::starting_at(3, args));
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"nx" if parsed.must_exist != Some(true) => parsed.must_exist = Some(false),
                b"xx" if parsed.must_exist != Some(false) => parsed.must_exist = Some(true),
                b"get" => parsed.returns_old_value = true,
                b"keepttl" => Lifetime::Unchanged.choose(&mut parsed.lifetime)?,
                other => Lifetime::timed(other, &mut options)?.choose(&mut parsed.lifetime)?,
            }
        }
        Ok(parsed)
    }
}

/// Out of line, so that a plain SET does not pay for its stack frame.
#[inline(never)]
fn set_with_options(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let SetOptions { must_exist, returns_old_value, lifetime } = SetOptions::parse(call.args)?;
    let expiry = lifetime.unwrap_or(Lifetime::Endless).to_expiry(call)?;
    let key = call.key();
    let is_allowed = must_exist.is_none_or(|wanted| call.keyspace.peek(key).is_some() == wanted);
    match (returns_old_value, is_allowed) {
        (true, _) => get(call, reply)?,
        (false, true) => reply.ok(),
        (false, false) => reply.null(),
    }
    if is_allowed {
        store(&mut call.keyspace, key, call.args.at(2), expiry, VALUE_SET);
    }
    Ok(())
}

/// Stores a value and logs the SET that does the same at any time, on any replica.
pub(super) fn store(
    keyspace: &mut Keyspace<'_>,
    key: Key<'_>,
    value: &[u8],
    expiry: Expiry,
    event: Event,
) {
    keyspace.set(key, value, expiry);
    keyspace.notify(event, key);
    match expiry {
        Expiry::Never => keyspace.log_as(&[b"SET", key.bytes, value]),
        Expiry::Unchanged => keyspace.log_as(&[b"SET", key.bytes, value, b"KEEPTTL"]),
        Expiry::At(moment) => {
            keyspace.notify(EXPIRY_SET, key);
            let mut digits = itoa::Buffer::new();
            keyspace.log_as(&[
                b"SET",
                key.bytes,
                value,
                b"PXAT",
                digits.format(moment.0).as_bytes(),
            ]);
        }
    }
}

const SETEX: Spec = spec("setex", Exactly(4), |call, reply| set_for(TimeForm::Ex, call, reply))
    .about("Stores a value for some seconds.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE)])
    .usage("<key> <seconds:int> <value>")
    .since("2.0.0")
    .complexity("O(1)")
    .deprecated("2.6.12", "SET with EX");

const PSETEX: Spec = spec("psetex", Exactly(4), |call, reply| set_for(TimeForm::Px, call, reply))
    .about("Stores a value for some milliseconds.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .keyed(&[KeySpec::at(1, KeyFlags::OVERWRITE)])
    .usage("<key> <milliseconds:int> <value>")
    .since("2.6.0")
    .complexity("O(1)")
    .deprecated("2.6.12", "SET with PX");

fn set_for(form: TimeForm, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, expiry) = (call.key(), Lifetime::Timed(form, call.args.at(2)).to_expiry(call)?);
    store(&mut call.keyspace, key, call.args.at(3), expiry, VALUE_SET);
    reply.ok();
    Ok(())
}

const SETNX: Spec = spec("setnx", Exactly(3), set_all_if_new)
    .about("Stores a value unless the key exists.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::CREATE)])
    .usage("<key> <value>")
    .since("1.0.0")
    .complexity("O(1)")
    .deprecated("2.6.12", "SET with NX");

const GETSET: Spec = spec("getset", Exactly(3), get_and_set)
    .about("Stores a value and returns the one that it replaces.")
    .flagged(flags!(WRITE | DENYOOM | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)])
    .usage("<key> <value>")
    .since("1.0.0")
    .complexity("O(1)")
    .deprecated("6.2.0", "SET with GET");

fn get_and_set(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key = call.key();
    get(call, reply)?;
    store(&mut call.keyspace, key, call.args.at(2), Expiry::Never, VALUE_SET);
    Ok(())
}

const MSET: Spec = spec("mset", AtLeast(3), set_all)
    .about("Stores several values at once.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .tips(&[Tip::SPLIT_BY_SLOT, Tip::ALL_MUST_SUCCEED])
    .keyed(&[keys_of_pairs(KeyFlags::OVERWRITE)])
    .usage("<key> <value> [<key> <value> ...]")
    .since("1.0.1")
    .complexity("O(N) for N keys");

fn set_all(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    pair_indices(call)?.for_each(|index| set_pair_at(index, call));
    reply.ok();
    Ok(())
}

const MSETNX: Spec = spec("msetnx", AtLeast(3), set_all_if_new)
    .about("Stores several values at once, unless any of the keys exists.")
    .flagged(flags!(WRITE | DENYOOM | BRIEF))
    .keyed(&[keys_of_pairs(KeyFlags::CREATE)])
    .usage("<key> <value> [<key> <value> ...]")
    .since("1.0.1")
    .complexity("O(N) for N keys");

fn set_all_if_new(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let indices = pair_indices(call)?;
    let are_new = indices.clone().all(|index| call.keyspace.peek(call.key_at(index)).is_none());
    if are_new {
        indices.for_each(|index| set_pair_at(index, call));
    }
    reply.integer(u8::from(are_new));
    Ok(())
}

const fn keys_of_pairs(flags: KeyFlags) -> KeySpec {
    KeySpec { extent: Extent::Rest { step: 2 }, ..KeySpec::all_from(1, flags) }
}

/// Where each pair of a key and a value starts.
fn pair_indices(
    call: &Call<'_>,
) -> Result<impl Iterator<Item = usize> + Clone + use<>, CommandError> {
    if call.args.len().is_multiple_of(2) {
        return Err(CommandError::WrongArity(call.spec.name));
    }
    Ok((1..call.args.len()).step_by(2))
}
