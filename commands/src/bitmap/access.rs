//! Commands that read and write fields. A single bit is a field of type `u1`.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply};
use slotwise_storage::{Event, Key, Keyspace};

use super::field::{Encoding, Field, Overflow};
use super::spec;
use crate::Arity::{AtLeast, Exactly};
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Call, CommandError, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[GETBIT, SETBIT, BITFIELD, BITFIELD_RO];

const FIRST_CLAUSE: usize = 2;

const GETBIT: Spec = spec("getbit", Exactly(3), get_bit)
    .about("Returns one bit of a string.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <offset:int>")
    .since("2.2.0")
    .complexity("O(1)");

fn get_bit(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let field = field_at(parse_i64(call.args.at(2)), Encoding::BIT, call)?;
    let string = call.keyspace.read_string(call.key())?.unwrap_or_default();
    reply.integer(field.window_in(string).value());
    Ok(())
}

const SETBIT: Spec = spec("setbit", Exactly(4), set_bit)
    .about("Sets or clears one bit of a string, and returns what it was.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY)])
    .usage("<key> <offset:int> <value:int>")
    .since("2.2.0")
    .complexity("O(1), plus any padding");

fn set_bit(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let field = field_at(parse_i64(call.args.at(2)), Encoding::BIT, call)?;
    let Some(bit @ 0..=1) = parse_i64(call.args.at(3)) else {
        return Err(CommandError::other("bit is not an integer or out of range"));
    };
    let key = call.key();
    let mut bitmap = Bitmap::open(&mut call.keyspace, key);
    reply.integer(bitmap.update(field, |_| Some(bit))?.0);
    bitmap.close();
    Ok(())
}

const BITFIELD: Spec = spec("bitfield", AtLeast(2), access_fields)
    .about("Reads, sets and adds to integers of any width within a string.")
    .flagged(flags!(WRITE | DENYOOM))
    .keyed(&[KeySpec::at(1, KeyFlags::READ_AND_MODIFY.union(KeyFlags::VARIABLE_FLAGS))])
    .refined_by(actual_key)
    .usage(
        "<key> [(GET <encoding> <offset:int> | [OVERFLOW (WRAP | SAT | FAIL)] \
         (SET <encoding> <offset:int> <value:int> \
         | INCRBY <encoding> <offset:int> <increment:int>)) [(GET <encoding> <offset:int> \
         | [OVERFLOW (WRAP | SAT | FAIL)] (SET <encoding> <offset:int> <value:int> \
         | INCRBY <encoding> <offset:int> <increment:int>)) ...]]",
    )
    .since("3.2.0")
    .complexity("O(N) for N fields, plus any padding");

fn actual_key(args: Args<'_>) -> KeySpec {
    let only_reads = clauses(args).all(|it| matches!(it, Ok((Verb::Get | Verb::Overflow, _))));
    KeySpec::at(1, if only_reads { KeyFlags::READ } else { KeyFlags::READ_AND_MODIFY })
}

fn access_fields(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (key, steps) = (call.key(), parse_steps(call)?);
    if steps.iter().all(Step::is_read) {
        return read_fields(&steps, call, reply);
    }
    // No step may fail once the reply has begun.
    call.keyspace.peek_string(key)?;
    reply.array(steps.len());
    let mut bitmap = Bitmap::open(&mut call.keyspace, key);
    for Step { field, operation } in steps {
        let encoding = field.encoding;
        let result = match operation {
            Operation::Get => Some(field.window_in(bitmap.bytes()?).value()),
            Operation::Set(value, overflow) => {
                let (old, new) = bitmap.update(field, |_| encoding.assign(value, overflow))?;
                new.and(Some(old))
            }
            Operation::Add(step, overflow) => {
                bitmap.update(field, |old| encoding.add(old, step, overflow))?.1
            }
        };
        match result {
            Some(value) => reply.integer(value),
            None => reply.null(),
        }
    }
    bitmap.close();
    Ok(())
}

const BITFIELD_RO: Spec = spec("bitfield_ro", AtLeast(2), only_read_fields)
    .about("Reads integers of any width within a string.")
    .flagged(flags!(READONLY | FAST))
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> [GET <encoding> <offset:int> [GET <encoding> <offset:int> ...]]")
    .since("6.0.0")
    .complexity("O(N) for N fields");

fn only_read_fields(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let steps = parse_steps(call)?;
    if !steps.iter().all(Step::is_read) {
        return Err(CommandError::other("BITFIELD_RO only supports the GET subcommand"));
    }
    read_fields(&steps, call, reply)
}

fn read_fields(steps: &[Step], call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let string = call.keyspace.read_string(call.key())?.unwrap_or_default();
    reply.array(steps.len());
    steps.iter().for_each(|step| reply.integer(step.field.window_in(string).value()));
    Ok(())
}

/// A string whose fields are being changed. Any number of changes make one event.
struct Bitmap<'a, 'k> {
    keyspace: &'a mut Keyspace<'k>,
    key: Key<'a>,
    has_changed: bool,
    /// A write that overflows and is refused may lengthen the string, but makes no event.
    has_accepted_write: bool,
}

impl<'a, 'k> Bitmap<'a, 'k> {
    fn open(keyspace: &'a mut Keyspace<'k>, key: Key<'a>) -> Self {
        Self { keyspace, key, has_changed: false, has_accepted_write: false }
    }

    fn bytes(&mut self) -> Result<&[u8], CommandError> {
        Ok(self.keyspace.peek_string(self.key)?.unwrap_or_default())
    }

    /// Returns the field's old value and what `change` made of it. The string grows to hold the
    /// field even if its value stays.
    fn update(
        &mut self,
        field: Field,
        change: impl FnOnce(i64) -> Option<i64>,
    ) -> Result<(i64, Option<i64>), CommandError> {
        let string = self.bytes()?;
        let (window, place) = (field.window_in(string), field.bytes());
        let old = window.value();
        let new = change(old);
        let patch = &window.with_value(new.unwrap_or(old))[..place.len()];
        if string.get(place.clone()) != Some(patch) {
            self.keyspace.write_at(self.key, place.start, patch)?;
            self.has_changed = true;
        }
        self.has_accepted_write |= new.is_some();
        Ok((old, new))
    }

    fn close(self) {
        if self.has_changed && self.has_accepted_write {
            self.keyspace.notify(Event::string("setbit"), self.key);
        }
    }
}

struct Step {
    field: Field,
    operation: Operation,
}

enum Operation {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

enum Verb {
    Get,
    Set,
    IncrBy,
    Overflow,
}

impl Step {
    fn is_read(&self) -> bool {
        matches!(self.operation, Operation::Get)
    }
}

/// Each verb that has all of its operands, with the position of the first.
fn clauses(args: Args<'_>) -> impl Iterator<Item = Result<(Verb, usize), CommandError>> {
    let mut next = FIRST_CLAUSE;
    std::iter::from_fn(move || {
        let (keyword, first) = (Keyword::of(args.get(next)?), next + 1);
        let (verb, operands) = match &*keyword {
            b"get" => (Some(Verb::Get), 2),
            b"set" => (Some(Verb::Set), 3),
            b"incrby" => (Some(Verb::IncrBy), 3),
            b"overflow" => (Some(Verb::Overflow), 1),
            _ => (None, 0),
        };
        next = first + operands;
        let clause = verb.filter(|_| next <= args.len()).map(|verb| (verb, first));
        Some(clause.ok_or(CommandError::Syntax))
    })
}

fn parse_steps(call: &Call<'_>) -> Result<Vec<Step>, CommandError> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    for clause in clauses(call.args) {
        let (verb, first) = clause?;
        let field = || parse_field(call.args.at(first), call.args.at(first + 1), call);
        let (field, operation) = match verb {
            Verb::Get => (field()?, Operation::Get),
            Verb::Set => (field()?, Operation::Set(call.integer_at(first + 2)?, overflow)),
            Verb::IncrBy => (field()?, Operation::Add(call.integer_at(first + 2)?, overflow)),
            Verb::Overflow => {
                overflow = parse_overflow(call.args.at(first))?;
                continue;
            }
        };
        steps.push(Step { field, operation });
    }
    Ok(steps)
}

fn parse_overflow(name: &[u8]) -> Result<Overflow, CommandError> {
    match &*Keyword::of(name) {
        b"wrap" => Ok(Overflow::Wrap),
        b"sat" => Ok(Overflow::Saturate),
        b"fail" => Ok(Overflow::Fail),
        _ => Err(CommandError::other("Invalid OVERFLOW type specified")),
    }
}

/// An offset after `#` counts fields instead of bits.
fn parse_field(encoding: &[u8], offset: &[u8], call: &Call<'_>) -> Result<Field, CommandError> {
    let encoding = Encoding::parse(encoding).ok_or(CommandError::other(
        "Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
    ))?;
    let first_bit = match offset {
        [b'#', index @ ..] => parse_i64(index).and_then(|it| it.checked_mul(encoding.bits.into())),
        _ => parse_i64(offset),
    };
    field_at(first_bit, encoding, call)
}

fn field_at(
    first_bit: Option<i64>,
    encoding: Encoding,
    call: &Call<'_>,
) -> Result<Field, CommandError> {
    first_bit
        .and_then(|bit| usize::try_from(bit).ok())
        .filter(|bit| bit / 8 < call.environment.max_value_bytes)
        .map(|first_bit| Field { encoding, first_bit })
        .ok_or(CommandError::other("bit offset is not an integer or out of range"))
}
