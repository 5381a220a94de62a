//! Commands that look at given fields of a hash, or at its size.

use slotwise_protocol::Reply;

use super::{read, spec};
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Arity, Call, Handler, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[HGET, HMGET, HEXISTS, HSTRLEN, HLEN];

const REVEALED: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
const MEASURED: &[KeySpec] = &[KeySpec::at(1, KeyFlags::RO)];

const fn lookup(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    spec(name, arity, handler).flagged(flags!(READONLY | FAST))
}

const HGET: Spec = lookup("hget", Exactly(3), get)
    .about("Reads a field of a hash.")
    .keyed(REVEALED)
    .usage("<key> <field>")
    .since("2.0.0")
    .complexity("O(1)");

fn get(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let field = call.args.at(2);
    reply.bulk_or_null(read(call)?.get(field));
    Ok(())
}

const HMGET: Spec = lookup("hmget", AtLeast(3), get_many)
    .about("Reads several fields of a hash.")
    .keyed(REVEALED)
    .usage("<key> <field> [<field> ...]")
    .since("2.0.0")
    .complexity("O(N) for N fields");

fn get_many(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (fields, hash) = (call.args.iter_from(2), read(call)?);
    reply.array(fields.len());
    fields.for_each(|field| reply.bulk_or_null(hash.get(field)));
    Ok(())
}

const HEXISTS: Spec = lookup("hexists", Exactly(3), exists)
    .about("Tells whether a hash has a field.")
    .keyed(MEASURED)
    .usage("<key> <field>")
    .since("2.0.0")
    .complexity("O(1)");

fn exists(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let field = call.args.at(2);
    reply.integer(u8::from(read(call)?.get(field).is_some()));
    Ok(())
}

const HSTRLEN: Spec = lookup("hstrlen", Exactly(3), value_length)
    .about("Counts the bytes of a field's value.")
    .keyed(MEASURED)
    .usage("<key> <field>")
    .since("3.2.0")
    .complexity("O(1)");

fn value_length(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let field = call.args.at(2);
    reply.integer(read(call)?.get(field).map_or(0, |value| value.len()));
    Ok(())
}

const HLEN: Spec = lookup("hlen", Exactly(2), length)
    .about("Counts the fields of a hash.")
    .keyed(MEASURED)
    .usage("<key>")
    .since("2.0.0")
    .complexity("O(1)");

fn length(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(read(call)?.len());
    Ok(())
}
