//! `cjson.encode`.

use super::{OFF, ON, Setting};
use crate::libs::write_general;
use crate::lua::{Frame, Raise, Returned, Slot, Value};

/// A key, a value and an option.
const SLOTS_PER_LEVEL: Slot = 3;

/// For each byte, the letter that follows the backslash in its escape, or zero if it needs none.
const ESCAPES: [u8; 256] = {
    let mut escapes = [0; 256];
    let mut byte = 0;
    while byte < 0x80 {
        escapes[byte as usize] = match byte {
            b'"' | b'\\' | b'/' => byte,
            0x08 => b'b',
            0x0c => b'f',
            b'\t' => b't',
            b'\n' => b'n',
            b'\r' => b'r',
            ..0x20 | 0x7f => b'u',
            _ => 0,
        };
        byte += 1;
    }
    escapes
};

pub fn encode(frame: &mut Frame<'_>) -> Returned {
    let options = super::begin(frame)?;
    let mut encoder = Encoder {
        out: Vec::with_capacity(256),
        options,
        max_depth: Setting::EncodeMaxDepth.read(frame, options),
        precision: Setting::Precision.read(frame, options) as usize,
        invalid_numbers: Setting::EncodeInvalidNumbers.read(frame, options),
    };
    encoder.value(frame, 1, 0)?;
    frame.give(&encoder.out[..])
}

struct Encoder {
    out: Vec<u8>,
    options: Slot,
    max_depth: i32,
    precision: usize,
    invalid_numbers: i32,
}

fn cannot_serialise(type_name: &str, reason: &str) -> Raise {
    Raise::message(format!("Cannot serialise {type_name}: {reason}"))
}

impl Encoder {
    fn value(&mut self, frame: &mut Frame<'_>, slot: Slot, depth: i32) -> Result<(), Raise> {
        frame.spend(1)?;
        match frame.get(slot) {
            Value::Nil | Value::Null => self.out.extend_from_slice(b"null"),
            Value::Bool(true) => self.out.extend_from_slice(b"true"),
            Value::Bool(false) => self.out.extend_from_slice(b"false"),
            Value::Number(number) => self.number(number)?,
            Value::Text(text) => self.string(frame, text)?,
            Value::Table(table) => self.table(frame, table, depth + 1)?,
            other => return Err(cannot_serialise(other.type_name(), "type not supported")),
        }
        frame.afford(self.out.len())
    }

    fn number(&mut self, number: f64) -> Result<(), Raise> {
        match self.invalid_numbers {
            _ if number.is_finite() => write_general(&mut self.out, number, self.precision),
            OFF => return Err(cannot_serialise("number", "must not be NaN or Inf")),
            ON if number.is_nan() => self.out.extend_from_slice(b"nan"),
            ON => write_general(&mut self.out, number, self.precision),
            _ => self.out.extend_from_slice(b"null"),
        }
        Ok(())
    }

    fn string(&mut self, frame: &Frame<'_>, mut text: &[u8]) -> Result<(), Raise> {
        frame.spend(text.len() / 8)?;
        self.out.push(b'"');
        while let Some(plain) = text.iter().position(|&byte| ESCAPES[usize::from(byte)] != 0) {
            let byte = usize::from(text[plain]);
            self.out.extend_from_slice(&text[..plain]);
            self.out.extend_from_slice(&[b'\\', ESCAPES[byte]]);
            if ESCAPES[byte] == b'u' {
                let hex = b"0123456789abcdef";
                self.out.extend_from_slice(&[b'0', b'0', hex[byte >> 4], hex[byte & 0xf]]);
                frame.afford(self.out.len())?;
            }
            text = &text[plain + 1..];
        }
        self.out.extend_from_slice(text);
        self.out.push(b'"');
        Ok(())
    }

    fn table(&mut self, frame: &mut Frame<'_>, table: Slot, depth: i32) -> Result<(), Raise> {
        if depth > self.max_depth || !frame.reserve(SLOTS_PER_LEVEL) {
            return Err(Raise::message(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        let len = self.array_length(frame, table)?;
        if len == 0 {
            return self.object(frame, table, depth);
        }
        for index in 1..=len {
            self.out.push(if index == 1 { b'[' } else { b',' });
            let element = frame.element(table, index);
            self.value(frame, element, depth)?;
            frame.truncate(element - 1);
        }
        self.out.push(b']');
        Ok(())
    }

    /// Zero for a table that is written as an object, as an empty one is.
    fn array_length(&self, frame: &mut Frame<'_>, table: Slot) -> Result<usize, Raise> {
        let (mut count, mut highest) = (0_usize, 0);
        let has_only_indexes = frame.all_pairs(table, |frame, key, _| {
            let Value::Number(index) = frame.get(key) else { return Ok(false) };
            count += 1;
            highest = highest.max(index as usize);
            Ok(index >= 1.0 && index == index as u32 as f64)
        })?;
        if !has_only_indexes || highest == count {
            return Ok(if has_only_indexes { count } else { 0 });
        }
        let mut read = |setting: Setting| setting.read(frame, self.options) as usize;
        let (ratio, safe) = (read(Setting::SparseRatio), read(Setting::SparseSafe));
        if ratio == 0 || highest <= count * ratio || highest <= safe {
            Ok(highest)
        } else if read(Setting::ConvertSparse) == ON as usize {
            Ok(0)
        } else {
            Err(cannot_serialise("table", "excessively sparse array"))
        }
    }

    fn object(&mut self, frame: &mut Frame<'_>, table: Slot, depth: i32) -> Result<(), Raise> {
        self.out.push(b'{');
        let start = self.out.len();
        frame.all_pairs(table, |frame, key, value| {
            if self.out.len() > start {
                self.out.push(b',');
            }
            match frame.get(key) {
                Value::Text(name) => self.string(frame, name)?,
                Value::Number(number) => {
                    self.out.push(b'"');
                    self.number(number)?;
                    self.out.push(b'"');
                }
                other => {
                    let reason = "table key must be a number or string";
                    return Err(cannot_serialise(other.type_name(), reason));
                }
            }
            self.out.push(b':');
            self.value(frame, value, depth).map(|()| true)
        })?;
        self.out.push(b'}');
        Ok(())
    }
}
