//! The errors of commands. Clients parse these texts, so they are Redis's to the letter.

use std::borrow::Cow;

pub type Outcome = Result<(), CommandError>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    #[error("ERR wrong number of arguments for '{0}' command")]
    WrongArity(&'static str),
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR DB index is out of range")]
    NoSuchDatabase,
    #[error("ERR This instance has cluster support disabled")]
    ClusterDisabled,
    /// An `ERR` that only one place raises.
    #[error("ERR {0}")]
    Other(Cow<'static, str>),
    /// An error with a code of its own, which only one place raises.
    #[error("{0}")]
    Coded(Cow<'static, str>),
}

impl CommandError {
    pub fn other(message: impl Into<Cow<'static, str>>) -> Self {
        Self::Other(message.into())
    }

    pub fn coded(code_and_message: impl Into<Cow<'static, str>>) -> Self {
        Self::Coded(code_and_message.into())
    }
}
