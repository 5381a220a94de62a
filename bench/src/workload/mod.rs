//! What to send, and what the answers must be.

mod codec;
mod source;

use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) use codec::Codec;
pub(crate) use source::{Command, Operation, Source};

/// Redis's default `proto-max-bulk-len`.
const MAX_STRING_BYTES: usize = 512 << 20;
/// A client has no more ports than this from which to connect to one node.
const MAX_CONNECTIONS: usize = u16::MAX as usize;
const MAX_PIPELINE: usize = 1 << 20;

/// The traffic of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    pub threads: usize,
    /// The connections to each master, which the threads divide among themselves.
    pub connections: usize,
    /// The requests that a connection sends at once. It sends more when all are answered.
    pub pipeline: usize,
    /// The share of requests that are GETs, from 0 to 1. The others are SETs.
    pub read_ratio: f64,
    pub keys: u64,
    pub key_bytes: usize,
    pub value_bytes: usize,
    pub length: Length,
    /// Decides the order of keys and commands. A key has the same value under every seed.
    pub seed: u64,
}

/// When a run ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Time(Duration),
    Requests(u64),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum InvalidLoad {
    #[error("{what} must be from {} to {}, not {value}", range.start(), range.end())]
    OutOfRange { what: &'static str, value: usize, range: RangeInclusive<usize> },
    #[error("the read ratio must be from 0 to 1, not {0}")]
    ReadRatio(f64),
    #[error("there must be at least one key")]
    NoKeys,
    #[error("{keys} different keys need a key size of at least {needed_bytes}")]
    ShortKeys { keys: u64, needed_bytes: usize },
    #[error("{threads} threads need at least as many connections, not {connections}")]
    IdleThreads { threads: usize, connections: usize },
    #[error("a run must last for some time or at least one request")]
    NoLength,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            threads: 1,
            connections: 64,
            pipeline: 1,
            read_ratio: 1.0,
            keys: 100_000,
            key_bytes: 16,
            value_bytes: 32,
            length: Length::Time(Duration::from_secs(10)),
            seed: 0,
        }
    }
}

impl Load {
    pub(crate) fn check(&self) -> Result<(), InvalidLoad> {
        let Self { threads, connections, keys, .. } = *self;
        for (what, value, range) in [
            ("the number of threads", threads, 1..=MAX_CONNECTIONS),
            ("the number of connections", connections, 1..=MAX_CONNECTIONS),
            ("the pipeline depth", self.pipeline, 1..=MAX_PIPELINE),
            ("the key size", self.key_bytes, 1..=MAX_STRING_BYTES),
            ("the value size", self.value_bytes, 0..=MAX_STRING_BYTES),
        ] {
            if !range.contains(&value) {
                return Err(InvalidLoad::OutOfRange { what, value, range });
            }
        }
        let needed_bytes = keys.checked_sub(1).ok_or(InvalidLoad::NoKeys)?.to_string().len();
        if self.key_bytes < needed_bytes {
            Err(InvalidLoad::ShortKeys { keys, needed_bytes })
        } else if connections < threads {
            Err(InvalidLoad::IdleThreads { threads, connections })
        } else if !(0.0..=1.0).contains(&self.read_ratio) {
            Err(InvalidLoad::ReadRatio(self.read_ratio))
        } else if matches!(self.length, Length::Requests(0) | Length::Time(Duration::ZERO)) {
            Err(InvalidLoad::NoLength)
        } else {
            Ok(())
        }
    }

    /// The part of `total` that falls to one thread.
    pub(crate) fn share(&self, total: u64, thread: usize) -> u64 {
        total.saturating_sub(thread as u64).div_ceil(self.threads as u64)
    }
}
