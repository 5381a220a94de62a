//! Commands that return whole values.

use slotwise_protocol::Reply;

use super::spec;
use crate::Arity::Exactly;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[GET];

const GET: Spec = spec("get", Exactly(2), get)
    .about("Returns a key's value.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)]);

pub(super) fn get(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk_or_null(call.keyspace.read(call.key()).map(|entry| entry.value));
    Ok(())
}
