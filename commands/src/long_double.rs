//! The x87 80-bit float, read and written as Redis does with C's `strtold` and `%.17Lf`.
//!
//! Its eleven extra bits are why adding 0.1 to 0.2 gives 0.3 in Redis. They are computed in
//! software, so the answer is the same on any processor.

use std::fmt;

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

const MAX_TEXT_BYTES: usize = 5 * 1024 - 1;
/// No run of digits that fits in the text can bring a larger exponent back into range.
const MAX_EXPONENT: i32 = 100_000;
const DECIMAL_PLACES: usize = 17;

const SIGNIFICAND_BITS: i32 = 64;
const EXPONENT_BIAS: i32 = 16383;
const EXPONENT_MASK: i32 = 0x7fff;

/// Never NaN.
#[derive(Clone, Copy)]
pub(crate) struct LongDouble(X87DoubleExtended);

/// A sum, which unlike its terms cannot be infinite, and so can be written out in digits.
pub(crate) struct Finite(X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// Reads a decimal or hexadecimal number, or infinity. A number is refused if it is so large
    /// that it would become infinite, or so small that it would become zero.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_BYTES {
            return None;
        }
        let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
        let (is_negative, unsigned) = split_sign(&text);
        let magnitude = match unsigned {
            "inf" | "infinity" => X87DoubleExtended::INFINITY,
            _ => parse_magnitude(unsigned)?,
        };
        Some(Self(if is_negative { -magnitude } else { magnitude }))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    pub fn checked_add(self, other: Self) -> Option<Finite> {
        let sum = (self.0 + other.0).value;
        sum.is_finite().then_some(Finite(sum))
    }
}

fn split_sign(text: &str) -> (bool, &str) {
    (text.starts_with('-'), text.strip_prefix(['+', '-']).unwrap_or(text))
}

/// The grammar is checked here, because `rustc_apfloat` accepts a different one.
fn parse_magnitude(text: &str) -> Option<X87DoubleExtended> {
    let (prefix, radix, marker) =
        if text.starts_with("0x") { ("0x", 16, 'p') } else { ("", 10, 'e') };
    let (digits, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    if !digits[prefix.len()..].chars().all(|digit| digit.is_digit(radix) || digit == '.') {
        return None;
    }
    let plain = format!("{digits}{marker}{}", parse_exponent(exponent)?);
    let parsed = X87DoubleExtended::from_str_r(&plain, Round::NearestTiesToEven).ok()?;
    let has_vanished = parsed.value.is_zero() && parsed.status != Status::OK;
    (parsed.value.is_finite() && !has_vanished).then_some(parsed.value)
}

fn parse_exponent(text: &str) -> Option<i32> {
    let (is_negative, digits) = split_sign(text);
    let magnitude = digits.chars().try_fold(0, |sum, digit| {
        Some(MAX_EXPONENT.min(sum * 10 + digit.to_digit(10)?.cast_signed()))
    })?;
    (!digits.is_empty()).then_some(if is_negative { -magnitude } else { magnitude })
}

/// Seventeen decimal places, less the zeros at their end, and never an exponent or `-0`.
impl fmt::Display for Finite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.0.to_bits();
        let significand = bits as u64;
        let biased = (bits >> SIGNIFICAND_BITS) as i32 & EXPONENT_MASK;
        // The magnitude is `significand × 2^exponent`.
        let exponent = biased - EXPONENT_BIAS - (SIGNIFICAND_BITS - 1);
        let digits = match u32::try_from(exponent) {
            Ok(doublings) => large_integer(significand, doublings),
            Err(_) => rounded_fraction(significand, exponent.unsigned_abs()),
        };
        let sign = if self.0.is_negative() && digits != "0" { "-" } else { "" };
        write!(f, "{sign}{digits}")
    }
}

/// `significand / 2^halvings`, with ties rounded to even.
fn rounded_fraction(significand: u64, halvings: u32) -> String {
    const ONE: u128 = 10_u128.pow(DECIMAL_PLACES as u32);
    // The product is below 2^121, so further halvings would all round to zero too.
    let (scaled, divisor) = (u128::from(significand) * ONE, 1 << halvings.min(127));
    let (quotient, remainder) = (scaled / divisor, scaled % divisor);
    let rounded = quotient + u128::from(remainder + quotient % 2 > divisor / 2);
    let padded = format!("{}.{:0DECIMAL_PLACES$}", rounded / ONE, rounded % ONE);
    padded.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// `significand × 2^doublings`, which may have 4,933 digits.
fn large_integer(significand: u64, mut doublings: u32) -> String {
    const GROUP_DIGITS: usize = 9;
    const GROUP: u64 = 10_u64.pow(GROUP_DIGITS as u32);
    // The least significant group comes first.
    let mut groups =
        vec![significand % GROUP, significand / GROUP % GROUP, significand / GROUP / GROUP];
    while doublings > 0 {
        let (step, mut carry) = (doublings.min(GROUP.ilog2()), 0);
        for group in &mut groups {
            let doubled = (*group << step) + carry;
            (*group, carry) = (doubled % GROUP, doubled / GROUP);
        }
        groups.extend((carry > 0).then_some(carry));
        doublings -= step;
    }
    let padded: String =
        groups.iter().rev().map(|group| format!("{group:0GROUP_DIGITS$}")).collect();
    padded.trim_start_matches('0').to_owned()
}
