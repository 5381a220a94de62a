//! Turns operations into requests, and recognises their replies.

use std::iter;

use fastrand::Rng;
use slotwise_protocol::frame::Frame;
use slotwise_protocol::{Protocol, Reply, Slot};

use super::keys::{Picker, Spelling, write_number};
use super::{Command, Load, Operation, SCRIPT, Values};

const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";
/// Member 0 of a hash, set, sorted set or HyperLogLog. There is room for any `u32`.
const MEMBER: &[u8] = b"$12\r\nm:0000000000\r\n";

pub struct Codec {
    /// One for each command.
    forms: Vec<Form>,
    values: Values,
    picker: Picker,
    load: Load,
    /// Room in which to spell a key for hashing.
    scratch: Vec<u8>,
}

/// The parts of a command's requests that never change.
struct Form {
    /// All that comes before the key.
    head: Vec<u8>,
    key: Spelling,
    options: Vec<u8>,
}

/// What a reply amounts to.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Right { misses: u64 },
    Error,
    Wrong,
}

impl Codec {
    pub fn new(load: &Load) -> Self {
        Self {
            forms: Command::all().map(|command| Form::new(load, command)).collect(),
            values: Values::new(load),
            picker: Picker::new(load),
            load: *load,
            scratch: Vec::new(),
        }
    }

    /// Appends the request to `out`.
    #[inline]
    pub fn encode(&self, operation: Operation, out: &mut Vec<u8>) {
        let Operation { command, key, member, salt, .. } = operation;
        let form = &self.forms[command as usize];
        if operation.asking {
            out.extend_from_slice(ASKING);
        }
        out.extend_from_slice(&form.head);
        form.key.append(key, out);
        match command {
            Command::Get | Command::Incr | Command::Lpop | Command::Evalsha => {}
            Command::Set | Command::Lpush => {
                self.values.append(key, out);
                out.extend_from_slice(&form.options);
            }
            Command::Mget => {
                for other in self.keys_of(operation).skip(1) {
                    form.key.append(other, out);
                }
            }
            Command::Hset => {
                append_member(member, out);
                self.values.append(field_number(operation), out);
            }
            Command::Hget | Command::Sadd | Command::Pfadd => append_member(member, out),
            Command::SaddInt => append_number(member, out),
            Command::Zadd => {
                append_number(salt >> 12, out);
                append_member(member, out);
            }
            Command::Xadd => {
                out.extend_from_slice(&form.options);
                self.values.append(key, out);
            }
        }
    }

    /// The bytes that follow the usual reply, if `input` starts with all of it. Any other reply
    /// is for [`Self::judge`].
    #[inline]
    pub fn strip_expected<'a>(&self, operation: Operation, input: &'a [u8]) -> Option<&'a [u8]> {
        match operation.command {
            Command::Set => input.strip_prefix(b"+OK\r\n"),
            Command::Get | Command::Lpop | Command::Evalsha => {
                self.values.strip(operation.key, input)
            }
            Command::Hget => self.values.strip(field_number(operation), input),
            Command::Mget => {
                let mut count = itoa::Buffer::new();
                let count = count.format(self.load.mget_keys).as_bytes();
                let items = input.strip_prefix(b"*")?.strip_prefix(count)?.strip_prefix(b"\r\n")?;
                self.keys_of(operation).try_fold(items, |rest, key| self.values.strip(key, rest))
            }
            Command::Hset | Command::Sadd | Command::SaddInt | Command::Zadd | Command::Pfadd => {
                input.strip_prefix(b":0\r\n").or_else(|| input.strip_prefix(b":1\r\n"))
            }
            Command::Incr | Command::Lpush | Command::Xadd => None,
        }
    }

    /// For a reply that [`Self::strip_expected`] has turned down.
    pub fn judge(&self, operation: Operation, reply: &Frame<'_>) -> Verdict {
        match (operation.command, reply) {
            (_, Frame::Error(_)) => Verdict::Error,
            (Command::Incr | Command::Lpush, Frame::Integer(1..))
            | (Command::Xadd, Frame::Bulk(_)) => Verdict::Right { misses: 0 },
            (Command::Get | Command::Hget | Command::Lpop | Command::Evalsha, Frame::Null) => {
                Verdict::Right { misses: 1 }
            }
            (Command::Mget, Frame::Array(items)) if items.len() == self.load.mget_keys => {
                let misses = self.keys_of(operation).zip(items).map(|(key, item)| match item {
                    Frame::Null => Some(1),
                    Frame::Bulk(value) if self.values.matches(key, value) => Some(0),
                    _ => None,
                });
                misses.sum::<Option<_>>().map_or(Verdict::Wrong, |misses| Verdict::Right { misses })
            }
            _ => Verdict::Wrong,
        }
    }

    pub fn slot(&mut self, operation: Operation) -> Slot {
        self.scratch.clear();
        let spelling = &self.forms[operation.command as usize].key;
        Slot::of_key(spelling.append(operation.key, &mut self.scratch))
    }

    /// An MGET's keys: its own, and others that are each moved to a neighbour with the same tag.
    fn keys_of(&self, operation: Operation) -> impl Iterator<Item = u64> {
        let mut rng = Rng::with_seed(operation.salt.into());
        let tags = self.load.hash_tags.unwrap_or(1);
        let tag = operation.key % tags;
        let others = (1..self.load.mget_keys).map(move |_| {
            let drawn = self.picker.pick(&mut rng);
            let neighbour = (drawn - drawn % tags).checked_add(tag);
            neighbour.filter(|&key| key < self.load.keys).unwrap_or(tag)
        });
        iter::once(operation.key).chain(others)
    }
}

impl Form {
    fn new(load: &Load, command: Command) -> Self {
        let mut head = vec![command.to_string()];
        let mut options = Vec::new();
        match (command, load.ttl) {
            (Command::Evalsha, _) => {
                head.extend([sha1_smol::Sha1::from(SCRIPT).digest().to_string(), "1".into()]);
            }
            (Command::Set, Some(ttl)) => options.extend(["PX".into(), ttl.as_millis().to_string()]),
            (Command::Xadd, _) => {
                options.extend(["MAXLEN".into(), load.members.to_string(), "*".into(), "f".into()]);
            }
            _ => {}
        }
        let varying = match command {
            Command::Get | Command::Incr | Command::Lpop | Command::Evalsha => 1,
            Command::Hset | Command::Zadd => 3,
            Command::Mget => load.mget_keys,
            _ => 2,
        };
        let count = format!("*{}\r\n", head.len() + varying + options.len());
        Self {
            head: [count.into_bytes(), bulks(&head)].concat(),
            key: Spelling::new(load, command),
            options: bulks(&options),
        }
    }
}

fn bulks(words: &[String]) -> Vec<u8> {
    let mut out = Vec::new();
    words.iter().for_each(|word| Reply::new(&mut out, Protocol::Resp2).bulk(word));
    out
}

/// The number from which the value of a hash's field follows.
fn field_number(operation: Operation) -> u64 {
    operation.key ^ u64::from(operation.member).reverse_bits()
}

#[inline]
fn append_member(member: u32, out: &mut Vec<u8>) {
    out.extend_from_slice(MEMBER);
    let end = out.len() - 2;
    write_number(member.into(), &mut out[..end]);
}

#[inline]
fn append_number(number: u32, out: &mut Vec<u8>) {
    Reply::new(out, Protocol::Resp2).bulk(itoa::Buffer::new().format(number));
}
