//! Commands that return whole values.

use slotwise_protocol::Reply;
use slotwise_storage::Expiry;

use super::lifetime::Lifetime;
use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::deadline::{EXPIRY_CLEARED, expire_at};
use crate::options::Options;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[GET, MGET, GETDEL, GETEX];

const GET: Spec = spec("get", Exactly(2), get)
    .about("Returns a key's value.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

pub(super) fn get(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk_or_null(call.keyspace.read_string(call.key())?);
    Ok(())
}

const MGET: Spec = spec("mget", AtLeast(2), get_all)
    .about("Returns the values of several keys.")
    .flagged(flags!(READONLY | FAST))
    .tips(&[Tip::SPLIT_BY_SLOT])
    .keyed(&[KeySpec::all_from(1, KeyFlags::READ)])
    .usage("<key> [<key> ...]")
    .since("1.0.0")
    .complexity("O(N) for N keys");

fn get_all(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.array(call.args.len() - 1);
    call.keyspace.for_each_key(call.args.iter_from(1), |keyspace, key| {
        reply.bulk_or_null(keyspace.read_string(key).unwrap_or(None));
    });
    Ok(())
}

const GETDEL: Spec = spec("getdel", Exactly(2), get_and_delete)
    .about("Removes a key and returns its value.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::TAKE)])
    .usage("<key>")
    .since("6.2.0")
    .complexity("O(1)");

fn get_and_delete(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    get(call, reply)?;
    call.delete(call.key());
    Ok(())
}

const GETEX: Spec = spec("getex", AtLeast(2), get_and_expire)
    .about("Returns a key's value and changes its expiry.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)])
    .usage(
        "<key> [EX <seconds:int> | PX <milliseconds:int> | EXAT <unix-time-seconds:time> \
         | PXAT <unix-time-milliseconds:time> | PERSIST]",
    )
    .since("6.2.0")
    .complexity("O(1)");

fn get_and_expire(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (mut lifetime, mut options) = (None, Options::starting_at(2, call.args));
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"persist" => Lifetime::Endless.choose(&mut lifetime)?,
            other => Lifetime::timed(other, &mut options)?.choose(&mut lifetime)?,
        }
    }
    // A bad time is an error only if the key exists.
    let (key, expiry) = (call.key(), lifetime.unwrap_or(Lifetime::Unchanged).to_expiry(call));
    let Some(entry) = call.keyspace.read(key) else {
        reply.null();
        return Ok(());
    };
    let (value, expiry) = (entry.value.string()?, expiry?);
    reply.bulk(value);
    match expiry {
        Expiry::At(moment) => expire_at(call, key, moment),
        Expiry::Never if entry.expiry.is_some() => {
            call.keyspace.set_expiry(key, None);
            call.keyspace.notify(EXPIRY_CLEARED, key);
            call.keyspace.log_as(&[b"PERSIST", key.bytes]);
        }
        Expiry::Never | Expiry::Unchanged => {}
    }
    Ok(())
}
