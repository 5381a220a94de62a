//! Doubles as Redis reads and writes them.

use std::ops::{Deref, RangeInclusive};

use arrayvec::ArrayVec;
use rustc_apfloat::{Float, Round, ieee};

use crate::number::parse_i64;

/// A sign, seventeen digits, a point and an exponent take 24 bytes; a padded integer takes 25.
pub const MAX_TEXT_BYTES: usize = 32;
/// Whole numbers in this range are written in full, however few digits would identify them.
const INTEGERS: RangeInclusive<f64> = -((1_u64 << 62) as f64)..=(1_u64 << 62) as f64;

/// Reads a decimal or hexadecimal number, or infinity, but never NaN. A number is refused if it is
/// so large that it would become infinite, or so small that it would become zero.
#[inline]
pub fn parse(text: &[u8]) -> Option<f64> {
    if let Some(whole) = parse_i64(text) {
        return Some(whole as f64);
    }
    let value = nearest(text)?;
    let is_out_of_range = (value == 0.0 || value.is_infinite()) && has_significant_digit(text);
    (!is_out_of_range).then_some(value)
}

/// Reads what C's `strtod` consumes whole, as Redis does for the ends of a score range. Beyond
/// [`parse`], that is leading blanks, numbers out of range, and no text at all, which is zero.
pub fn parse_leniently(text: &[u8]) -> Option<f64> {
    let c_string = &text[..memchr::memchr(0, text).unwrap_or(text.len())];
    if c_string.is_empty() {
        return Some(0.0);
    }
    let start = c_string.iter().position(|byte| !matches!(byte, b' ' | b'\t'..=b'\r'))?;
    nearest(&c_string[start..])
}

fn nearest(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text).ok()?;
    text.parse().ok().or_else(|| hexadecimal(text)).filter(|value: &f64| !value.is_nan())
}

/// The grammar is checked here, because `rustc_apfloat` accepts a different one.
#[cold]
fn hexadecimal(text: &str) -> Option<f64> {
    let lowered = text.to_ascii_lowercase();
    let number = lowered.strip_prefix(['+', '-']).unwrap_or(&lowered).strip_prefix("0x")?;
    let (digits, exponent) = number.split_once('p').unwrap_or((number, "0"));
    let is_well_formed = digits.bytes().all(|digit| digit.is_ascii_hexdigit() || digit == b'.')
        && exponent.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'+' | b'-'));
    // By way of a float, so that an exponent of any length saturates.
    let exponent = exponent.parse::<f32>().ok().filter(|_| is_well_formed)? as i16;
    let plain = format!("0x{digits}p{exponent}");
    let parsed = ieee::Double::from_str_r(&plain, Round::NearestTiesToEven).ok()?;
    let magnitude = f64::from_bits(parsed.value.to_bits() as u64);
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}

/// Whether a well-formed number is spelled as neither zero nor infinity.
fn has_significant_digit(text: &[u8]) -> bool {
    let is_hexadecimal = text.iter().any(|byte| byte.eq_ignore_ascii_case(&b'x'));
    let ends: &[u8] = if is_hexadecimal { b"pP" } else { b"eEiI" };
    let mut digits = text.iter().take_while(|byte| !ends.contains(byte));
    digits.any(|&digit| digit.is_ascii_hexdigit() && digit != b'0')
}

/// A double written out, on the stack.
#[derive(Clone, Debug, Default)]
pub struct Text(ArrayVec<u8, MAX_TEXT_BYTES>);

/// The fewest digits that read back as `value`, laid out as in the replies of Redis 7.2.
pub fn shortest(value: f64) -> Text {
    let whole = value as i64;
    if INTEGERS.contains(&value) && (whole as f64).to_bits() == value.to_bits() {
        return Text::of(itoa::Buffer::new().format(whole));
    }
    Text::special(value).unwrap_or_else(|| {
        let decimal = Decimal::read(ryu::Buffer::new().format_finite(value));
        let places = decimal.digits.len() as i32 - 1 - decimal.exponent;
        let is_short = (-7..=6).contains(&places) || decimal.exponent.abs() <= 3;
        if is_short { decimal.positional() } else { decimal.scientific(1) }
    })
}

/// What C's `%.17g` gives, which is how Redis wrote doubles before 7.2.
pub fn seventeen_digits(value: f64) -> Text {
    Text::special(value).unwrap_or_else(|| {
        let decimal = Decimal::read(&format!("{value:.16e}"));
        let is_short = (-4..17).contains(&decimal.exponent);
        if is_short { decimal.positional() } else { decimal.scientific(2) }
    })
}

impl Text {
    fn of(text: &str) -> Self {
        Self(text.bytes().collect())
    }

    /// The values that have no significant digits.
    fn special(value: f64) -> Option<Self> {
        let signed = match value {
            0.0 => "-0",
            _ if value.is_infinite() => "-inf",
            _ => return value.is_nan().then(|| Self::of("nan")),
        };
        Some(Self::of(&signed[usize::from(value.is_sign_positive())..]))
    }
}

impl Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// A finite number other than zero.
struct Decimal {
    is_negative: bool,
    /// Neither the first nor the last is `0`.
    digits: ArrayVec<u8, MAX_TEXT_BYTES>,
    /// The power of ten that the first digit stands for.
    exponent: i32,
}

