//! Turns a program's result into its reply.

use std::io::Write;

use slotwise_protocol::{Protocol, Reply};

use super::failure::{Failure, extend_line};
use crate::lua::{Frame, Raise, Slot, Value, to_integer, until_nul};

/// A field of the table, and a key, a value and two fields of that.
const SLOTS_PER_LEVEL: Slot = 6;

/// Makes the value in `slot` the whole reply.
pub fn write_result(frame: &mut Frame<'_>, slot: Slot) -> Result<(), Raise> {
    let mut exchange = frame.session().exchange();
    exchange.reply.clear();
    exchange.own_errors.clear();
    drop(exchange);
    write(frame, slot)
}

/// The exchange is borrowed afresh for each piece, since the run may pause between two.
fn emit(frame: &Frame<'_>, write: impl FnOnce(&mut Vec<u8>, Protocol)) -> Result<(), Raise> {
    let mut exchange = frame.session().exchange();
    let protocol = exchange.client_protocol;
    write(&mut exchange.reply, protocol);
    frame.afford(exchange.reply.len())
}

fn reply(frame: &Frame<'_>, write: impl FnOnce(&mut Reply<'_>)) -> Result<(), Raise> {
    emit(frame, |out, protocol| write(&mut Reply::new(out, protocol)))
}

fn write(frame: &mut Frame<'_>, slot: Slot) -> Result<(), Raise> {
    frame.spend(1)?;
    match frame.get(slot) {
        Value::Text(text) => reply(frame, |reply| reply.bulk(text)),
        Value::Number(number) => reply(frame, |reply| reply.integer(to_integer(number))),
        Value::Bool(value) => {
            let script_protocol = frame.session().protocol.get();
            emit(frame, |out, protocol| match (script_protocol, protocol, value) {
                (Protocol::Resp3, Protocol::Resp3, true) => out.extend_from_slice(b"#t\r\n"),
                (Protocol::Resp3, Protocol::Resp3, false) => out.extend_from_slice(b"#f\r\n"),
                (Protocol::Resp2, _, false) => Reply::new(out, protocol).null(),
                _ => Reply::new(out, protocol).integer(u8::from(value)),
            })
        }
        Value::Table(table) => {
            if !frame.reserve(SLOTS_PER_LEVEL) {
                return fail(frame, &Failure::own("ERR reached lua stack limit"));
            }
            let top = frame.top();
            if !write_typed(frame, table)? {
                write_list(frame, table)?;
            }
            frame.truncate(top);
            Ok(())
        }
        _ => reply(frame, |reply| reply.null()),
    }
}

fn fail(frame: &Frame<'_>, failure: &Failure) -> Result<(), Raise> {
    let mut exchange = frame.session().exchange();
    failure.append(&mut exchange);
    frame.afford(exchange.reply.len())
}

/// Writes a table that has a field which names a type of reply. Says whether it had one.
fn write_typed(frame: &mut Frame<'_>, table: Slot) -> Result<bool, Raise> {
    for name in ["err", "ok", "double", "big_number", "verbatim_string", "map", "set"] {
        let field = frame.lookup(table, name)?;
        match (frame.get(field), name) {
            (Value::Text(_), "err") => {
                let failure = Failure::in_table(frame, table)?;
                fail(frame, &failure)?;
            }
            (Value::Text(text), "ok") => emit(frame, |out, _| line(out, b'+', until_nul(text)))?,
            (Value::Number(number), "double") => reply(frame, |reply| reply.double(number))?,
            (Value::Text(digits), "big_number") => emit(frame, |out, protocol| {
                big_number(out, protocol, digits);
            })?,
            (Value::Table(_), "verbatim_string") => {
                if !write_verbatim(frame, field)? {
                    frame.truncate(field - 1);
                    continue;
                }
            }
            (Value::Table(_), "map" | "set") => write_pairs(frame, field, name == "map")?,
            _ => {
                frame.truncate(field - 1);
                continue;
            }
        }
        return Ok(true);
    }
    Ok(false)
}

fn line(out: &mut Vec<u8>, kind: u8, text: &[u8]) {
    out.push(kind);
    extend_line(out, text);
    out.extend_from_slice(b"\r\n");
}

fn big_number(out: &mut Vec<u8>, protocol: Protocol, digits: &[u8]) {
    if protocol == Protocol::Resp3 {
        return line(out, b'(', digits);
    }
    let mut one_line = Vec::new();
    extend_line(&mut one_line, digits);
    Reply::new(out, protocol).bulk(one_line);
}

fn write_verbatim(frame: &mut Frame<'_>, table: Slot) -> Result<bool, Raise> {
    let (format, text) = (frame.lookup(table, "format")?, frame.lookup(table, "string")?);
    let (Value::Text(format), Value::Text(text)) = (frame.get(format), frame.get(text)) else {
        return Ok(false);
    };
    emit(frame, |out, protocol| {
        if protocol == Protocol::Resp2 {
            return Reply::new(out, protocol).bulk(text);
        }
        write!(out, "={}\r\n", "txt:".len() + text.len()).expect("writing to a Vec cannot fail");
        out.extend(until_nul(format).iter().chain(b"   ").take("txt".len()));
        [b":", text, b"\r\n"].into_iter().for_each(|part| out.extend_from_slice(part));
    })?;
    Ok(true)
}

fn write_pairs(frame: &mut Frame<'_>, table: Slot, with_values: bool) -> Result<(), Raise> {
    let mut count = 0;
    frame.all_pairs(table, |_, _, _| {
        count += 1;
        Ok(true)
    })?;
    reply(frame, |reply| if with_values { reply.map(count) } else { reply.set(count) })?;
    frame.all_pairs(table, |frame, key, value| {
        write(frame, key)?;
        if with_values {
            write(frame, value)?;
        }
        Ok(true)
    })?;
    Ok(())
}

/// A list ends at its first nil.
fn write_list(frame: &mut Frame<'_>, table: Slot) -> Result<(), Raise> {
    let top = frame.top();
    let is_present = |&index: &usize| {
        let element = frame.element(table, index);
        let is_nil = matches!(frame.get(element), Value::Nil);
        frame.truncate(top);
        !is_nil
    };
    let len = (1..).take_while(is_present).count();
    reply(frame, |reply| reply.array(len))?;
    for index in 1..=len {
        let element = frame.element(table, index);
        write(frame, element)?;
        frame.truncate(top);
    }
    Ok(())
}
