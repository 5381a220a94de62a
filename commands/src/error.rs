//! The errors of commands. Clients parse these texts, so they are Redis's to the letter.

use std::borrow::Cow;

use slotwise_protocol::Args;
use slotwise_storage::WrongType;

/// How much of an unknown name, and of the arguments after it, an error repeats.
const MAX_QUOTED_BYTES: usize = 128;

pub type Outcome = Result<(), CommandError>;

// Every command returns one. Success writes only the tag.
const _: () = assert!(size_of::<Outcome>() <= 32);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    #[error("ERR wrong number of arguments for '{0}' command")]
    WrongArity(&'static str),
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR value is not a valid float")]
    NotAFloat,
    #[error("ERR increment or decrement would overflow")]
    Overflow,
    #[error("ERR increment would produce NaN or Infinity")]
    SumNotFinite,
    #[error("ERR invalid expire time in '{0}' command")]
    InvalidExpiry(&'static str),
    #[error("WRONGTYPE Operation against a key holding the wrong kind of value")]
    WrongType,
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

impl From<WrongType> for CommandError {
    fn from(WrongType: WrongType) -> Self {
        Self::WrongType
    }
}

impl CommandError {
    pub fn other(message: impl Into<Cow<'static, str>>) -> Self {
        Self::Other(message.into())
    }

    pub fn coded(code_and_message: impl Into<Cow<'static, str>>) -> Self {
        Self::Coded(code_and_message.into())
    }

    #[cold]
    pub(crate) fn unknown_command(args: Args<'_>) -> Self {
        let mut preview = Vec::new();
        for arg in args.iter_from(1) {
            let Some(room @ 1..) = MAX_QUOTED_BYTES.checked_sub(preview.len()) else { break };
            preview.extend([b"'", excerpt(arg, room), b"' "].concat());
        }
        let name = String::from_utf8_lossy(excerpt(args.at(0), MAX_QUOTED_BYTES));
        let preview = String::from_utf8_lossy(&preview);
        Self::other(format!("unknown command '{name}', with args beginning with: {preview}"))
    }

    #[cold]
    pub(crate) fn unknown_subcommand(container: &str, name: &[u8]) -> Self {
        let name = String::from_utf8_lossy(excerpt(name, MAX_QUOTED_BYTES));
        Self::other(format!("unknown subcommand '{name}'. Try {} HELP.", container.to_uppercase()))
    }
}

/// As much of an argument as Redis repeats in an error: its text ends at a zero byte.
pub(crate) fn excerpt(argument: &[u8], max_bytes: usize) -> &[u8] {
    &argument[..argument.iter().take(max_bytes).take_while(|&&byte| byte != 0).count()]
}
