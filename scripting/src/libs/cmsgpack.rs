//! `cmsgpack`: MessagePack without its binary and extension types.

use crate::lua::{Frame, Native, Raise, Return, Returned, Slot, Value, to_integer};

/// A table that is nested deeper is packed as nil, which also ends a cycle.
const MAX_NESTING: usize = 16;
/// A table, a key and a value.
const SLOTS_PER_LEVEL: Slot = 3;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT: u8 = 0xca;
const DOUBLE: u8 = 0xcb;
// The tags of wider forms follow each of these, and each doubles the width.
const UNSIGNED_8: u8 = 0xcc;
const SIGNED_8: u8 = 0xd0;
const STRING_8: u8 = 0xd9;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;
// These hold a short length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

const FUNCTIONS: &[(&str, Native)] = &[
    ("pack", pack),
    ("unpack", |frame| unpack(frame, 0, 0)),
    ("unpack_one", |frame| unpack(frame, 1, frame.optional_integer_arg(2)?.unwrap_or(0))),
    ("unpack_limit", |frame| {
        unpack(frame, frame.integer_arg(2)?, frame.optional_integer_arg(3)?.unwrap_or(0))
    }),
];

pub fn open(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    let table = frame.push_natives(FUNCTIONS, Value::Nil)?;
    frame.set(table, "_NAME", "cmsgpack")?;
    frame.set(table, "_VERSION", "lua-cmsgpack 0.4.0")?;
    Ok(table)
}

fn pack(frame: &mut Frame<'_>) -> Returned {
    if frame.arg_count() == 0 {
        return Err(Raise::argument(0, "MessagePack pack needs input."));
    }
    if !frame.reserve(SLOTS_PER_LEVEL * MAX_NESTING as Slot) {
        return Err(Raise::argument(0, "Too many arguments for MessagePack pack."));
    }
    let mut out = Vec::with_capacity(256);
    (1..=frame.arg_count()).try_for_each(|slot| encode(frame, slot, 0, &mut out))?;
    frame.give(&out[..])
}

fn encode(frame: &mut Frame<'_>, slot: Slot, depth: usize, out: &mut Vec<u8>) -> Result<(), Raise> {
    frame.spend(1)?;
    match frame.get(slot) {
        Value::Bool(value) => out.push(if value { TRUE } else { FALSE }),
        Value::Number(number) => encode_number(number, out),
        Value::Text(text) => {
            match text.len() {
                len @ ..32 => out.push(SHORT_STRING | len as u8),
                len => encode_unsigned(STRING_8, 1, len as u64, out),
            }
            out.extend_from_slice(text);
        }
        Value::Table(table) if depth < MAX_NESTING => encode_table(frame, table, depth + 1, out)?,
        _ => out.push(NIL),
    }
    frame.afford(out.len())
}

fn encode_table(
    frame: &mut Frame<'_>,
    table: Slot,
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<(), Raise> {
    let (mut count, mut highest) = (0, 0.0_f64);
    frame.all_pairs(table, |frame, key, _| {
        count += 1;
        highest = match frame.get(key) {
            Value::Number(index) if index >= 1.0 && index.fract() == 0.0 => highest.max(index),
            _ => f64::INFINITY,
        };
        Ok(true)
    })?;
    let is_array = highest == count as f64;
    let (short, long) = if is_array { (SHORT_ARRAY, ARRAY_16) } else { (SHORT_MAP, MAP_16) };
    match count {
        ..16 => out.push(short | count as u8),
        _ => encode_unsigned(long, 2, count as u64, out),
    }
    if is_array {
        return (1..=count).try_for_each(|index| {
            let element = frame.element(table, index);
            encode(frame, element, depth, out)?;
            frame.truncate(element - 1);
            Ok(())
        });
    }
    frame.all_pairs(table, |frame, key, value| {
        encode(frame, key, depth, out)?;
        encode(frame, value, depth, out).map(|()| true)
    })?;
    Ok(())
}

fn encode_number(number: f64, out: &mut Vec<u8>) {
    let whole = to_integer(number);
    if whole as f64 != number {
        return match number as f32 {
            narrow if f64::from(narrow) == number => tagged(FLOAT, narrow.to_bits().into(), 4, out),
            _ => tagged(DOUBLE, number.to_bits(), 8, out),
        };
    }
    match whole {
        -32..128 => out.push(whole as u8),
        128.. => encode_unsigned(UNSIGNED_8, 1, whole as u64, out),
        _ => {
            let width = (65 - whole.leading_ones()).div_ceil(8).next_power_of_two();
            tagged(SIGNED_8 + width.ilog2() as u8, whole as u64, width, out);
        }
    }
}

/// Writes `value` in the narrowest form that holds it. `tag` is that of the form of `min_width`.
fn encode_unsigned(tag: u8, min_width: u32, value: u64, out: &mut Vec<u8>) {
    let width = (64 - value.leading_zeros()).div_ceil(8).next_power_of_two().max(min_width);
    tagged(tag + (width / min_width).ilog2() as u8, value, width, out);
}

fn tagged(tag: u8, bits: u64, width: u32, out: &mut Vec<u8>) {
    out.push(tag);
    out.extend_from_slice(&bits.to_be_bytes()[8 - width as usize..]);
}

/// With neither a limit nor an offset it gives every value. Otherwise it first gives the offset of
/// the next one, which is -1 at the end.
fn unpack(frame: &mut Frame<'_>, limit: i64, offset: i64) -> Returned {
    let data = frame.text_arg(1)?;
    let len = data.len();
    if offset < 0 || limit < 0 {
        let request = format!("offset of {} and limit of {len}", offset as i32);
        return Err(Raise::message(format!("Invalid request to unpack with {request}.")));
    }
    let Some(mut input) = data.get(offset as usize..) else {
        let offset = offset as i32;
        return Err(Raise::message(format!(
            "Start offset {offset} greater than input length {len}."
        )));
    };
    let wants_all = limit == 0 && offset == 0;
    // The offset is known last but returned first, so the values wait in a table.
    let held = if wants_all { None } else { Some(frame.push_table(1, 0)?) };
    let mut count = 0;
    while !input.is_empty() && (wants_all || i64::from(count) < limit) {
        count += 1;
        if let Some(held) = held {
            frame.push(f64::from(count))?;
            decode(frame, &mut input)?;
            frame.insert(held)?;
        } else {
            decode(frame, &mut input)?;
        }
    }
    let Some(held) = held else { return Ok(Return::Values(count)) };
    reserve(frame, count + 1)?;
    frame.push(if input.is_empty() { -1.0 } else { (len - input.len()) as f64 })?;
    for index in 1..=count {
        frame.element(held, index as usize);
    }
    Ok(Return::Values(count + 1))
}

fn reserve(frame: &mut Frame<'_>, slots: Slot) -> Result<(), Raise> {
    let complaint =
        "stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)";
    if frame.reserve(slots) { Ok(()) } else { Err(Raise::message(complaint)) }
}

fn take<'a>(input: &mut &'a [u8], len: u64) -> Result<&'a [u8], Raise> {
    input.split_off(..len as usize).ok_or_else(|| Raise::message("Missing bytes in input."))
}

