//! What a worker counts. Readers add the workers up, so no counter is shared.

use std::collections::{BTreeMap, HashMap};
use std::ops::AddAssign;
use std::time::{Duration, Instant};
use std::{mem, ptr};

use slotwise_commands::Spec;
use slotwise_protocol::Slot;

use super::Latencies;

const MAX_CODES: usize = 128;
const MAX_CODE_BYTES: usize = 32;

#[derive(Default)]
pub struct Stats {
    pub connections_accepted: u64,
    pub connections_rejected: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub query_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub evicted_clients: u64,
    pub per_second: Traffic,
    /// In CPU time.
    pub longest_snapshot_step: Duration,
    /// By the code that they start with.
    pub errors: BTreeMap<String, u64>,
    pub slots: HashMap<Slot, SlotLoad, ahash::RandomState>,
    /// `latency-tracking`.
    pub tracks_latency: bool,
    /// By the address of the command's spec.
    commands: HashMap<usize, (&'static str, CommandStats), ahash::RandomState>,
    /// Since the clock was last read: the run that is going on, and those before it.
    run: Run,
    earlier_runs: Vec<Run>,
    /// The time of the calls that were timed by themselves meanwhile.
    accounted: Duration,
    latest_reply_bytes: usize,
    last_sample: Option<(Instant, Traffic)>,
}

#[derive(Clone, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub time: Duration,
    pub rejected: u64,
    pub failed: u64,
    pub latencies: Option<Latencies>,
}

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub commands: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub struct SlotLoad {
    pub time: Duration,
    pub input_bytes: usize,
    pub output_bytes: usize,
}

/// Untimed calls of one command in a row.
#[derive(Clone, Copy, Default)]
struct Run {
    spec: Option<&'static Spec>,
    calls: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ran,
    Rejected,
}

/// How much a reader wants. The histograms are by far the most to copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Counters,
    Latencies,
}

impl Stats {
    /// A call whose time is known only as a share of its group's.
    #[inline]
    pub fn note_untimed(&mut self, spec: &'static Spec) {
        if self.run.is_of(spec) {
            self.run.calls += 1;
        } else {
            self.earlier_runs.push(mem::replace(&mut self.run, Run { spec: Some(spec), calls: 1 }));
        }
    }

    pub fn note_timed(&mut self, spec: &'static Spec, time: Duration) {
        self.accounted += time;
        self.count(spec, 1, time);
    }

    #[inline]
    pub fn note_outcome(&mut self, spec: &'static Spec, verdict: Verdict, reply: &[u8]) {
        self.latest_reply_bytes = reply.len();
        if self.note_reply(reply) {
            let stats = self.of(spec);
            *if verdict == Verdict::Ran { &mut stats.failed } else { &mut stats.rejected } += 1;
        }
    }

    /// Returns whether the reply is an error.
    #[inline]
    pub fn note_reply(&mut self, reply: &[u8]) -> bool {
        reply.strip_prefix(b"-").inspect(|message| self.note_error(message)).is_some()
    }

    pub fn note_failure(&mut self, spec: &'static Spec) {
        self.of(spec).failed += 1;
    }

    #[cold]
    pub fn note_error(&mut self, message: &[u8]) {
        let code = message.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let code: String = code.take(MAX_CODE_BYTES).map(|&byte| char::from(byte)).collect();
        // A script can make up any number of codes.
        let has_place = self.errors.len() < MAX_CODES || self.errors.contains_key(&code);
        let code = if has_place && !code.is_empty() { code } else { "ERR".into() };
        *self.errors.entry(code).or_default() += 1;
    }

    #[inline]
    pub fn begin_group(&mut self) {
        self.accounted = Duration::ZERO;
    }

    /// The part of a group's time that no call was timed for by itself.
    #[inline]
    pub fn unaccounted(&self, group_time: Duration) -> Duration {
        group_time.saturating_sub(self.accounted)
    }

    /// Divides `time` evenly among the untimed calls since the last time.
    pub fn share_out(&mut self, time: Duration) {
        let runs = self.earlier_runs.iter().chain([&self.run]);
        let each = time / runs.map(|run| run.calls).sum::<u32>().max(1);
        let mut next = Some(mem::take(&mut self.run));
        while let Some(Run { spec, mut calls }) = next {
            if let Some(spec) = spec {
                // However commands alternate, each is looked up and recorded once for its group.
                self.earlier_runs.retain(|run| {
                    calls += if run.is_of(spec) { run.calls } else { 0 };
                    !run.is_of(spec)
                });
                self.count(spec, calls, each);
            }
            next = self.earlier_runs.pop();
        }
    }

