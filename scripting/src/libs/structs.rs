//! `struct`: packs values into C layouts, and unpacks them.

use crate::lua::{Frame, Native, Raise, Return, Returned, Slot, Value, to_integer, until_nul};

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub fn open(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    let functions: [(_, Native); _] = [("pack", pack), ("unpack", unpack), ("size", size)];
    frame.push_natives(&functions, Value::Nil)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// A string of the field's size, or if that is zero, of a size that the data gives.
    Chars,
    /// A string that ends with a NUL.
    Terminated,
    /// A letter that means nothing, which only `struct.size` lets pass.
    Unknown(u8),
}

struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self { rest: until_nul(text), is_big_endian: cfg!(target_endian = "big"), alignment: 1 }
    }

    /// The kind and size of the next field.
    fn next_field(&mut self) -> Result<Option<(Kind, usize)>, Raise> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            return Ok(Some(match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.number(4)? {
                    size @ ..=MAX_INTEGER_BYTES => (integer, size),
                    size => {
                        return Err(Raise::message(format!(
                            "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
                        )));
                    }
                },
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Double, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Chars, self.number(1)?),
                b's' => (Kind::Terminated, 0),
                _ if option.is_ascii_alphanumeric() => (Kind::Unknown(option), 0),
                _ => {
                    self.control(option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn control(&mut self, option: u8) -> Result<(), Raise> {
        match option {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = option == b'>',
            b'!' => match self.number(NATIVE_ALIGNMENT)? {
                bytes if bytes.is_power_of_two() => self.alignment = bytes,
                odd => return Err(Raise::message(format!("alignment {odd} is not a power of 2"))),
            },
            _ => return Err(invalid_option(option)),
        }
        Ok(())
    }

    fn number(&mut self, default: usize) -> Result<usize, Raise> {
        let count = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.rest.split_at(count);
        self.rest = rest;
        let append = |sum: i32, digit: &u8| sum.checked_mul(10)?.checked_add((digit - b'0').into());
        match digits.iter().try_fold(0, append) {
            Some(number) => Ok(if digits.is_empty() { default } else { number as usize }),
            None => Err(Raise::message("integral size overflow")),
        }
    }

    /// The bytes to skip before a field that would start at `offset`.
    fn padding(&self, offset: usize, kind: Kind, size: usize) -> usize {
        if size == 0 || kind == Kind::Chars {
            return 0;
        }
        let unit = size.min(self.alignment);
        (unit - (offset & (unit - 1))) & (unit - 1)
    }

    fn write(&self, out: &mut Vec<u8>, bits: u64, size: usize) {
        let start = out.len();
        out.extend(bits.to_le_bytes());
        out.resize(start + size, 0);
        if self.is_big_endian {
            out[start..].reverse();
        }
    }

    fn read(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        }
    }
}

fn invalid_option(option: u8) -> Raise {
    Raise::argument(1, format!("invalid format option '{}'", char::from(option)))
}

fn pack(frame: &mut Frame<'_>) -> Returned {
    let format = frame.text_arg(1)?;
    let mut format = Format::new(&format);
    let mut out = Vec::new();
    let mut position = 1;
    while let Some((kind, size)) = format.next_field()? {
        frame.spend(1)?;
        out.resize(out.len() + format.padding(out.len(), kind, size), 0);
        position += Slot::from(kind != Kind::Padding);
        // In Redis the first missing value reads as nil.
        let missing = |expected| Raise::argument(position, format!("{expected} expected, got nil"));
        let is_missing = position > frame.arg_count();
        let number =
            || if is_missing { Err(missing("number")) } else { frame.number_arg(position) };
        match kind {
            Kind::Signed | Kind::Unsigned => {
                let number = number()?;
                let bits = if number < 0.0 { to_integer(number) as u64 } else { number as u64 };
                format.write(&mut out, bits, size);
            }
            Kind::Float => format.write(&mut out, (number()? as f32).to_bits().into(), size),
            Kind::Double => format.write(&mut out, number()?.to_bits(), size),
            Kind::Padding => out.push(0),
            Kind::Chars | Kind::Terminated if is_missing => return Err(missing("string")),
            Kind::Chars | Kind::Terminated => {
                let text = frame.text_arg(position)?;
                let taken = if size == 0 { Some(&*text) } else { text.get(..size) };
                out.extend(taken.ok_or_else(|| Raise::argument(position + 1, "string too short"))?);
                out.extend((kind == Kind::Terminated).then_some(0));
            }
            Kind::Unknown(option) => return Err(invalid_option(option)),
        }
        frame.afford(out.len())?;
    }
    frame.give(&out[..])
}

fn unpack(frame: &mut Frame<'_>) -> Returned {
    let (format, data) = (frame.text_arg(1)?, frame.text_arg(2)?);
    let mut format = Format::new(&format);
    let start = frame.optional_integer_arg(3)?.unwrap_or(1) as usize;
    let offset = start.checked_sub(1);
    let mut offset = offset.ok_or_else(|| Raise::argument(3, "offset must be 1 or greater"))?;
    let field = |offset: usize, size: usize| {
        let bytes = data.get(offset..).and_then(|rest| rest.get(..size));
        bytes.ok_or_else(|| Raise::argument(2, "data string too short"))
    };
    while let Some((kind, mut size)) = format.next_field()? {
        frame.spend(1)?;
        offset = offset.saturating_add(format.padding(offset, kind, size));
        let bytes = field(offset, size)?;
        if !frame.reserve(2) {
            return Err(Raise::message("stack overflow (too many results)"));
        }
        let value = match kind {
            Kind::Signed => {
                let spare = 64 - 8 * size.clamp(1, 8);
                Value::Number(((format.read(bytes) << spare) as i64 >> spare) as f64)
            }
            Kind::Unsigned => Value::Number(format.read(bytes) as f64),
            Kind::Float => Value::Number(f32::from_bits(format.read(bytes) as u32).into()),
            Kind::Double => Value::Number(f64::from_bits(format.read(bytes))),
            Kind::Chars if size == 0 => {
                let last = frame.top();
                let previous = frame.as_number(last).filter(|_| last > frame.arg_count());
                let missing = || Raise::message("format 'c0' needs a previous size");
                size = to_integer(previous.ok_or_else(missing)?) as usize;
                frame.truncate(last - 1);
                Value::Text(field(offset, size)?)
            }
            Kind::Chars => Value::Text(bytes),
            Kind::Terminated => {
                let len = memchr::memchr(0, &data[offset..]);
                size = len.ok_or_else(|| Raise::message("unfinished string in data"))? + 1;
                Value::Text(field(offset, size - 1)?)
            }
            Kind::Padding => Value::Nil,
            Kind::Unknown(option) => return Err(invalid_option(option)),
        };
        if kind != Kind::Padding {
            frame.push(value)?;
        }
        offset += size;
    }
    frame.push((offset + 1) as i64 as f64)?;
    Ok(Return::Values(frame.top() - frame.arg_count()))
}

fn size(frame: &mut Frame<'_>) -> Returned {
    let format = frame.text_arg(1)?;
    let mut format = Format::new(&format);
    let mut total = 0;
    while let Some((kind, size)) = format.next_field()? {
        frame.spend(1)?;
        total += match (kind, size) {
            (Kind::Terminated, _) => Err(Raise::argument(1, "option 's' has no fixed size")),
            (Kind::Chars, 0) => Err(Raise::argument(1, "option 'c0' has no fixed size")),
            _ => Ok(format.padding(total, kind, size) + size),
        }?;
    }
    frame.give(total as f64)
}
