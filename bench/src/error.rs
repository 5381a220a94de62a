//! The ways in which a run fails. Each reads as one line.

use std::io;
use std::time::Duration;

use crate::{Address, CpuError, InvalidLoad, SandboxError, ServerError, Violation};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    InvalidLoad(#[from] InvalidLoad),
    #[error("{0}: {1}")]
    Node(Address, Fault),
    #[error("cannot run an event loop: {0}")]
    EventLoop(io::Error),
    #[error("{0} {1}")]
    Server(String, ServerError),
    #[error("gave up waiting for {0} after {1:?}")]
    Overdue(&'static str, Duration),
    #[error(transparent)]
    Cpus(#[from] CpuError),
    #[error("there is no scenario or suite `{0}`; see --list")]
    UnknownScenario(String),
    #[error("none of the servers takes part in these scenarios")]
    NoServers,
    #[error("not measured: {0}")]
    Unmeasured(String),
    #[error("a replica took over before the fault; raise the node timeout")]
    EarlyFailover,
    #[error("a migration did not succeed: {0}")]
    FailedMigration(String),
    #[error("{0} lost or repeated writes in a migration")]
    UnfaithfulMigration(String),
    #[error(transparent)]
    Sandbox(#[from] SandboxError),
    #[error(transparent)]
    Violation(#[from] Violation),
    #[error("interrupted")]
    Interrupted,
    #[error("{errors} errors and {wrong} wrong replies; the first: {first}")]
    BadReplies { errors: u64, wrong: u64, first: String },
}

/// What went wrong with one node.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("cannot connect: {0}")]
    Unreachable(io::Error),
    #[error("the connection broke: {0}")]
    Broken(#[from] io::Error),
    #[error("the server closed the connection")]
    Closed,
    #[error("no reply for {0:?}")]
    Silent(Duration),
    #[error("the server answered {0}")]
    Refused(String),
    #[error("a reply is not RESP2")]
    Malformed,
    #[error("there are more replies than requests")]
    Unsolicited,
    #[error("the reply to CLUSTER SLOTS is not a list of slot ranges")]
    BadSlotMap,
    #[error("{0} slots have no owner; assign them first")]
    UnownedSlots(usize),
}

impl Fault {
    pub(crate) fn at(self, address: &Address) -> Error {
        Error::Node(address.clone(), self)
    }

    pub(crate) fn refused(message: &[u8]) -> Self {
        Self::Refused(String::from_utf8_lossy(message).into_owned())
    }
}
