//! Counts, sizes and times. The two numbers of a syntax are its least and greatest value.

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::time::Duration;

use slotwise_protocol::number::parse_i64;

use super::{BadValue, Syntax, malformed};
use crate::config::{KeyDelay, MemoryShare};

/// A `k` is a thousand and a `kb` is 1,024.
const UNITS: [(&str, u64); 8] = [
    ("", 1),
    ("b", 1),
    ("k", 1_000),
    ("kb", 1 << 10),
    ("m", 1_000_000),
    ("mb", 1 << 20),
    ("g", 1_000_000_000),
    ("gb", 1 << 30),
];

pub(super) fn parse_size(text: &[u8]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let (_, scale) = UNITS.iter().find(|(name, _)| unit.eq_ignore_ascii_case(name.as_bytes()))?;
    str::from_utf8(digits).ok()?.parse::<u64>().ok()?.checked_mul(*scale)
}

fn within<N: PartialOrd + Display + Copy, T: TryFrom<N>>(
    number: N,
    min: N,
    max: N,
) -> Result<T, BadValue> {
    let value = T::try_from(number).ok().filter(|_| (min..=max).contains(&number));
    value.ok_or_else(|| malformed(format!("argument must be between {min} and {max} inclusive")))
}

fn integer<T: TryFrom<i64>>(text: &[u8], min: i64, max: i64) -> Result<T, BadValue> {
    let number = parse_i64(text);
    within(
        number.ok_or_else(|| malformed("argument couldn't be parsed into an integer"))?,
        min,
        max,
    )
}

pub struct Integer(pub i64, pub i64);

impl<T: TryFrom<i64> + Display> Syntax<T> for Integer {
    fn parse(&self, text: &[u8]) -> Result<T, BadValue> {
        integer(text, self.0, self.1)
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        format!("{} to {}", self.0, self.1)
    }
}

/// A count that is brought into its range rather than refused.
pub struct Clamped(pub u32, pub u32);

impl Syntax<u32> for Clamped {
    fn parse(&self, text: &[u8]) -> Result<u32, BadValue> {
        Ok(integer::<u32>(text, 0, i32::MAX.into())?.clamp(self.0, self.1))
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        format!("{} to {}", self.0, self.1)
    }
}

pub struct AutoOrUpTo(pub i64);

impl Syntax<Option<NonZeroUsize>> for AutoOrUpTo {
    fn parse(&self, text: &[u8]) -> Result<Option<NonZeroUsize>, BadValue> {
        if text.eq_ignore_ascii_case(b"auto") {
            return Ok(None);
        }
        integer(text, 1, self.0).map(NonZeroUsize::new)
    }

    fn show(&self, value: &Option<NonZeroUsize>) -> Vec<u8> {
        value.map_or("auto".into(), |count| count.to_string().into())
    }

    fn allowed(&self) -> String {
        format!("auto, or 1 to {}", self.0)
    }
}

/// Bytes, with an optional unit.
pub struct Size(pub u64, pub u64);

impl Syntax<usize> for Size {
    fn parse(&self, text: &[u8]) -> Result<usize, BadValue> {
        let bytes = parse_size(text).ok_or_else(|| malformed("argument must be a memory value"))?;
        within(bytes, self.0, self.1)
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        match self.0 {
            0 => "a size such as 64mb".into(),
            min => format!("a size such as 64mb, of at least {min} bytes"),
        }
    }
}

/// A size above zero that is raised to its least value rather than refused.
pub struct RaisedSize(pub usize, pub u64);

impl Syntax<usize> for RaisedSize {
    fn parse(&self, text: &[u8]) -> Result<usize, BadValue> {
        Ok(Size(1, self.1).parse(text)?.max(self.0))
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }

    fn allowed(&self) -> String {
        Size(self.0 as u64, self.1).allowed()
    }
}

pub struct SizeOrPercentage;