impl Decimal {
    fn read(text: &str) -> Self {
        let (number, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let exponent: i32 = exponent.parse().expect("a formatted exponent is an integer");
        let unsigned = number.trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = whole.bytes().chain(fraction.bytes());
        let zeros = all.clone().take_while(|&digit| digit == b'0').count();
        let mut digits: ArrayVec<_, _> = all.skip(zeros).collect();
        while digits.last() == Some(&b'0') {
            digits.pop();
        }
        let exponent = exponent + whole.len() as i32 - 1 - zeros as i32;
        Self { is_negative: number.starts_with('-'), digits, exponent }
    }

    fn positional(&self) -> Text {
        let mut text = Text::of(if self.is_negative { "-" } else { "" });
        let lowest = self.exponent + 1 - self.digits.len() as i32;
        for power in (lowest.min(0)..=self.exponent.max(0)).rev() {
            if power == -1 {
                text.0.push(b'.');
            }
            let index = usize::try_from(self.exponent - power).ok();
            text.0.push(*index.and_then(|index| self.digits.get(index)).unwrap_or(&b'0'));
        }
        text
    }

    fn scientific(self, min_exponent_digits: usize) -> Text {
        let mut text = Self { exponent: 0, ..self }.positional();
        text.0.extend([b'e', if self.exponent < 0 { b'-' } else { b'+' }]);
        let mut buffer = itoa::Buffer::new();
        let exponent = buffer.format(self.exponent.unsigned_abs());
        text.0.extend((exponent.len()..min_exponent_digits).map(|_| b'0').chain(exponent.bytes()));
        text
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const INFINITY: f64 = f64::INFINITY;

    #[test]
    fn the_spellings_of_strtod_are_read() {
        #[rustfmt::skip]
        let cases = [
            ("1", 1.0), ("+01.50", 1.5), (".5", 0.5), ("5.", 5.0), ("-2E3", -2000.0), ("-0", -0.0),
            ("0e999", 0.0), ("5e-324", 5e-324), ("+inf", INFINITY), ("-Infinity", -INFINITY),
            ("0x1e", 30.0), ("-0X1.8P+1", -3.0), ("0x.8", 0.5), ("0x0p9", 0.0),
        ];
        for (text, value) in cases {
            for parse in [parse, parse_leniently] {
                assert_eq!(
                    parse(text.as_bytes()).map(f64::to_bits),
                    Some(value.to_bits()),
                    "{text}"
                );
            }
        }
    }

    #[test]
    fn only_the_lenient_reading_takes_blanks_and_numbers_out_of_range() {
        #[rustfmt::skip]
        let cases = [
            ("", 0.0), (" \t1", 1.0), ("1\0x", 1.0), ("1e999", INFINITY), ("1e-999", 0.0),
            ("0xep99999999999", INFINITY), ("0xep-99999999999", 0.0),
        ];
        for (text, value) in cases {
            let read = (parse(text.as_bytes()), parse_leniently(text.as_bytes()));
            assert_eq!(read, (None, Some(value)), "{text}");
        }
    }

    #[test]
    fn other_text_is_refused() {
        let hexadecimal = ["0x", "0x.", "0x1p", "0x1p1.5", "0x1.1.1", "0x-1", "--0x1"];
        for text in [" ", "1 ", ".", "-", "1e", "nan", "infin", "1_0"].iter().chain(&hexadecimal) {
            let read = (parse(text.as_bytes()), parse_leniently(text.as_bytes()));
            assert_eq!(read, (None, None), "{text}");
        }
    }

    #[test]
    fn each_layout_has_its_own_thresholds() {
        let cases = [
            (0.0, "0", "0"),
            (-0.0, "-0", "-0"),
            (INFINITY, "inf", "inf"),
            (-INFINITY, "-inf", "-inf"),
            (-1200.0, "-1200", "-1200"),
            (0.1, "0.1", "0.10000000000000001"),
            (1e17, "100000000000000000", "1e+17"),
            (1e19, "1e+19", "1e+19"),
            (2_f64.powi(63), "9223372036854776000", "9.2233720368547758e+18"),
            (1e-6, "0.000001", "9.9999999999999995e-07"),
            (-1e-7, "-1e-7", "-9.9999999999999995e-08"),
            (0.0009765625, "9.765625e-4", "0.0009765625"),
            (0.001953125, "0.001953125", "0.001953125"),
            (12345.0078125, "1.23450078125e+4", "12345.0078125"),
            (f64::MAX, "1.7976931348623157e+308", "1.7976931348623157e+308"),
        ];
        for (value, short, long) in cases {
            assert_eq!(str::from_utf8(&shortest(value)), Ok(short));
            assert_eq!(str::from_utf8(&seventeen_digits(value)), Ok(long));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_is_written_reads_back(value in prop_oneof![any::<f64>(), -1e25..1e25, -1.0..1.0]) {
            for text in [shortest(value), seventeen_digits(value)] {
                prop_assert_eq!(parse(&text).map(f64::to_bits), Some(value.to_bits()));
            }
        }
    }
}
