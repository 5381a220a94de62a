//! How long things take: a histogram for each command, and the spikes of each kind of event.

use std::collections::{BTreeMap, VecDeque};
use std::ops::AddAssign;
use std::time::Duration;

use hdrhistogram::Histogram;

/// As many as Redis keeps.
const MAX_SPIKES: usize = 160;

/// Durations, each right to within a hundredth. It grows with the longest, to some tens of KiB.
#[derive(Clone)]
pub struct Latencies(Box<Histogram<u64>>);

impl Default for Latencies {
    fn default() -> Self {
        Self(Box::new(Histogram::new(2).expect("two digits are within its precision")))
    }
}

impl Latencies {
    pub fn record(&mut self, each: Duration, calls: u32) {
        self.0.record_n(each.as_nanos() as u64, calls.into()).expect("it grows to fit");
    }

    pub fn calls(&self) -> u64 {
        self.0.len()
    }

    pub fn total(&self) -> Duration {
        Duration::from_nanos((self.0.mean() * self.calls() as f64) as u64)
    }

    pub fn percentile(&self, percentile: f64) -> Duration {
        Duration::from_nanos(self.0.value_at_percentile(percentile))
    }

    pub fn calls_within(&self, bound: Duration) -> u64 {
        self.0.count_between(0, bound.as_nanos() as u64)
    }

    /// The calls within each of Redis's doubling bounds, for the bounds that add some.
    pub fn cumulative(&self) -> Vec<(Duration, u64)> {
        let (mut steps, mut counted, mut nanos) = (Vec::new(), 0, 1024);
        while counted < self.calls() {
            let bound = Duration::from_nanos(self.0.highest_equivalent(nanos));
            let calls = self.calls_within(bound);
            steps.extend((calls > counted).then_some((bound, calls)));
            (counted, nanos) = (calls, nanos * 2);
        }
        steps
    }
}

impl AddAssign<&Self> for Latencies {
    fn add_assign(&mut self, other: &Self) {
        self.0.add(&*other.0).expect("it grows to fit");
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LatencyEvent {
    Command,
    /// One that was timed by itself, or all the untimed ones of a group.
    FastCommand,
}

impl LatencyEvent {
    pub fn name(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::FastCommand => "fast-command",
        }
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::Command => {
                "SLOWLOG GET names the commands. Those that walk a large key or the whole keyspace \
                 hold up the other clients of their workers."
            }
            Self::FastCommand => {
                "These take microseconds unless their values are huge. Check that each worker has \
                 a CPU to itself, that no cgroup quota stops the process, and that the host does \
                 not swap."
            }
        }
    }
}

/// What has passed `latency-monitor-threshold`.
#[derive(Default)]
pub struct LatencyMonitor {
    pub events: BTreeMap<LatencyEvent, Spikes>,
}

#[derive(Default)]
pub struct Spikes {
    /// The oldest first, and the worst of each second. There is at least one.
    pub recent: VecDeque<Spike>,
    /// Also of those that are no longer recent.
    pub worst: Duration,
}

#[derive(Clone, Copy)]
pub struct Spike {
    pub unix_seconds: u64,
    pub duration: Duration,
}

impl LatencyMonitor {
    pub fn add(&mut self, event: LatencyEvent, unix_seconds: u64, duration: Duration) {
        let Spikes { recent, worst } = self.events.entry(event).or_default();
        *worst = duration.max(*worst);
        match recent.back_mut().filter(|last| last.unix_seconds == unix_seconds) {
            Some(last) => last.duration = duration.max(last.duration),
            None => recent.push_back(Spike { unix_seconds, duration }),
        }
        if recent.len() > MAX_SPIKES {
            recent.pop_front();
        }
    }

    pub fn named(&self, name: &str) -> Option<&Spikes> {
        self.events.iter().find(|(event, _)| event.name() == name).map(|(_, spikes)| spikes)
    }
}

impl Spikes {
    pub fn latest(&self) -> Spike {
        *self.recent.back().expect("an event is listed from its first spike on")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_double_and_those_that_add_no_call_are_left_out() {
        let mut latencies = Latencies::default();
        for (micros, calls) in [(0, 1), (1, 2), (30, 4), (3_600_000_000, 1)] {
            latencies.record(Duration::from_micros(micros), calls);
        }
        let steps = latencies.cumulative().into_iter().map(|(it, calls)| (it.as_micros(), calls));
        assert_eq!(steps.collect::<Vec<_>>(), [(1, 3), (33, 7), (4_432_406_249, 8)]);
    }

    #[test]
    fn the_worst_spike_of_each_recent_second_is_kept() {
        let mut monitor = LatencyMonitor::default();
        let spikes = (1..=200).flat_map(|second| [(second, 5), (second, 7), (second, 6)]);
        for (second, millis) in [(0, 900)].into_iter().chain(spikes) {
            monitor.add(LatencyEvent::Command, second, Duration::from_millis(millis));
        }
        let spikes = monitor.named("command").unwrap();
        assert_eq!((spikes.recent.len(), spikes.recent[0].unix_seconds), (MAX_SPIKES, 41));
        assert_eq!((spikes.latest().duration.as_millis(), spikes.worst.as_millis()), (7, 900));
    }
}
