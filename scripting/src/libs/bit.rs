//! `bit`: operations on numbers as signed 32-bit integers.

use crate::lua::{Frame, Native, Raise, Returned, Slot, Value};

const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |frame| unary(frame, |bits| bits)),
    ("bnot", |frame| unary(frame, |bits| !bits)),
    ("bswap", |frame| unary(frame, i32::swap_bytes)),
    ("band", |frame| fold(frame, |left, right| left & right)),
    ("bor", |frame| fold(frame, |left, right| left | right)),
    ("bxor", |frame| fold(frame, |left, right| left ^ right)),
    ("lshift", |frame| shift(frame, i32::wrapping_shl)),
    ("rshift", |frame| shift(frame, |bits, by| (bits as u32).wrapping_shr(by) as i32)),
    ("arshift", |frame| shift(frame, i32::wrapping_shr)),
    ("rol", |frame| shift(frame, i32::rotate_left)),
    ("ror", |frame| shift(frame, i32::rotate_right)),
    ("tohex", to_hex),
];

pub fn open(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    frame.push_natives(FUNCTIONS, Value::Nil)
}

/// Adding 2^52 + 2^51 rounds a number and leaves it, modulo 2^32, in the low bits of the double.
fn bits(frame: &Frame<'_>, position: Slot) -> Result<i32, Raise> {
    Ok((frame.number_arg(position)? + (3_u64 << 51) as f64).to_bits() as i32)
}

fn unary(frame: &mut Frame<'_>, operation: fn(i32) -> i32) -> Returned {
    frame.give(f64::from(operation(bits(frame, 1)?)))
}

fn fold(frame: &mut Frame<'_>, operation: fn(i32, i32) -> i32) -> Returned {
    let mut result = bits(frame, 1)?;
    for position in (2..=frame.arg_count()).rev() {
        result = operation(result, bits(frame, position)?);
    }
    frame.give(f64::from(result))
}

fn shift(frame: &mut Frame<'_>, operation: fn(i32, u32) -> i32) -> Returned {
    frame.give(f64::from(operation(bits(frame, 1)?, bits(frame, 2)? as u32)))
}

/// A negative width asks for upper case.
fn to_hex(frame: &mut Frame<'_>) -> Returned {
    let value = bits(frame, 1)?;
    let width = if frame.arg_count() < 2 { 8 } else { bits(frame, 2)? };
    let digits = if width < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    frame.give(&digits[8 - width.unsigned_abs().min(8) as usize..])
}
