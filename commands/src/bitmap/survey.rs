//! Commands that count or seek the bits of a range.
//!
//! Both answer for a missing key before they read the range, as Redis does.

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::{Args, Reply};

use super::spec;
use crate::Arity::AtLeast;
use crate::options::Keyword;
use crate::spec::{KeyFlags, KeySpec};
use crate::{Call, CommandError, Flags, Outcome, Spec};

pub(super) const COMMANDS: &[Spec] = &[BITCOUNT, BITPOS];

/// A search passes over this many bytes with one comparison.
const STRIDE_BYTES: usize = 32;

const BITCOUNT: Spec = spec("bitcount", AtLeast(2), count)
    .about("Counts the set bits of a string, or of a range of it.")
    .flagged(Flags::READONLY)
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> [<start:int> <end:int> [BYTE | BIT]]")
    .since("2.6.0")
    .complexity("O(N) for N bytes");

fn count(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let args = call.args;
    let span = match call.keyspace.read_string(call.key())? {
        Some(string) => span_to_count(string, args)?,
        None => None,
    };
    reply.integer(span.map_or(0, Span::count_ones));
    Ok(())
}

fn span_to_count<'a>(string: &'a [u8], args: Args<'_>) -> Result<Option<Span<'a>>, CommandError> {
    let (first, last) = match args.len() {
        2 => (0, -1),
        4 | 5 => (integer(args.at(2))?, integer(args.at(3))?),
        _ => return Err(CommandError::Syntax),
    };
    if last < first && first < 0 {
        return Ok(None);
    }
    Ok(Span::of(string, first, last, Unit::parse(args.get(4))?))
}

const BITPOS: Spec = spec("bitpos", AtLeast(3), seek)
    .about("Finds the first set or clear bit of a string, or of a range of it.")
    .flagged(Flags::READONLY)
    .keyed(&[KeySpec::at(1, KeyFlags::READ)])
    .usage("<key> <bit:int> [<start:int> [<end:int> [BYTE | BIT]]]")
    .since("2.8.7")
    .complexity("O(N) for N bytes");

fn seek(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let args = call.args;
    let sought = match call.integer_at(2)? {
        0 => false,
        1 => true,
        _ => return Err(CommandError::other("The bit argument must be 1 or 0.")),
    };
    let position = match call.keyspace.read_string(call.key())? {
        Some(string) => span_to_search(string, args)?.and_then(|span| {
            // A range with no end goes on into the zeros that follow the string.
            let is_open = args.len() < 5;
            span.find(sought).or((is_open && !sought).then_some(span.last + 1))
        }),
        None => (!sought).then_some(0),
    };
    reply.integer(position.map_or(-1, usize::cast_signed));
    Ok(())
}

fn span_to_search<'a>(string: &'a [u8], args: Args<'_>) -> Result<Option<Span<'a>>, CommandError> {
    if args.len() > 6 {
        return Err(CommandError::Syntax);
    }
    let first = args.get(3).map_or(Ok(0), integer)?;
    let unit = Unit::parse(args.get(5))?;
    let last = args.get(4).map_or(Ok(-1), integer)?;
    Ok(Span::of(string, first, last, unit))
}

fn integer(text: &[u8]) -> Result<i64, CommandError> {
    parse_i64(text).ok_or(CommandError::NotAnInteger)
}

/// What positions count, and its size in bits.
#[derive(Clone, Copy)]
enum Unit {
    Bit = 1,
    Byte = 8,
}

impl Unit {
    fn parse(name: Option<&[u8]>) -> Result<Self, CommandError> {
        match name.map(Keyword::of).as_deref() {
            None | Some(b"byte") => Ok(Self::Byte),
            Some(b"bit") => Ok(Self::Bit),
            Some(_) => Err(CommandError::Syntax),
        }
    }
}

/// The bits of a string from `first` through `last`, which all exist.
#[derive(Clone, Copy)]
struct Span<'a> {
    string: &'a [u8],
    first: usize,
    last: usize,
}

impl<'a> Span<'a> {
    /// Negative positions count from the end, and stop at the start.
    fn of(string: &'a [u8], first: i64, last: i64, unit: Unit) -> Option<Self> {
        let unit_bits = unit as usize;
        let len = string.len() * 8 / unit_bits;
        let locate = |position: i64| match usize::try_from(position) {
            Ok(position) => position,
            Err(_) => len.saturating_add_signed(position as isize),
        };
        let (first, last) = (locate(first), locate(last).min(len.checked_sub(1)?));
        (first <= last).then(|| Self {
            string,
            first: first * unit_bits,
            last: (last + 1) * unit_bits - 1,
        })
    }

    fn bytes(self) -> &'a [u8] {
        &self.string[self.first / 8..=self.last / 8]
    }

    fn count_ones(self) -> usize {
        let (words, rest) = self.bytes().as_chunks();
        let in_words = words.iter().map(|&word| u64::from_ne_bytes(word).count_ones() as usize);
        let in_rest = rest.iter().map(|byte| byte.count_ones() as usize);
        let before = self.string[self.first / 8] & !(0xff >> (self.first % 8));
        let after = self.string[self.last / 8] & 0x7f >> (self.last % 8);
        in_words.chain(in_rest).sum::<usize>() - (before.count_ones() + after.count_ones()) as usize
    }

    fn find(self, sought: bool) -> Option<usize> {
        let (bytes, barren) = (self.bytes(), if sought { 0x00 } else { 0xff });
        let (index, matches) = match (bytes[0] ^ barren) & 0xff >> (self.first % 8) {
            0 => {
                let index = 1 + first_other_than(barren, &bytes[1..])?;
                (index, bytes[index] ^ barren)
            }
            matches => (0, matches),
        };
        let position = (self.first / 8 + index) * 8 + matches.leading_zeros() as usize;
        (position <= self.last).then_some(position)
    }
}

fn first_other_than(byte: u8, bytes: &[u8]) -> Option<usize> {
    let strides = bytes.as_chunks().0.iter();
    let passed = strides.take_while(|&&it| it == [byte; STRIDE_BYTES]).count() * STRIDE_BYTES;
    Some(passed + bytes[passed..].iter().position(|&other| other != byte)?)
}
