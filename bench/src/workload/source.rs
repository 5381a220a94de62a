//! The sequence of operations that one thread sends.

use std::fmt;
use std::iter::StepBy;
use std::ops::Range;

use fastrand::Rng;

use super::{Length, Load};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Get,
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operation {
    pub command: Command,
    /// The key's number, below [`Load::keys`].
    pub key: u64,
    /// How often a node has answered it with MOVED.
    pub redirects: u8,
}

pub enum Source {
    Fill(StepBy<Range<u64>>),
    Random { rng: Rng, keys: u64, read_ratio: f64, remaining: u64 },
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Get => "GET",
            Self::Set => "SET",
        })
    }
}

impl Source {
    /// This thread's part of writing every key once.
    pub fn fill(load: &Load, thread: usize) -> Self {
        Self::Fill((thread as u64..load.keys).step_by(load.threads))
    }

    /// This thread's part of the run. It outlasts any run that ends by the clock.
    pub fn random(load: &Load, thread: usize) -> Self {
        let mut seeds = Rng::with_seed(load.seed);
        let rng = (0..thread).fold(seeds.fork(), |_, _| seeds.fork());
        let remaining = match load.length {
            Length::Requests(total) => load.share(total, thread),
            Length::Time(_) => u64::MAX,
        };
        Self::Random { rng, keys: load.keys, read_ratio: load.read_ratio, remaining }
    }
}

impl Iterator for Source {
    type Item = Operation;

    #[inline]
    fn next(&mut self) -> Option<Operation> {
        let (command, key) = match self {
            Self::Fill(keys) => (Command::Set, keys.next()?),
            Self::Random { rng, keys, read_ratio, remaining } => {
                *remaining = remaining.checked_sub(1)?;
                let command = if rng.f64() < *read_ratio { Command::Get } else { Command::Set };
                (command, rng.u64(..*keys))
            }
        };
        Some(Operation { command, key, redirects: 0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(load: &Load, thread: usize) -> Vec<Operation> {
        Source::random(load, thread).take(10_000).collect()
    }

    #[test]
    fn the_seed_and_the_thread_decide_the_sequence() {
        let load = Load { threads: 2, ..Load::default() };
        assert_eq!(draw(&load, 0), draw(&load, 0));
        assert_ne!(draw(&load, 0), draw(&load, 1));
        assert_ne!(draw(&load, 1), draw(&Load { seed: 1, ..load }, 0));
    }

    #[test]
    fn keys_are_even_and_commands_follow_the_ratio() {
        let operations = draw(&Load { keys: 10, read_ratio: 0.9, ..Load::default() }, 0);
        let sets = operations.iter().filter(|operation| operation.command == Command::Set).count();
        assert!((900..1100).contains(&sets), "{sets}");
        for key in 0..10 {
            let uses = operations.iter().filter(|operation| operation.key == key).count();
            assert!((900..1100).contains(&uses), "key {key}: {uses}");
        }
    }
}
