//! BITOP, which combines whole strings.

use slotwise_protocol::Reply;
use slotwise_storage::{Kind, OwnedValue, Value};

use super::spec;
use crate::Arity::AtLeast;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::string::VALUE_SET;
use crate::{Call, CommandError, Outcome, Spec};

const DESTINATION: usize = 2;
const FIRST_SOURCE: usize = 3;

pub(super) const COMMANDS: &[Spec] = &[BITOP];

const BITOP: Spec = spec("bitop", AtLeast(4), combine)
    .about("Stores the AND, OR or XOR of strings, or the NOT of one.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[
        KeySpec::at(DESTINATION, KeyFlags::OVERWRITE),
        KeySpec::all_from(FIRST_SOURCE, KeyFlags::READ),
    ])
    .usage("(AND | OR | XOR | NOT) <destkey:key> <key> [<key> ...]")
    .since("2.6.0")
    .complexity("O(N) for N bytes in all the sources");

fn combine(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let keys: Vec<_> = (FIRST_SOURCE..call.args.len()).map(|index| call.key_at(index)).collect();
    let operation: fn(&[&[u8]]) -> Vec<u8> = match &*Keyword::of(call.args.at(1)) {
        b"and" => intersect,
        b"or" => |sources| fold(sources, |a, b| a | b),
        b"xor" => |sources| fold(sources, |a, b| a ^ b),
        b"not" if keys.len() == 1 => |sources| sources[0].iter().map(|byte| !byte).collect(),
        b"not" => {
            return Err(CommandError::other("BITOP NOT must be called with a single source key."));
        }
        _ => return Err(CommandError::Syntax),
    };
    let values = call.keyspace.read_all(&keys, |kind| kind == Kind::String)?.into_iter();
    let sources = values.map(|value| value.map_or(Ok(&[][..]), Value::string));
    let result = operation(&sources.collect::<Result<Vec<_>, _>>()?);

    reply.integer(result.len());
    let destination = call.key_at(DESTINATION);
    if result.is_empty() {
        call.keyspace.remove_and_notify(destination);
    } else {
        call.keyspace.store_and_notify(destination, OwnedValue::String(result), VALUE_SET);
    }
    Ok(())
}

fn intersect(sources: &[&[u8]]) -> Vec<u8> {
    let mut result = fold(sources, |a, b| a & b);
    let shortest = sources.iter().map(|source| source.len()).min().unwrap_or(0);
    result[shortest..].fill(0);
    result
}

/// Pads the first source to the length of the longest, and works the others into it.
fn fold(sources: &[&[u8]], operator: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    let mut result = vec![0; sources.iter().map(|source| source.len()).max().unwrap_or(0)];
    result[..sources[0].len()].copy_from_slice(sources[0]);
    for &source in &sources[1..] {
        result.iter_mut().zip(source).for_each(|(byte, &other)| *byte = operator(*byte, other));
    }
    result
}
