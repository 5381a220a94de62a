//! Turns a command's reply into a Lua value.

use slotwise_protocol::double;
use slotwise_protocol::number::parse_i64;

use super::failure::push_relayed_error;
use crate::lua::{Frame, Raise, Value};

/// A wrapping table, its key, a table inside it, and a key and a value for that.
const SLOTS_PER_LEVEL: i32 = 6;
const WELL_FORMED: &str = "the server's replies are well formed";

/// Pushes the reply at the front of `input`, and moves past it.
pub fn push_reply(frame: &mut Frame<'_>, input: &mut &[u8]) -> Result<(), Raise> {
    if !frame.reserve(SLOTS_PER_LEVEL) {
        return Err(Raise::message("reached lua stack limit"));
    }
    let end = input.iter().position(|&byte| byte == b'\n').expect(WELL_FORMED);
    let (kind, line) = (input[0], &input[1..end - 1]);
    *input = &input[end + 1..];
    let length = || parse_i64(line).and_then(|len| usize::try_from(len).ok()).expect(WELL_FORMED);
    let number = || double::parse_leniently(line).unwrap_or(f64::NAN);
    match kind {
        b'$' | b'*' if line == b"-1" => frame.push(false).map(drop),
        b'$' => frame.push(take_blob(input, length())).map(drop),
        b':' => frame.push(parse_i64(line).map_or_else(number, |whole| whole as f64)).map(drop),
        b'_' => frame.push(Value::Nil).map(drop),
        b'#' => frame.push(line == b"t").map(drop),
        b'-' => push_relayed_error(frame, line),
        b'+' => wrap(frame, "ok", |frame| frame.push(line).map(drop)),
        b'(' => wrap(frame, "big_number", |frame| frame.push(line).map(drop)),
        b',' => wrap(frame, "double", |frame| frame.push(number()).map(drop)),
        b'=' => wrap(frame, "verbatim_string", |frame| {
            let (format, text) = take_blob(input, length()).split_at("txt:".len());
            let table = frame.push_table(0, 2)?;
            frame.set(table, "string", text)?;
            frame.set(table, "format", &format[.."txt".len()])
        }),
        b'*' | b'>' => {
            let list = frame.push_table(length(), 0)?;
            (1..=length()).try_for_each(|index| {
                frame.push(index as f64)?;
                push_reply(frame, input)?;
                frame.insert(list)
            })
        }
        b'%' => wrap(frame, "map", |frame| push_pairs(frame, input, length(), push_reply)),
        b'~' => wrap(frame, "set", |frame| {
            push_pairs(frame, input, length(), |frame, _| frame.push(true).map(drop))
        }),
        // Scripts do not see attributes.
        b'|' => {
            push_pairs(frame, input, length(), push_reply)?;
            frame.truncate(frame.top() - 1);
            push_reply(frame, input)
        }
        _ => panic!("{WELL_FORMED}"),
    }
}

fn take_blob<'a>(input: &mut &'a [u8], len: usize) -> &'a [u8] {
    &input.split_off(..len + "\r\n".len()).expect(WELL_FORMED)[..len]
}

/// Pushes a table whose one field names the type of the value in it.
fn wrap(
    frame: &mut Frame<'_>,
    field: &str,
    push_value: impl FnOnce(&mut Frame<'_>) -> Result<(), Raise>,
) -> Result<(), Raise> {
    let table = frame.push_table(0, 1)?;
    frame.push(field)?;
    push_value(frame)?;
    frame.insert(table)
}

fn push_pairs(
    frame: &mut Frame<'_>,
    input: &mut &[u8],
    count: usize,
    push_value: fn(&mut Frame<'_>, &mut &[u8]) -> Result<(), Raise>,
) -> Result<(), Raise> {
    // With no hint the table grows as it does in Redis, and so is traversed in the same order.
    let table = frame.push_table(0, 0)?;
    (0..count).try_for_each(|_| {
        push_reply(frame, input)?;
        push_value(frame, input)?;
        frame.insert(table)
    })
}