impl Syntax<Option<MemoryShare>> for SizeOrPercentage {
    fn parse(&self, text: &[u8]) -> Result<Option<MemoryShare>, BadValue> {
        let percentage = text.strip_suffix(b"%").and_then(parse_i64);
        match (parse_size(text), percentage) {
            (Some(0), _) | (_, Some(0)) => Ok(None),
            (Some(bytes), _) => within(bytes, 0, i64::MAX as u64).map(MemoryShare::Bytes).map(Some),
            (_, Some(percent @ 1..=100)) => {
                Ok(Some(MemoryShare::PercentOfMaxmemory(percent as u8)))
            }
            (_, Some(101..)) => Err(malformed("percentage argument must be less or equal to 100")),
            _ => Err(malformed("argument must be a memory or percent value")),
        }
    }

    fn show(&self, value: &Option<MemoryShare>) -> Vec<u8> {
        match value {
            None => "0".into(),
            Some(MemoryShare::Bytes(bytes)) => bytes.to_string().into(),
            Some(MemoryShare::PercentOfMaxmemory(percent)) => format!("{percent}%").into(),
        }
    }

    fn allowed(&self) -> String {
        "a size such as 64mb, or a share of maxmemory such as 5%".into()
    }
}

pub struct FileMode;

impl Syntax<u32> for FileMode {
    fn parse(&self, text: &[u8]) -> Result<u32, BadValue> {
        match u32::from_str_radix(&String::from_utf8_lossy(text), 8) {
            Ok(mode @ ..=0o777) => Ok(mode),
            Ok(_) => Err(malformed("argument must be between 0 and 777 inclusive")),
            Err(_) => Err(malformed("argument couldn't be parsed as an octal number")),
        }
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }

    fn allowed(&self) -> String {
        "0 to 777, in octal".into()
    }
}

pub struct Seconds(pub i64, pub i64);

impl Syntax<Duration> for Seconds {
    fn parse(&self, text: &[u8]) -> Result<Duration, BadValue> {
        integer(text, self.0, self.1).map(Duration::from_secs)
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        value.as_secs().to_string().into()
    }

    fn allowed(&self) -> String {
        format!("a number of seconds, from {} to {}", self.0, self.1)
    }
}

/// Has only a least value.
pub struct Millis(pub i64);

impl Syntax<Duration> for Millis {
    fn parse(&self, text: &[u8]) -> Result<Duration, BadValue> {
        integer(text, self.0, i64::MAX).map(Duration::from_millis)
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        value.as_millis().to_string().into()
    }

    fn allowed(&self) -> String {
        format!("a number of milliseconds, at least {}", self.0)
    }
}

/// Microseconds, or -1 for never.
pub struct MicrosOrNever;

impl Syntax<Option<Duration>> for MicrosOrNever {
    fn parse(&self, text: &[u8]) -> Result<Option<Duration>, BadValue> {
        let micros: i64 = integer(text, -1, i64::MAX)?;
        Ok(micros.try_into().ok().map(Duration::from_micros))
    }

    fn show(&self, value: &Option<Duration>) -> Vec<u8> {
        value.map_or("-1".into(), |span| span.as_micros().to_string().into())
    }

    fn allowed(&self) -> String {
        "a number of microseconds, or -1".into()
    }
}

pub struct Delay;

impl Syntax<KeyDelay> for Delay {
    fn parse(&self, text: &[u8]) -> Result<KeyDelay, BadValue> {
        integer(text, i32::MIN.into(), i32::MAX.into()).map(KeyDelay)
    }

    fn show(&self, value: &KeyDelay) -> Vec<u8> {
        value.0.to_string().into()
    }

    fn allowed(&self) -> String {
        format!("{} to {}", i32::MIN, i32::MAX)
    }
}

/// Zero leaves the setting unset.
pub struct OrZero<S>(pub S);

impl<T: Default + PartialEq + Copy, S: Syntax<T>> Syntax<Option<T>> for OrZero<S> {
    fn parse(&self, text: &[u8]) -> Result<Option<T>, BadValue> {
        Ok(Some(self.0.parse(text)?).filter(|value| *value != T::default()))
    }

    fn show(&self, value: &Option<T>) -> Vec<u8> {
        self.0.show(&value.unwrap_or_default())
    }

    fn allowed(&self) -> String {
        self.0.allowed()
    }
}
