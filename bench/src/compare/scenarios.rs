//! Every scenario, as data. Those of one suite share its servers and what they hold.

use super::figures::Metric::{self, Cpu, P50, P99};
use crate::Command::{
    self, Evalsha, Get, Hget, Hset, Incr, Lpop, Lpush, Mget, Pfadd, Sadd, SaddInt, Set, Xadd, Zadd,
};
use crate::{Load, Mix};

/// Derives a load from the one that the command line describes.
pub type Shape = fn(Load) -> Load;

pub struct Suite {
    pub name: &'static str,
    pub title: &'static str,
    pub about: &'static str,
    pub(super) ours: &'static [Variant],
    pub(super) rivals: Rivals,
    pub(super) condition: Condition,
    pub scenarios: &'static [Scenario],
}

pub struct Scenario {
    pub name: &'static str,
    pub title: &'static str,
    pub(super) measure: Measure,
    pub(super) shape: Shape,
}

/// One way of running Slotwise.
pub struct Variant {
    pub label: Option<&'static str>,
    pub workers: Option<usize>,
    pub shape: Shape,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rivals {
    None,
    Peers,
    PeersAndLimit,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Plain,
    /// Each scenario gets servers of its own.
    Fresh,
    Replicated,
    /// The servers have room for a small part of the keys.
    Evicting,
    /// The servers run on two CPUs, even if one of them is the load's.
    TwoCpus,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    /// A closed loop, with the figure that matters most.
    Speed(Metric),
    /// A fixed rate: this share of the first peer's peak.
    Paced(f64, Metric),
    ResidentMemory,
    AddedMemory,
    IdleCpu,
    Snapshot,
    /// The costliest step of the fill.
    Growth,
}

const AS_GIVEN: Variant = Variant { label: None, workers: None, shape: |load| load };
const TWO_WORKERS: Variant = Variant { label: Some("2 workers"), workers: Some(2), ..AS_GIVEN };

#[rustfmt::skip]
pub const SUITES: &[Suite] = &[
    Suite {
        name: "strings", title: "Strings",
        about: "Uniformly random keys. The limit is a server that stores nothing.",
        ours: &[AS_GIVEN], rivals: Rivals::PeersAndLimit, condition: Condition::Plain,
        scenarios: &[
            speed("get", "GET, no pipeline", |it| only(Get, 1, it)),
            speed("set", "SET, no pipeline", |it| only(Set, 1, it)),
            speed("get-16", "GET, pipeline 16", |it| only(Get, 16, it)),
            speed("set-16", "SET, pipeline 16", |it| only(Set, 16, it)),
            row("resident", "Memory, loaded", Measure::ResidentMemory, |it| it),
            row("idle", "Idle, loaded", Measure::IdleCpu, |it| it),
            row("fixed-rate", "GET at 70% of peak", Measure::Paced(0.7, P99), |it| only(Get, 1, it)),
            row("snapshot", "BGSAVE under overwrites", Measure::Snapshot, |it| only(Set, 16, it)),
            // Last, since so many connections leave memory and work behind.
            speed("connections", "GET, 5,000 connections", |it| Load { connections: 5000, ..only(Get, 1, it) }),
        ],
    },
    Suite {
        name: "values", title: "Large values and many keys at once",
        about: "No pipeline. An MGET's keys share one of 10,000 hash tags.",
        ours: &[AS_GIVEN], rivals: Rivals::PeersAndLimit, condition: Condition::Plain,
        scenarios: &[
            speed("get-1k", "GET, 1 KB values", |it| large(Get, 1, it)),
            speed("set-1k", "SET, 1 KB values", |it| large(Set, 1, it)),
            speed("get-64k", "GET, 64 KB values", |it| large(Get, 64, it)),
            speed("set-64k", "SET, 64 KB values", |it| large(Set, 64, it)),
            speed("mget", "MGET of 10 keys", |it| Load { hash_tags: Some(10_000), ..only(Mget, 1, it) }),
        ],
    },
    Suite {
        name: "commands", title: "Other commands",
        about: "Pipeline 16, on a fortieth as many keys. Collections have 16 members and keep them.",
        ours: &[AS_GIVEN], rivals: Rivals::Peers, condition: Condition::Plain,
        scenarios: &[
            speed("incr", "INCR", |it| typed(Incr, it)),
            speed("hset", "HSET", |it| typed(Hset, it)),
            speed("hget", "HGET", |it| typed(Hget, it)),
            speed("lpush", "LPUSH", |it| typed(Lpush, it)),
            speed("lpop", "LPOP", |it| typed(Lpop, it)),
            speed("sadd", "SADD", |it| typed(Sadd, it)),
            speed("zadd", "ZADD", |it| typed(Zadd, it)),
            speed("evalsha", "EVALSHA of one GET", |it| typed(Evalsha, it)),
        ],
    },
    Suite {
        name: "replication", title: "With a replica",
        about: "The replica runs on the load's CPUs. CPU time is the master's.",
        ours: &[AS_GIVEN], rivals: Rivals::Peers, condition: Condition::Replicated,
        scenarios: &[speed("replica", "SET, pipeline 16, replicated", |it| only(Set, 16, it))],
    },
    Suite {
        name: "eviction", title: "While evicting",
        about: "Under allkeys-lru, nearly every write is of a new key and pushes another out.",
        ours: &[AS_GIVEN], rivals: Rivals::Peers, condition: Condition::Evicting,
        scenarios: &[speed("evicting", "SET, pipeline 16, evicting", |it| times(50, only(Set, 16, it)))],
    },
    Suite {
        name: "round-trip", title: "One connection",
        about: "Every server has two CPUs, and half of Slotwise's requests cross workers.",
        ours: &[TWO_WORKERS], rivals: Rivals::Peers, condition: Condition::TwoCpus,
        scenarios: &[row("one-connection", "GET, one connection", Measure::Speed(P50), |it| {
            Load { threads: 1, connections: 1, ..part(20, only(Get, 1, it)) }
        })],
    },
    Suite {
        name: "workers", title: "Two workers against one",
        about: "What it costs to hand commands to another worker.",
        ours: &[Variant { label: Some("1 worker"), workers: Some(1), ..AS_GIVEN }, TWO_WORKERS],
        rivals: Rivals::None, condition: Condition::TwoCpus,
        scenarios: &[
            speed("workers-get", "GET, pipeline 16, by workers", |it| only(Get, 16, it)),
            speed("workers-set", "SET, pipeline 16, by workers", |it| only(Set, 16, it)),
        ],
    },
    Suite {
        name: "scale", title: "Ten times the keys",
        about: "The longest step is the most CPU time that any 128 SETs of the fill took.",
        ours: &[
            AS_GIVEN,
            Variant { label: Some("10× keys"), shape: |it| times(10, it), ..AS_GIVEN },
            Variant { label: Some("10×, one tag"), shape: |it| Load { hash_tags: Some(1), ..times(10, it) }, ..AS_GIVEN },
        ],
        rivals: Rivals::None, condition: Condition::Plain,
        scenarios: &[
            row("growth", "Growing from empty", Measure::Growth, |it| it),
            speed("scale-get", "GET, pipeline 16, by keys", |it| only(Get, 16, it)),
        ],
    },
    Suite {
        name: "memory", title: "Memory by type",
        about: "How much a fresh server's resident memory grows, divided by its keys.",
        ours: &[AS_GIVEN], rivals: Rivals::Peers, condition: Condition::Fresh,
        scenarios: &[
            memory("string-small", "Strings", |it| part(2, it)),
            memory("string-large", "Strings of 1 KB", |it| Load { value_bytes: 1024, ..part(20, it) }),
            memory("hash-small", "Hashes of 16", |it| sized(Hset, 16, it)),
            memory("hash-large", "Hashes of 5,000", |it| sized(Hset, 5000, it)),
            memory("list-small", "Lists of 16", |it| sized(Lpush, 16, it)),
            memory("list-large", "Lists of 5,000", |it| sized(Lpush, 5000, it)),
            memory("intset-small", "Sets of 16 integers", |it| sized(SaddInt, 16, times(2, it))),
            memory("intset-large", "Sets of 5,000 integers", |it| sized(SaddInt, 5000, it)),
            memory("set-small", "Sets of 16 strings", |it| sized(Sadd, 16, it)),
            memory("set-large", "Sets of 5,000 strings", |it| sized(Sadd, 5000, it)),
            memory("zset-small", "Sorted sets of 16", |it| sized(Zadd, 16, it)),
            memory("zset-large", "Sorted sets of 5,000", |it| sized(Zadd, 5000, it)),
            memory("stream-small", "Streams of 16", |it| sized(Xadd, 16, it)),
            memory("stream-large", "Streams of 5,000", |it| sized(Xadd, 5000, it)),
            memory("hll-small", "HyperLogLogs of 16", |it| sized(Pfadd, 16, times(2, it))),
            memory("hll-large", "HyperLogLogs of 2,500", |it| sized(Pfadd, 2500, times(2, it))),
        ],
    },
];

const fn row(name: &'static str, title: &'static str, measure: Measure, shape: Shape) -> Scenario {
    Scenario { name, title, measure, shape }
}

const fn speed(name: &'static str, title: &'static str, shape: Shape) -> Scenario {
    row(name, title, Measure::Speed(Cpu), shape)
}

const fn memory(name: &'static str, title: &'static str, shape: Shape) -> Scenario {
    row(name, title, Measure::AddedMemory, shape)
}

fn only(command: Command, pipeline: usize, load: Load) -> Load {
    Load { mix: Some(Mix::only(command)), pipeline, ..load }
}

fn typed(command: Command, load: Load) -> Load {
    part(40, only(command, 16, load))
}

/// Each size has keys of its own length, so that one server holds them all.
fn large(command: Command, kib: usize, load: Load) -> Load {
    let key_bytes = load.key_bytes + 1 + kib.to_string().len();
    Load { key_bytes, value_bytes: kib << 10, ..part(10 * kib as u64, only(command, 1, load)) }
}

/// Collections that together have half as many members as the load has keys.
fn sized(command: Command, members: u32, load: Load) -> Load {
    Load { members, ..part(2 * u64::from(members), only(command, 1, load)) }
}

fn part(divisor: u64, load: Load) -> Load {
    Load { keys: load.keys.div_ceil(divisor), ..load }
}

fn times(factor: u64, load: Load) -> Load {
    Load { keys: load.keys.saturating_mul(factor), ..load }
}

impl Measure {
    pub fn headline(self) -> Metric {
        match self {
            Self::Speed(metric) | Self::Paced(_, metric) => metric,
            Self::ResidentMemory => Metric::ResidentBytes,
            Self::AddedMemory => Metric::AddedBytes,
            Self::IdleCpu => Metric::IdleCpu,
            Self::Snapshot => Metric::SnapshotMemory,
            Self::Growth => Metric::LongestStep,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn names_are_unique_and_loads_are_valid() {
        let mut names = HashSet::from(["all"]);
        for suite in SUITES {
            assert!(names.insert(suite.name), "{}", suite.name);
            for scenario in suite.scenarios {
                assert!(names.insert(scenario.name), "{}", scenario.name);
                for (variant, keys) in suite.ours.iter().flat_map(|it| [(it, 1), (it, 3_000_000)]) {
                    let load = (variant.shape)((scenario.shape)(Load { keys, ..Load::default() }));
                    assert_eq!(load.check(), Ok(()), "{}", scenario.name);
                }
            }
        }
    }
}
