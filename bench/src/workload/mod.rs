//! What to send, and what the answers must be.

mod codec;
mod command;
pub(crate) mod keys;
pub(crate) mod source;
mod values;

use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) use codec::{Codec, Verdict};
pub(crate) use command::SCRIPT;
pub use command::{Command, InvalidMix, Mix};
pub use keys::Popularity;
use keys::Spelling;
pub(crate) use source::{Operation, Source};
pub(crate) use values::Values;

/// Redis's default `proto-max-bulk-len`.
pub(crate) const MAX_STRING_BYTES: usize = 512 << 20;
/// A client has no more ports than this from which to connect to one node.
const MAX_CONNECTIONS: usize = u16::MAX as usize;
const MAX_PIPELINE: usize = 1 << 20;
const MAX_MGET_KEYS: usize = 1 << 16;
/// Beyond this, all but a thousandth of the requests are for one key.
const MAX_ZIPF_EXPONENT: f64 = 10.0;

/// The traffic of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    pub threads: usize,
    /// The connections to each master, which the threads divide among themselves.
    pub connections: usize,
    /// The requests that a connection sends at once. It sends more when all are answered.
    pub pipeline: usize,
    /// Requests per second over all threads. Each is then sent when it is due, in a batch of at
    /// most `pipeline`, and its latency counts from that time even if it is sent later.
    pub rate: Option<f64>,
    /// Without a `mix`, the share of requests that are GETs, from 0 to 1. The others are SETs.
    pub read_ratio: f64,
    pub mix: Option<Mix>,
    /// How many keys there are of each type in the mix.
    pub keys: u64,
    pub popularity: Popularity,
    /// How many hash tags the keys are spread over, if they have any.
    pub hash_tags: Option<u64>,
    pub key_bytes: usize,
    pub value_bytes: usize,
    /// If set, the sizes of values are spread evenly from `value_bytes` to this.
    pub max_value_bytes: Option<usize>,
    /// The size of every collection.
    pub members: u32,
    pub mget_keys: usize,
    /// The time to live that each SET gives its key.
    pub ttl: Option<Duration>,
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
    #[error("the mix needs a command with a weight above 0")]
    EmptyMix,
    #[error("LPUSH and LPOP need equal weights, so that the lists keep their length")]
    UnevenLists,
    #[error("the Zipf exponent must be from 0 to {MAX_ZIPF_EXPONENT}, not {0}")]
    ZipfExponent(f64),
    #[error("the rate must be at least 1 request per second, not {0}")]
    Rate(f64),
    #[error("the time to live must be at least a millisecond")]
    ShortTtl,
    #[error("in a cluster, the keys of an MGET must share a slot; give --hash-tags")]
    UntaggedMget,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            threads: 1,
            connections: 64,
            pipeline: 1,
            rate: None,
            read_ratio: 1.0,
            mix: None,
            keys: 100_000,
            popularity: Popularity::Uniform,
            hash_tags: None,
            key_bytes: 16,
            value_bytes: 32,
            max_value_bytes: None,
            members: 16,
            mget_keys: 10,
            ttl: None,
            length: Length::Time(Duration::from_secs(10)),
            seed: 0,
        }
    }
}

impl Load {
    pub(crate) fn check(&self) -> Result<(), InvalidLoad> {
        let Self { threads, connections, keys, .. } = *self;
        let largest_value = self.max_value_bytes.unwrap_or(self.value_bytes);
        for (what, value, range) in [
            ("the number of threads", threads, 1..=MAX_CONNECTIONS),
            ("the number of connections", connections, 1..=MAX_CONNECTIONS),
            ("the pipeline depth", self.pipeline, 1..=MAX_PIPELINE),
            ("the key size", self.key_bytes, 1..=MAX_STRING_BYTES),
            ("the value size", self.value_bytes, 0..=MAX_STRING_BYTES),
            ("the largest value size", largest_value, self.value_bytes..=MAX_STRING_BYTES),
            ("the number of members", self.members as usize, 1..=u32::MAX as usize),
            ("the number of keys in an MGET", self.mget_keys, 1..=MAX_MGET_KEYS),
            ("the number of hash tags", self.hash_tags.unwrap_or(1) as usize, 1..=1 << 32),
        ] {
            if !range.contains(&value) {
                return Err(InvalidLoad::OutOfRange { what, value, range });
            }
        }
        let mix = self.commands();
        let needed_bytes = mix.commands().map(|command| Spelling::needed_bytes(self, command));
        let needed_bytes = needed_bytes.max().ok_or(InvalidLoad::EmptyMix)?;
        if keys == 0 {
            Err(InvalidLoad::NoKeys)
        } else if self.key_bytes < needed_bytes {
            Err(InvalidLoad::ShortKeys { keys, needed_bytes })
        } else if connections < threads {
            Err(InvalidLoad::IdleThreads { threads, connections })
        } else if !(0.0..=1.0).contains(&self.read_ratio) {
            Err(InvalidLoad::ReadRatio(self.read_ratio))
        } else if matches!(self.length, Length::Requests(0) | Length::Time(Duration::ZERO)) {
            Err(InvalidLoad::NoLength)
        } else if mix.unopposed().is_none()
            && mix.weight(Command::Lpush) != mix.weight(Command::Lpop)
        {
            Err(InvalidLoad::UnevenLists)
        } else if let Popularity::Zipf(exponent) = self.popularity
            && !(0.0..=MAX_ZIPF_EXPONENT).contains(&exponent)
        {
            Err(InvalidLoad::ZipfExponent(exponent))
        } else if let Some(rate) = self.rate.filter(|rate| !(1.0..f64::INFINITY).contains(rate)) {
            Err(InvalidLoad::Rate(rate))
        } else if self.ttl.is_some_and(|ttl| ttl.as_millis() == 0) {
            Err(InvalidLoad::ShortTtl)
        } else {
            Ok(())
        }
    }

    pub(crate) fn commands(&self) -> Mix {
        self.mix.unwrap_or_else(|| Mix::of_gets_and_sets(self.read_ratio))
    }

    /// The part of `total` that falls to one thread.
    pub(crate) fn share(&self, total: u64, thread: usize) -> u64 {
        total.saturating_sub(thread as u64).div_ceil(self.threads as u64)
    }
}
