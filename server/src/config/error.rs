//! Why a node cannot start with the configuration it was given.
//!
//! No message quotes a value: a slip in the file or the flags can put a password anywhere.

use std::path::PathBuf;
use std::{fmt, io};

use super::BUS_PORT_OFFSET;
use super::setting::{Setting, Support};
use super::syntax::BadValue;

/// One line that names the place, the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{}{problem}", place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default())]
pub struct ConfigError {
    place: Option<Place>,
    problem: Problem,
}

impl From<Problem> for ConfigError {
    fn from(problem: Problem) -> Self {
        Self { place: None, problem }
    }
}

/// Lines and arguments count from one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    File(PathBuf, usize),
    StandardInput(usize),
    Flag(String),
    Argument(usize),
}

impl Place {
    pub fn error(&self, problem: Problem) -> ConfigError {
        ConfigError { place: Some(self.clone()), problem }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path, line) => write!(f, "{path:?}, line {line}"),
            Self::StandardInput(line) => write!(f, "standard input, line {line}"),
            Self::Flag(name) => write!(f, "flag --{name}"),
            Self::Argument(position) => write!(f, "argument {position}"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("cannot read {:?}: {}; name a readable configuration file", .0, os_message(.1))]
    Unreadable(PathBuf, io::Error),
    #[error("the text is UTF-16 or binary; save the file as UTF-8")]
    NotText,
    #[error("unbalanced quotes; close each quote, at the end of its word")]
    UnbalancedQuotes,
    #[error("a value with no flag before it; write [file] [--name value ...]")]
    StrayArgument,
    #[error("include takes one path or pattern; quote it if it has spaces")]
    BadInclude,
    #[error("includes nest too deeply; make sure that no file includes itself")]
    IncludeLoop,
    #[error("unknown setting '{0}'; did you mean '{1}'?")]
    Misspelt(String, &'static str),
    #[error("unknown setting '{0}'; remove it, or see --help for the settings of this node")]
    Unknown(String),
    #[error("unexpected character after '{0}'; put only a space between a name and its value")]
    BadSeparator(String),
    #[error("{0} has no value; use {1}")]
    NoValue(&'static str, String),
    #[error("{0} takes one value; quote it if it has spaces")]
    ExtraValues(&'static str),
    #[error("bad value for {0}; use {1}")]
    Malformed(&'static str, String),
    #[error("bad value for {0}: {1}; use {2}")]
    Unusable(&'static str, String, String),
    #[error("{0} is not supported: {1}; remove it")]
    Unsupported(&'static str, String),
    #[error("a comment follows the value of {0}; give comments their own line")]
    TrailingComment(&'static str),
    #[error("replicaof is not allowed in cluster mode; remove it and use CLUSTER REPLICATE")]
    ReplicaInCluster,
    #[error(
        "the node would listen nowhere; give it a bind address and a port or tls-port, or a unixsocket"
    )]
    NoListener,
    #[error(
        "port {0} puts the cluster bus past port 65535; use a port up to {max} or set cluster-port",
        max = u16::MAX - BUS_PORT_OFFSET
    )]
    NoRoomForBusPort(u16),
    #[error("a cluster node has no port to announce; set port, or tls-port and tls-cluster")]
    NoClusterPort,
    #[error("a client port and cluster-port are both {0}; give the cluster bus a port of its own")]
    SharedPort(u16),
}

impl Problem {
    pub fn unknown_setting(word: &[u8]) -> Self {
        let name = leading_name(word);
        if Setting::find(name.as_bytes()).is_some() {
            return Self::BadSeparator(name);
        }
        let lowercase = name.to_ascii_lowercase();
        let nearest = Setting::by_every_name()
            .map(|(known, _)| known)
            .chain(["include"])
            .map(|known| (strsim::damerau_levenshtein(&lowercase, known), known))
            .min();
        match nearest {
            Some((edits, known)) if edits <= (known.len() / 4).max(1) => {
                Self::Misspelt(name, known)
            }
            _ => Self::Unknown(name),
        }
    }

    pub fn bad_value(setting: &Setting, fault: BadValue) -> Self {
        let (name, allowed) = (setting.name(), setting.allowed());
        match fault {
            BadValue::Malformed(_) => Self::Malformed(name, allowed),
            BadValue::Unusable(reason) if setting.support != Support::Honoured => {
                Self::Unsupported(name, reason)
            }
            BadValue::Unusable(reason) => Self::Unusable(name, reason, allowed),
        }
    }
}

/// As much of a word as could be a name, so that `requirepass=secret` gives nothing away.
pub fn leading_name(word: &[u8]) -> String {
    const LONGEST: usize = 64;
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    // The first byte always shows, or a line such as `[section]` would have no name at all.
    let len = word.iter().skip(1).take_while(in_name).count() + 1;
    word[..len.min(word.len()).min(LONGEST)].escape_ascii().to_string()
}

/// The system's text for an error, as Redis gives it: without Rust's `(os error 2)`.
pub fn os_message(error: &io::Error) -> String {
    let mut message = error.to_string();
    message.truncate(message.find(" (os error").unwrap_or(message.len()));
    message
}
