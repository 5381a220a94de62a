//! The libraries that Redis adds to Lua.

mod bit;
mod cjson;
mod cmsgpack;
mod structs;

use std::io::Write;

use crate::lua::{Frame, Raise, Slot};

/// Pushes a library's table.
type Open = fn(&mut Frame<'_>) -> Result<Slot, Raise>;

pub const ALL: [(&str, Open); 4] = [
    ("bit", bit::open),
    ("cjson", cjson::open),
    ("cmsgpack", cmsgpack::open),
    ("struct", structs::open),
];

/// Appends what C's `%.*g` gives, for a precision from 1 to 15.
pub fn write_general(out: &mut Vec<u8>, number: f64, precision: usize) {
    let whole = number as i64;
    let is_whole = (whole as f64).to_bits() == number.to_bits();
    if is_whole && whole.unsigned_abs() < 10_u64.pow(precision as u32) {
        return out.extend_from_slice(itoa::Buffer::new().format(whole).as_bytes());
    }
    let written = if number.is_finite() {
        let scientific = format!("{number:.*e}", precision - 1);
        let (digits, exponent) = scientific.split_once('e').expect("it has an exponent");
        let exponent: i32 = exponent.parse().expect("an exponent is an integer");
        if (-4..precision as i32).contains(&exponent) {
            let places = (precision as i32 - 1 - exponent) as usize;
            write!(out, "{}", without_trailing_zeros(&format!("{number:.places$}")))
        } else {
            write!(out, "{}e{exponent:+03}", without_trailing_zeros(digits))
        }
    } else {
        let sign = if number.is_sign_negative() { "-" } else { "" };
        write!(out, "{sign}{}", if number.is_nan() { "nan" } else { "inf" })
    };
    written.expect("writing to a Vec cannot fail");
}

fn without_trailing_zeros(digits: &str) -> &str {
    if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits }
}
