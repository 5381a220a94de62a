//! What passes between Lua and a function written in Rust.

use super::Frame;

/// A position on a frame's stack, from 1. The arguments come first.
pub type Slot = i32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Nil,
    Bool(bool),
    Number(f64),
    Text(&'a [u8]),
    /// `cjson.null`, the only userdata there is.
    Null,
    Table(Slot),
    Function(Slot),
    Thread(Slot),
}

impl Value<'_> {
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Bool(_) => "boolean",
            Self::Number(_) => "number",
            Self::Text(_) => "string",
            Self::Null => "userdata",
            Self::Table(_) => "table",
            Self::Function(_) => "function",
            Self::Thread(_) => "thread",
        }
    }
}

impl From<bool> for Value<'_> {
    fn from(value: bool) -> Self {
        Self::Bool(value)
    }
}

impl From<f64> for Value<'_> {
    fn from(value: f64) -> Self {
        Self::Number(value)
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(value: &'a [u8]) -> Self {
        Self::Text(value)
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(value: &'a str) -> Self {
        Self::Text(value.as_bytes())
    }
}

/// A Lua function written in Rust.
pub type Native = fn(&mut Frame<'_>) -> Returned;
pub type Returned = Result<Return, Raise>;

#[derive(Clone, Copy)]
pub enum Return {
    /// So many values from the top of the stack.
    Values(Slot),
    /// Whatever the function of Lua's own that this one guards makes of the same arguments.
    Stock,
    /// True and the results of calling the first argument with the others. If that call fails,
    /// what this function returns when it is given true and the error.
    Attempt(Native),
}

/// An error to raise in Lua.
#[derive(Debug)]
pub enum Raise {
    /// A message, after the position of the caller.
    Message(Box<[u8]>),
    /// A complaint about an argument.
    Argument(Slot, Box<str>),
    /// The value on top of the stack.
    Top,
    /// Lua's memory error, which calls no error handler. It is also what ends a stopped script.
    Memory,
}

impl Raise {
    #[cold]
    pub fn message(text: impl AsRef<[u8]>) -> Self {
        Self::Message(text.as_ref().into())
    }

    #[cold]
    pub fn argument(position: Slot, complaint: impl Into<Box<str>>) -> Self {
        Self::Argument(position, complaint.into())
    }
}

/// How a call or a compilation failed. Lua's error value is then on top of the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Error,
    Memory,
}