fn take_unsigned(input: &mut &[u8], width: u64) -> Result<u64, Raise> {
    Ok(take(input, width)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
}

fn decode(frame: &mut Frame<'_>, input: &mut &[u8]) -> Result<(), Raise> {
    frame.spend(1)?;
    reserve(frame, SLOTS_PER_LEVEL)?;
    let tag = take(input, 1)?[0];
    let mut sized = |first: u8, min_width: u64| take_unsigned(input, min_width << (tag - first));
    let value = match tag {
        NIL => Value::Nil,
        FALSE | TRUE => Value::Bool(tag == TRUE),
        ..SHORT_MAP | 0xe0.. => Value::Number((tag as i8).into()),
        FLOAT => Value::Number(f32::from_bits(sized(FLOAT, 4)? as u32).into()),
        DOUBLE => Value::Number(f64::from_bits(sized(DOUBLE, 8)?)),
        // As in Redis, the upper half of the 64-bit range reads as negative.
        UNSIGNED_8..SIGNED_8 => Value::Number(sized(UNSIGNED_8, 1)? as i64 as f64),
        SIGNED_8..=0xd3 => {
            let spare = 64 - (8 << (tag - SIGNED_8));
            Value::Number(((sized(SIGNED_8, 1)? << spare) as i64 >> spare) as f64)
        }
        SHORT_STRING..NIL => Value::Text(take(input, (tag - SHORT_STRING).into())?),
        STRING_8..ARRAY_16 => {
            let len = sized(STRING_8, 1)?;
            Value::Text(take(input, len)?)
        }
        SHORT_ARRAY..SHORT_STRING => return decode_array((tag - SHORT_ARRAY).into(), frame, input),
        ARRAY_16..MAP_16 => return decode_array(sized(ARRAY_16, 2)?, frame, input),
        SHORT_MAP..SHORT_ARRAY => return decode_map((tag - SHORT_MAP).into(), frame, input),
        MAP_16..0xe0 => return decode_map(sized(MAP_16, 2)?, frame, input),
        _ => return Err(Raise::message("Bad data format in input.")),
    };
    frame.push(value).map(drop)
}

fn decode_array(len: u64, frame: &mut Frame<'_>, input: &mut &[u8]) -> Result<(), Raise> {
    // With no hint the table grows as it does in Redis, which decides `#` if it holds a nil.
    let table = frame.push_table(0, 0)?;
    for index in 1..=len {
        frame.push(index as f64)?;
        decode(frame, input)?;
        frame.insert(table)?;
    }
    Ok(())
}

fn decode_map(len: u64, frame: &mut Frame<'_>, input: &mut &[u8]) -> Result<(), Raise> {
    // With no hint the table grows as it does in Redis, and so is traversed in the same order.
    let table = frame.push_table(0, 0)?;
    for _ in 0..len {
        decode(frame, input)?;
        decode(frame, input)?;
        frame.insert(table)?;
    }
    Ok(())
}
