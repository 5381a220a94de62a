//! The commands that a load can send, and their shares of it.

use std::fmt;
use std::str::FromStr;

use clap::ValueEnum;

/// Reads a string, so that it differs from GET by the cost of a script alone.
pub const SCRIPT: &str = "return redis.call('GET', KEYS[1])";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Command {
    Get,
    Set,
    Mget,
    Incr,
    Hset,
    Hget,
    Lpush,
    Lpop,
    Sadd,
    SaddInt,
    Zadd,
    Xadd,
    Pfadd,
    Evalsha,
}

/// A weight for each command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mix([u32; Command::COUNT]);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidMix {
    #[error("there is no command `{0}`; see --command")]
    Command(String),
    #[error("`{0}` is not a weight; expected a whole number, as in get=9,set=1")]
    Weight(String),
    #[error("{0} is named twice")]
    Repeated(Command),
}

impl Command {
    pub(crate) const COUNT: usize = Self::Evalsha as usize + 1;

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    /// The command that makes the keys which this one uses.
    pub(crate) fn writer(self) -> Self {
        match self {
            Self::Get | Self::Mget | Self::Evalsha => Self::Set,
            Self::Hget => Self::Hset,
            Self::Lpop => Self::Lpush,
            writer => writer,
        }
    }

    /// What sets the keys of this command's type apart from the others'. Strings have nothing.
    pub(crate) fn key_prefix(self) -> &'static str {
        match self {
            Self::Get | Self::Set | Self::Mget | Self::Evalsha => "",
            Self::Incr => "c",
            Self::Hset | Self::Hget => "h",
            Self::Lpush | Self::Lpop => "l",
            Self::Sadd => "s",
            Self::SaddInt => "i",
            Self::Zadd => "z",
            Self::Xadd => "x",
            Self::Pfadd => "p",
        }
    }

    pub(crate) fn is_for_collections(self) -> bool {
        !matches!(self.writer(), Self::Set | Self::Incr)
    }

    /// The command that puts a list's length back.
    pub(crate) fn opposite(self) -> Option<Self> {
        match self {
            Self::Lpush => Some(Self::Lpop),
            Self::Lpop => Some(Self::Lpush),
            _ => None,
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SaddInt => f.write_str("SADD"),
            _ => f.write_str(&format!("{self:?}").to_uppercase()),
        }
    }
}

impl Mix {
    const EMPTY: Self = Self([0; Command::COUNT]);

    pub const fn only(command: Command) -> Self {
        Self::EMPTY.with(command, 1)
    }

    pub const fn with(mut self, command: Command, weight: u32) -> Self {
        self.0[command as usize] = weight;
        self
    }

    pub(crate) fn of_gets_and_sets(read_ratio: f64) -> Self {
        let gets = (read_ratio * f64::from(u32::MAX)) as u32;
        Self::EMPTY.with(Command::Get, gets).with(Command::Set, u32::MAX - gets)
    }

    pub(crate) fn weight(&self, command: Command) -> u32 {
        self.0[command as usize]
    }

    pub(crate) fn has(&self, command: Command) -> bool {
        self.weight(command) > 0
    }

    pub(crate) fn commands(self) -> impl Iterator<Item = Command> {
        Command::all().filter(move |&command| self.has(command))
    }

    /// LPUSH without LPOP, or LPOP without LPUSH.
    pub(crate) fn unopposed(self) -> Option<Command> {
        self.commands().find(|command| command.opposite().is_some_and(|other| !self.has(other)))
    }
}

impl FromStr for Mix {
    type Err = InvalidMix;

    /// Reads `get=9,set=1`. A weight that is left out is 1.
    fn from_str(text: &str) -> Result<Self, InvalidMix> {
        text.split(',').try_fold(Self::EMPTY, |mix, part| {
            let (name, weight) = part.split_once('=').unwrap_or((part, "1"));
            let command = <Command as ValueEnum>::from_str(name, true)
                .map_err(|_| InvalidMix::Command(name.to_owned()))?;
            if mix.has(command) {
                return Err(InvalidMix::Repeated(command));
            }
            Ok(mix
                .with(command, weight.parse().map_err(|_| InvalidMix::Weight(weight.to_owned()))?))
        })
    }
}
