//! What a comparison has found.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;

use super::scenarios::{Scenario, Suite};
use crate::spread::Spread;
use crate::{Error, Load, Report};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Cpu,
    Throughput,
    ServerBusy,
    LoadBusy,
    P50,
    P99,
    P999,
    ResidentBytes,
    AddedBytes,
    IdleCpu,
    SnapshotMemory,
    LongestStep,
}

pub struct Comparison {
    /// Labelled facts about the machine, the servers and the method.
    pub(super) conditions: Vec<(&'static str, String)>,
    pub(super) outcomes: Vec<Outcome>,
    pub(super) failures: Vec<(&'static Scenario, Error)>,
}

pub struct Outcome {
    pub suite: &'static Suite,
    pub scenario: &'static Scenario,
    pub load: Load,
    /// The first is the baseline of the ratios.
    pub entries: Vec<Entry>,
}

/// One server's figures in one scenario.
pub struct Entry {
    pub server: String,
    pub role: Role,
    /// A sample from each round.
    pub samples: BTreeMap<Metric, Vec<f64>>,
    /// Over all rounds.
    pub latency_nanos: Option<Histogram<u64>>,
}

/// With a position among the suite's variants, or among the peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ours(usize),
    Peer(usize),
    Limit,
}

impl Metric {
    /// Its key in JSON, and its name for people.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Cpu => ("server_cpu_micros_per_op", "CPU µs per operation"),
            Self::Throughput => ("ops_per_second", "Operations per second"),
            Self::ServerBusy => ("server_busy_percent", "Server busy, %"),
            Self::LoadBusy => ("load_busy_percent", "Load busy, %"),
            Self::P50 => ("p50_micros", "p50, µs"),
            Self::P99 => ("p99_micros", "p99, µs"),
            Self::P999 => ("p99.9_micros", "p99.9, µs"),
            Self::ResidentBytes => ("resident_bytes_per_key", "Resident bytes per key"),
            Self::AddedBytes => ("added_bytes_per_key", "Added bytes per key"),
            Self::IdleCpu => ("idle_cpu_percent", "Idle CPU, % of a core"),
            Self::SnapshotMemory => ("snapshot_memory_percent", "Memory added, %"),
            Self::LongestStep => ("longest_step_millis", "Longest step, ms"),
        }
    }

    pub fn label(self) -> &'static str {
        self.names().1
    }
}

impl Comparison {
    /// Fails if any scenario could not be measured.
    pub fn check(&self) -> Result<(), Error> {
        let names = Vec::from_iter(self.failures.iter().map(|(scenario, _)| scenario.name));
        if names.is_empty() { Ok(()) } else { Err(Error::Unmeasured(names.join(", "))) }
    }
}

impl Outcome {
    pub fn title(&self) -> String {
        let title = self.scenario.title;
        self.load.rate.map_or(title.to_owned(), |rate| format!("{title} ({:.0}k/s)", rate / 1e3))
    }

    pub fn has(&self, metric: Metric) -> bool {
        self.entries[0].samples.contains_key(&metric)
    }

    /// The entry's figure over the baseline's, round by round. The baseline itself has none.
    pub fn ratio(&self, entry: &Entry, metric: Metric) -> Option<Spread> {
        let baseline = self.entries.first().filter(|first| first.role != entry.role)?;
        let pairs = entry.samples.get(&metric)?.iter().zip(baseline.samples.get(&metric)?);
        Spread::of(pairs.map(|(theirs, ours)| theirs / ours))
    }
}

impl Entry {
    pub fn new(server: &str, role: Role) -> Self {
        Self { server: server.to_owned(), role, samples: BTreeMap::new(), latency_nanos: None }
    }

    pub fn record(&mut self, metric: Metric, sample: f64) {
        self.samples.entry(metric).or_default().push(sample);
    }

    pub fn record_run(&mut self, report: &Report) {
        let Report { tally, elapsed, server_cpu, .. } = report;
        let micros = |quantile| tally.latency_nanos.value_at_quantile(quantile) as f64 / 1e3;
        for (metric, sample) in [
            (Metric::Cpu, server_cpu.and_then(|cpu| report.micros_per_op(cpu))),
            (Metric::Throughput, Some(report.ops_per_second())),
            (Metric::ServerBusy, server_cpu.map(|cpu| 100.0 * cpu.div_duration_f64(*elapsed))),
            (Metric::LoadBusy, Some(100.0 * tally.client_cpu.div_duration_f64(*elapsed))),
            (Metric::P50, Some(micros(0.5))),
            (Metric::P99, Some(micros(0.99))),
            (Metric::P999, Some(micros(0.999))),
        ] {
            // A gap keeps its place, so that the rounds stay paired.
            self.record(metric, sample.unwrap_or(f64::NAN));
        }
        match &mut self.latency_nanos {
            Some(all) => *all += &tally.latency_nanos,
            none => *none = Some(tally.latency_nanos.clone()),
        }
    }

    pub fn spread(&self, metric: Metric) -> Option<Spread> {
        Spread::of(self.samples.get(&metric)?.iter().copied())
    }
}
