//! Errors: the tables that hold them in Lua, and the replies that they become.

use crate::lua::{Frame, Raise, Slot, Value, until_nul};
use crate::session::{Exchange, Location, Session};

/// The field that marks an error which the server gave, and so has counted.
const RELAYED: &str = "ignore_error_stats_update";

/// Pushes `{err = message}`. A message of one word gets the code `ERR`.
pub fn push_error(frame: &mut Frame<'_>, message: &[u8]) -> Result<Slot, Raise> {
    let message = until_nul(message);
    let (code, text) = match memchr::memchr(b' ', message) {
        Some(space) => (&message[..space], &message[space + 1..]),
        None => (&b"ERR"[..], message),
    };
    let table = frame.push_table(0, 2)?;
    frame.set(table, "err", &[code, b" ", trim_line_breaks(text)].concat()[..])?;
    Ok(table)
}

pub fn push_relayed_error(frame: &mut Frame<'_>, message: &[u8]) -> Result<(), Raise> {
    let table = push_error(frame, message)?;
    frame.set(table, RELAYED, true)
}

/// Raises `{err = message}`.
#[cold]
pub fn raise(frame: &mut Frame<'_>, message: &str) -> Raise {
    push_error(frame, message.as_bytes()).err().unwrap_or(Raise::Top)
}

fn trim_line_breaks(mut text: &[u8]) -> &[u8] {
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}

/// Appends text that must stay on one line.
pub fn extend_line(out: &mut Vec<u8>, text: &[u8]) {
    out.extend(text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
}

/// An error on its way to the client.
pub struct Failure {
    pub message: Vec<u8>,
    is_relayed: bool,
    location: Option<Location>,
}

impl Failure {
    pub fn own(message: impl Into<Vec<u8>>) -> Self {
        Self { message: message.into(), is_relayed: false, location: None }
    }

    pub fn killed(session: &Session<'_>) -> Self {
        let location = session.stopped_at.get().cloned().flatten();
        Self { location, ..Self::own("ERR Script killed by user with SCRIPT KILL...") }
    }

    /// The error that ended a call, from the value on top of the stack.
    pub fn thrown(frame: &mut Frame<'_>) -> Result<Self, Raise> {
        let error = frame.top();
        let failure = match frame.get(error) {
            Value::Table(table) => Self::in_table(frame, table)?,
            Value::Bool(value) => Self::own(format!("ERR {value}")),
            other => {
                let text = frame.as_text(error).unwrap_or(other.type_name().as_bytes().into());
                Self::own([b"ERR ", until_nul(&text)].concat())
            }
        };
        Ok(Self { location: frame.session().failed_at.take(), ..failure })
    }

    pub fn in_table(frame: &mut Frame<'_>, table: Slot) -> Result<Self, Raise> {
        let (text, mark) = (frame.lookup(table, "err")?, frame.lookup(table, RELAYED)?);
        let message = frame.as_text(text).map(|text| until_nul(&text).to_vec());
        let is_relayed = frame.get(mark) == Value::Bool(true);
        frame.truncate(text - 1);
        Ok(Self { is_relayed, ..Self::own(message.unwrap_or_else(|| "ERR unknown error".into())) })
    }

    /// Makes this the whole reply of the program called `name`.
    pub fn write(mut self, name: &str, exchange: &mut Exchange) {
        if let Some(Location { source, line }) = self.location.take() {
            self.message.extend(format!(" script: {name}, on ").bytes().chain(source));
            self.message.extend(format!(":{line}.").bytes());
        }
        exchange.reply.clear();
        exchange.own_errors.clear();
        self.append(exchange);
    }

    pub fn append(&self, exchange: &mut Exchange) {
        exchange.reply.push(b'-');
        let start = exchange.reply.len();
        extend_line(&mut exchange.reply, trim_line_breaks(&self.message));
        if !self.is_relayed {
            exchange.own_errors.push(start..exchange.reply.len());
        }
        exchange.reply.extend_from_slice(b"\r\n");
    }
}
