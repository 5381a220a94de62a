//! Local servers that the tool starts, and that never outlive it.

mod cluster;
mod cpus;
mod process;
mod program;

use std::io;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use cluster::{Cluster, Layout};
pub use cpus::{CpuError, Cpus};
pub(crate) use process::{Process, Site};
pub use program::{InvalidProgram, Program};

use crate::{Error, interrupt};

pub(crate) const PATIENCE: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("cannot be started: {0}")]
    Spawn(io::Error),
    #[error("has exited; its last words: {0}")]
    Exited(String),
    #[error("answers {command} with {reply}")]
    Refused { command: String, reply: String },
    #[error("cannot be sent a signal: {0}")]
    Signal(io::Error),
    #[error("cannot be observed: {0}")]
    Unobservable(io::Error),
    #[error("does not give {0} in INFO")]
    MissingInfo(&'static str),
    #[error("has lost keys: {0} reads found nothing")]
    LostKeys(u64),
    #[error("has evicted nothing")]
    NoEviction,
    #[error("has failed to save a snapshot")]
    FailedSnapshot,
    #[error("fails under load: {0}")]
    UnderLoad(Box<Error>),
}

impl ServerError {
    pub(crate) fn of(self, name: &str) -> Error {
        Error::Server(name.to_owned(), self)
    }
}

pub(crate) fn wait_for(
    what: &'static str,
    mut is_there: impl FnMut() -> Result<bool, Error>,
) -> Result<(), Error> {
    let started = Instant::now();
    while !is_there()? {
        if started.elapsed() > PATIENCE {
            return Err(Error::Overdue(what, PATIENCE));
        }
        pause(POLL_INTERVAL)?;
    }
    Ok(())
}

/// A sleep that Ctrl-C cuts short.
pub(crate) fn pause(span: Duration) -> Result<(), Error> {
    let started = Instant::now();
    while let Some(left) = span.checked_sub(started.elapsed()) {
        interrupt::check()?;
        thread::sleep(left.min(POLL_INTERVAL));
    }
    Ok(())
}
