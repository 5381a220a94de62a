//! Commands that set, read or clear the expiry of a key.

use slotwise_protocol::{Args, Reply, UnixMillis};

use super::spec;
use crate::Action::OnKeys;
use crate::Arity::{AtLeast, Exactly};
use crate::deadline::TimeForm::{self, Ex, ExAt, Px, PxAt};
use crate::deadline::{EXPIRY_CLEARED, expire_at};
use crate::error::excerpt;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Call, CommandError, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] =
    &[EXPIRE, PEXPIRE, EXPIREAT, PEXPIREAT, TTL, PTTL, EXPIRETIME, PEXPIRETIME, PERSIST];

const EXPIRE: Spec = setter("expire", |call, reply| expire(Ex, call, reply))
    .about("Has a key expire in some seconds.")
    .usage("<key> <seconds:int> [NX | XX | GT | LT]")
    .since("1.0.0")
    .complexity("O(1)");

const PEXPIRE: Spec = setter("pexpire", |call, reply| expire(Px, call, reply))
    .about("Has a key expire in some milliseconds.")
    .usage("<key> <milliseconds:int> [NX | XX | GT | LT]")
    .since("2.6.0")
    .complexity("O(1)");

const EXPIREAT: Spec = setter("expireat", |call, reply| expire(ExAt, call, reply))
    .about("Has a key expire at a Unix time in seconds.")
    .usage("<key> <unix-time-seconds:time> [NX | XX | GT | LT]")
    .since("1.2.0")
    .complexity("O(1)");

const PEXPIREAT: Spec = setter("pexpireat", |call, reply| expire(PxAt, call, reply))
    .about("Has a key expire at a Unix time in milliseconds.")
    .usage("<key> <unix-time-milliseconds:time> [NX | XX | GT | LT]")
    .since("2.6.0")
    .complexity("O(1)");

const fn setter(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::MODIFY)];
    spec(name, AtLeast(3), OnKeys(handler)).flagged(flags!(WRITE | FAST)).keyed(KEY)
}

fn expire(form: TimeForm, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let conditions = Conditions::parse(call.args)?;
    let moment = form.to_moment(call.integer_at(2)?, call.keyspace.scope().now);
    let (key, moment) = (call.key(), moment.ok_or(CommandError::InvalidExpiry(call.spec.name))?);
    let applies = call
        .keyspace
        .peek(key)
        .is_some_and(|entry| Conditions::met_by(entry.expiry, moment).contains(conditions));
    if applies {
        expire_at(call, key, moment);
    }
    reply.integer(u8::from(applies));
    Ok(())
}

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Conditions: u8 {
        /// The key has no expiry.
        const NX = 1 << 0;
        /// The key has an expiry.
        const XX = 1 << 1;
        /// The key would last longer.
        const GT = 1 << 2;
        /// The key would expire sooner.
        const LT = 1 << 3;
    }
}

impl Conditions {
    fn parse(args: Args<'_>) -> Result<Self, CommandError> {
        let parse_one = |option| match &*Keyword::of(option) {
            b"nx" => Ok(Self::NX),
            b"xx" => Ok(Self::XX),
            b"gt" => Ok(Self::GT),
            b"lt" => Ok(Self::LT),
            _ => {
                let option = String::from_utf8_lossy(excerpt(option, usize::MAX));
                let option = option.trim_end_matches(['\r', '\n']);
                Err(CommandError::other(format!("Unsupported option {option}")))
            }
        };
        let all = args.iter_from(3).map(parse_one).collect::<Result<Self, _>>()?;
        if all.contains(Self::NX) && all != Self::NX {
            Err(CommandError::other(
                "NX and XX, GT or LT options at the same time are not compatible",
            ))
        } else if all.contains(Self::GT | Self::LT) {
            Err(CommandError::other("GT and LT options at the same time are not compatible"))
        } else {
            Ok(all)
        }
    }

    fn met_by(current: Option<UnixMillis>, new: UnixMillis) -> Self {
        match current {
            None => Self::NX | Self::LT,
            Some(current) if new > current => Self::XX | Self::GT,
            Some(current) if new < current => Self::XX | Self::LT,
            Some(_) => Self::XX,
        }
    }
}

const TTL: Spec = getter("ttl", |call, reply| report(Ex, call, reply))
    .about("Tells how many seconds a key has left.")
    .tips(&[Tip::OUTPUT_VARIES])
    .usage("<key>")
    .since("1.0.0")
    .complexity("O(1)");

const PTTL: Spec = getter("pttl", |call, reply| report(Px, call, reply))
    .about("Tells how many milliseconds a key has left.")
    .tips(&[Tip::OUTPUT_VARIES])
    .usage("<key>")
    .since("2.6.0")
    .complexity("O(1)");

const EXPIRETIME: Spec = getter("expiretime", |call, reply| report(ExAt, call, reply))
    .about("Tells when a key expires, as a Unix time in seconds.")
    .usage("<key>")
    .since("7.0.0")
    .complexity("O(1)");

const PEXPIRETIME: Spec = getter("pexpiretime", |call, reply| report(PxAt, call, reply))
    .about("Tells when a key expires, as a Unix time in milliseconds.")
    .usage("<key>")
    .since("7.0.0")
    .complexity("O(1)");

const fn getter(name: &'static str, handler: Handler) -> Spec {
    const KEY: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    spec(name, Exactly(2), OnKeys(handler)).flagged(flags!(READONLY | FAST)).keyed(KEY)
}

fn report(form: TimeForm, call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    const NO_EXPIRY: i8 = -1;
    const NO_KEY: i8 = -2;
    let now = call.keyspace.scope().now;
    match call.keyspace.inspect(call.key()).map(|entry| entry.expiry) {
        Some(Some(moment)) => reply.integer(form.to_amount(moment, now)),
        Some(None) => reply.integer(NO_EXPIRY),
        None => reply.integer(NO_KEY),
    }
    Ok(())
}

const PERSIST: Spec = spec("persist", Exactly(2), OnKeys(persist))
    .about("Takes a key's expiry away.")
    .flagged(flags!(WRITE | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::MODIFY)])
    .usage("<key>")
    .since("2.2.0")
    .complexity("O(1)");

fn persist(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let key = call.key();
    let has_expiry = call.keyspace.peek(key).is_some_and(|entry| entry.expiry.is_some());
    if has_expiry {
        call.keyspace.set_expiry(key, None);
        call.keyspace.notify(EXPIRY_CLEARED, key);
    }
    reply.integer(u8::from(has_expiry));
    Ok(())
}
