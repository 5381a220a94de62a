//! The sequence of operations that one thread sends.

use fastrand::Rng;

use super::keys::Picker;
use super::{Command, Length, Load};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operation {
    pub command: Command,
    /// The key's number, below [`Load::keys`].
    pub key: u64,
    /// Below [`Load::members`].
    pub member: u32,
    /// Decides a score, and an MGET's other keys.
    pub salt: u32,
    /// At a fixed rate, how long after the start of the run it is meant to be sent.
    pub due_nanos: u64,
    /// How often a node has answered it with MOVED or ASK.
    pub redirects: u8,
    /// Whether ASKING goes before it.
    pub asking: bool,
}

pub type Source = Box<dyn Iterator<Item = Operation> + Send>;

impl Operation {
    fn new(command: Command, key: u64, member: u32, salt: u32) -> Self {
        Self { command, key, member, salt, due_nanos: 0, redirects: 0, asking: false }
    }
}

/// This thread's part of writing every member of every key once, for each type in the mix.
pub fn fill(load: &Load, thread: usize) -> Source {
    let (load, mix, mut rng) = (*load, load.commands(), rng_of(load, thread));
    let writers = Command::all().filter(move |&it| mix.commands().any(|used| used.writer() == it));
    let entries = writers.flat_map(move |command| {
        let members = if command.is_for_collections() { load.members } else { 1 };
        let keys = (thread as u64..load.keys).step_by(load.threads);
        keys.flat_map(move |key| (0..members).map(move |member| (command, key, member)))
    });
    Box::new(entries.map(move |(it, key, member)| Operation::new(it, key, member, rng.u32(..))))
}

/// This thread's part of the run. It outlasts any run that ends by the clock.
pub fn random(load: &Load, thread: usize) -> Source {
    let (load, mix, picker) = (*load, load.commands(), Picker::new(load));
    let mut rng = rng_of(&load, thread);
    let mut total_weight = 0;
    let thresholds = Vec::from_iter(mix.commands().map(|command| {
        total_weight += u64::from(mix.weight(command));
        (total_weight, command)
    }));
    let count = match load.length {
        Length::Requests(total) => load.share(total, thread),
        Length::Time(_) => u64::MAX,
    };
    let interval_nanos = load.rate.map_or(0.0, |rate| 1e9 / rate);
    let lists_alternate = mix.unopposed().is_none();
    let mut pushed_to = None;
    Box::new((0..count).map(move |index| {
        let lot = rng.u64(..total_weight);
        let mut command = thresholds[thresholds.partition_point(|&(end, _)| end <= lot)].1;
        let mut key = picker.pick(&mut rng);
        if lists_alternate && command.opposite().is_some() {
            (command, key) = match pushed_to.take() {
                Some(list) => (Command::Lpop, list),
                None => (Command::Lpush, *pushed_to.insert(key)),
            };
        }
        let turn = index * load.threads as u64 + thread as u64;
        let operation = Operation::new(command, key, rng.u32(..load.members), rng.u32(..));
        Operation { due_nanos: (turn as f64 * interval_nanos) as u64, ..operation }
    }))
}

/// An LPOP for each LPUSH of [`random`], and the other way round, all due at once.
pub fn opposite(load: &Load, thread: usize) -> Source {
    let reverse = |it: Operation| Some(Operation::new(it.command.opposite()?, it.key, 0, 0));
    Box::new(random(load, thread).filter_map(reverse))
}

fn rng_of(load: &Load, thread: usize) -> Rng {
    let mut seeds = Rng::with_seed(load.seed);
    (0..thread).fold(seeds.fork(), |_, _| seeds.fork())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(load: &Load, thread: usize) -> Vec<Operation> {
        random(load, thread).take(10_000).collect()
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

    #[test]
    fn threads_take_turns_at_a_fixed_rate() {
        let load = Load { threads: 2, rate: Some(1e6), ..Load::default() };
        let due = |thread| Vec::from_iter(random(&load, thread).take(3).map(|it| it.due_nanos));
        assert_eq!([due(0), due(1)], [[0, 2000, 4000], [1000, 3000, 5000]]);
    }
}
