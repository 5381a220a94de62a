//! `cjson`: its table and its options.

mod decode;
mod encode;

use crate::error::lossy;
use crate::lua::{Frame, Native, Raise, Return, Returned, Slot, Value};

/// Each instance keeps its options in a Lua list, which is bound to all of its functions.
#[derive(Clone, Copy)]
enum Setting {
    ConvertSparse = 1,
    SparseRatio,
    SparseSafe,
    EncodeMaxDepth,
    DecodeMaxDepth,
    Precision,
    /// It makes no difference to a script, beyond reading it back.
    KeepBuffer,
    EncodeInvalidNumbers,
    DecodeInvalidNumbers,
}

const DEFAULTS: [(Setting, i32); 9] = [
    (Setting::ConvertSparse, OFF),
    (Setting::SparseRatio, 2),
    (Setting::SparseSafe, 10),
    (Setting::EncodeMaxDepth, 1000),
    (Setting::DecodeMaxDepth, 1000),
    (Setting::Precision, 14),
    (Setting::KeepBuffer, ON),
    (Setting::EncodeInvalidNumbers, OFF),
    (Setting::DecodeInvalidNumbers, ON),
];
const OFF: i32 = 0;
const ON: i32 = 1;
const SWITCH: &[&str] = &["off", "on"];

/// The values that a setting takes.
#[derive(Clone, Copy)]
enum Domain {
    Between(i32, i32),
    /// The position of one of these words. Booleans stand for the first two.
    Words(&'static [&'static str]),
}

const FUNCTIONS: &[(&str, Native)] = {
    use Domain::{Between, Words};
    use Setting::*;
    &[
        ("encode", encode::encode),
        ("decode", decode::decode),
        ("new", |frame| open(frame).map(|_| Return::Values(1))),
        ("encode_sparse_array", |frame| {
            let any = Between(0, i32::MAX);
            configure(
                frame,
                &[(ConvertSparse, Words(SWITCH)), (SparseRatio, any), (SparseSafe, any)],
            )
        }),
        ("encode_max_depth", |frame| configure(frame, &[(EncodeMaxDepth, Between(1, i32::MAX))])),
        ("decode_max_depth", |frame| configure(frame, &[(DecodeMaxDepth, Between(1, i32::MAX))])),
        ("encode_number_precision", |frame| configure(frame, &[(Precision, Between(1, 14))])),
        ("encode_keep_buffer", |frame| configure(frame, &[(KeepBuffer, Words(SWITCH))])),
        ("encode_invalid_numbers", |frame| {
            configure(frame, &[(EncodeInvalidNumbers, Words(&["off", "on", "null"]))])
        }),
        ("decode_invalid_numbers", |frame| {
            configure(frame, &[(DecodeInvalidNumbers, Words(SWITCH))])
        }),
    ]
};

pub fn open(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    let options = frame.push_table(DEFAULTS.len(), 0)?;
    DEFAULTS.into_iter().try_for_each(|(setting, value)| setting.write(frame, options, value))?;
    let table = frame.push_natives(FUNCTIONS, Value::Table(options))?;
    frame.set(table, "null", Value::Null)?;
    frame.set(table, "_NAME", "cjson")?;
    frame.set(table, "_VERSION", "2.1.0")?;
    Ok(table)
}

impl Setting {
    fn read(self, frame: &mut Frame<'_>, options: Slot) -> i32 {
        let slot = frame.element(options, self as usize);
        let Value::Number(value) = frame.get(slot) else { unreachable!("every option is set") };
        frame.truncate(slot - 1);
        value as i32
    }

    fn write(self, frame: &mut Frame<'_>, options: Slot, value: i32) -> Result<(), Raise> {
        frame.set(options, f64::from(self as u8), f64::from(value))
    }
}

/// Sets each option whose argument is given, and returns the values of all.
fn configure(frame: &mut Frame<'_>, settings: &[(Setting, Domain)]) -> Returned {
    let count = settings.len() as Slot;
    if frame.arg_count() > count {
        return Err(Raise::argument(count + 1, "found too many arguments"));
    }
    let options = frame.push_bound();
    for (position, &(setting, domain)) in (1..).zip(settings) {
        if frame.arg(position) != Value::Nil {
            let value = domain.parse(frame, position)?;
            setting.write(frame, options, value)?;
        }
        let value = setting.read(frame, options);
        frame.push(match domain {
            Domain::Between(..) => Value::Number(value.into()),
            Domain::Words(_) if value <= ON => Value::Bool(value == ON),
            Domain::Words(words) => words[value as usize].into(),
        })?;
    }
    Ok(Return::Values(count))
}

impl Domain {
    fn parse(self, frame: &Frame<'_>, position: Slot) -> Result<i32, Raise> {
        match (self, frame.arg(position)) {
            (Self::Between(min, max), _) => match frame.integer_arg(position)? as i32 {
                value if (min..=max).contains(&value) => Ok(value),
                _ => Err(Raise::argument(1, format!("expected integer between {min} and {max}"))),
            },
            (Self::Words(_), Value::Bool(value)) => Ok(value.into()),
            (Self::Words(words), _) => {
                let word = lossy(&frame.text_arg(position)?);
                let index = words.iter().position(|known| *known == word).map(|at| at as i32);
                index.ok_or_else(|| Raise::argument(position, format!("invalid option '{word}'")))
            }
        }
    }
}

/// Checks the arguments of `encode` or `decode`, and pushes the options.
fn begin(frame: &mut Frame<'_>) -> Result<Slot, Raise> {
    if frame.arg_count() != 1 {
        return Err(Raise::argument(1, "expected 1 argument"));
    }
    Ok(frame.push_bound())
}
