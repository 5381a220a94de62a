//! Why a command stops, and the status with which it exits.

use super::network::NodeError;
use crate::tls::TlsError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Success = 0,
    Failure = 1,
    /// As for the mistakes that clap finds.
    Usage = 2,
    Refused = 3,
    Warnings = 4,
    Critical = 5,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("{0}; {remedy}", remedy = .0.fault.remedy())]
    Node(#[from] NodeError),
    /// Each reason ends with its remedy.
    #[error("cannot go ahead:\n  - {}", .0.join("\n  - "))]
    Refused(Vec<String>),
    #[error("gave up waiting for {0}; see `slotwise cluster status`, then run this command again")]
    TimedOut(String),
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub fn refused(reason: impl Into<String>) -> Self {
        Self::Refused(vec![reason.into()])
    }

    pub fn exit(&self) -> Exit {
        match self {
            Self::Usage(_) | Self::Tls(_) => Exit::Usage,
            Self::Refused(_) => Exit::Refused,
            Self::Node(_) | Self::TimedOut(_) | Self::Failed(_) => Exit::Failure,
        }
    }
}

/// Gives all the reasons at once, so that they can be put right in one go.
pub fn refuse_for(reasons: Vec<String>) -> Result<(), Error> {
    if reasons.is_empty() { Ok(()) } else { Err(Error::Refused(reasons)) }
}