    pub fn sample_rate(&mut self, now: Instant) {
        let Self { input_bytes, output_bytes, .. } = *self;
        let total = Traffic { commands: self.commands_processed(), input_bytes, output_bytes };
        let Some((then, earlier)) = self.last_sample.replace((now, total)) else { return };
        let rate = |count: u64| (count as f64 / (now - then).as_secs_f64()).round() as u64;
        self.per_second = Traffic {
            commands: rate(total.commands - earlier.commands),
            input_bytes: rate(input_bytes - earlier.input_bytes),
            output_bytes: rate(output_bytes - earlier.output_bytes),
        };
    }

    pub fn latest_reply_bytes(&self) -> usize {
        self.latest_reply_bytes
    }

    pub fn commands_processed(&self) -> u64 {
        self.commands.values().map(|(_, stats)| stats.calls).sum()
    }

    pub fn commands(&self) -> BTreeMap<&'static str, &CommandStats> {
        self.commands.values().map(|(name, stats)| (*name, stats)).collect()
    }

    /// The commands that have been called while `latency-tracking` was on, by name.
    pub fn latencies(&self) -> impl Iterator<Item = (&'static str, &Latencies)> {
        let commands = self.commands().into_iter();
        commands.filter_map(|(name, stats)| Some((name, stats.latencies.as_ref()?)))
    }

    /// For a reader on another thread. It leaves out the slots.
    pub fn copy(&self, detail: Detail) -> Self {
        let commands = self.commands.iter().map(|(&address, (name, stats))| {
            let latencies = stats.latencies.as_ref().filter(|_| detail == Detail::Latencies);
            (address, (*name, CommandStats { latencies: latencies.cloned(), ..*stats }))
        });
        Self {
            errors: self.errors.clone(),
            slots: HashMap::default(),
            commands: commands.collect(),
            earlier_runs: Vec::new(),
            ..*self
        }
    }

    fn count(&mut self, spec: &'static Spec, calls: u32, each: Duration) {
        let (tracks_latency, stats) = (self.tracks_latency, self.of(spec));
        stats.calls += u64::from(calls);
        stats.time += each * calls;
        if tracks_latency {
            stats.latencies.get_or_insert_default().record(each, calls);
        }
    }

    fn of(&mut self, spec: &'static Spec) -> &mut CommandStats {
        let entry = self.commands.entry(ptr::from_ref(spec).addr());
        &mut entry.or_insert_with(|| (spec.name, CommandStats::default())).1
    }
}

impl Run {
    #[inline]
    fn is_of(&self, spec: &Spec) -> bool {
        ptr::eq(self.spec.map_or(ptr::null(), ptr::from_ref), spec)
    }
}

impl AddAssign<&Self> for Stats {
    fn add_assign(&mut self, other: &Self) {
        self.connections_accepted += other.connections_accepted;
        self.connections_rejected += other.connections_rejected;
        self.input_bytes += other.input_bytes;
        self.output_bytes += other.output_bytes;
        self.query_limit_disconnections += other.query_limit_disconnections;
        self.output_limit_disconnections += other.output_limit_disconnections;
        self.evicted_clients += other.evicted_clients;
        self.per_second.commands += other.per_second.commands;
        self.per_second.input_bytes += other.per_second.input_bytes;
        self.per_second.output_bytes += other.per_second.output_bytes;
        self.longest_snapshot_step = self.longest_snapshot_step.max(other.longest_snapshot_step);
        for (code, count) in &other.errors {
            *self.errors.entry(code.clone()).or_default() += count;
        }
        for (&address, (name, theirs)) in &other.commands {
            let (_, ours) = self.commands.entry(address).or_insert((name, CommandStats::default()));
            ours.calls += theirs.calls;
            ours.time += theirs.time;
            ours.rejected += theirs.rejected;
            ours.failed += theirs.failed;
            if let Some(latencies) = &theirs.latencies {
                *ours.latencies.get_or_insert_default() += latencies;
            }
        }
    }
}

impl AddAssign for SlotLoad {
    fn add_assign(&mut self, other: Self) {
        self.time += other.time;
        self.input_bytes += other.input_bytes;
        self.output_bytes += other.output_bytes;
    }
}

#[cfg(test)]
mod tests {
    use slotwise_commands::CommandTable;

    use super::*;

    #[test]
    fn alternating_commands_share_their_group_by_their_counts() {
        let mut stats = Stats { tracks_latency: true, ..Stats::default() };
        for name in ["get", "set", "get", "get", "set", "get"] {
            stats.note_untimed(CommandTable::global().find(name.as_bytes()).unwrap());
        }
        stats.share_out(Duration::from_nanos(600));
        stats.share_out(Duration::from_secs(1));
        for (name, calls) in [("get", 4), ("set", 2)] {
            let command = stats.commands()[name];
            assert_eq!((command.calls, command.time), (calls, Duration::from_nanos(100 * calls)));
            let latencies = command.latencies.as_ref().unwrap();
            assert_eq!((latencies.calls(), latencies.percentile(100.0).as_nanos()), (calls, 100));
        }
    }
}
