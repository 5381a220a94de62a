//! What a worker counts. INFO adds the workers up, so no counter is shared.

use std::collections::{BTreeMap, HashMap};
use std::ops::AddAssign;
use std::ptr;
use std::time::{Duration, Instant};

use slotwise_commands::Spec;

use super::Worker;

const MAX_CODES: usize = 128;
const MAX_CODE_BYTES: usize = 32;

#[derive(Clone, Default)]
pub struct Stats {
    pub connections_accepted: u64,
    pub connections_rejected: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub query_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub commands_per_second: u64,
    /// In CPU time.
    pub longest_snapshot_step: Duration,
    /// By the code that they start with.
    pub errors: BTreeMap<String, u64>,
    /// By the address of the command's spec.
    commands: HashMap<usize, (&'static str, CommandStats), ahash::RandomState>,
    /// Runs of one command, since the clock was last read.
    untimed: Vec<(&'static Spec, u32)>,
    /// The time of the calls that were timed by themselves meanwhile.
    accounted: Duration,
    last_sample: Option<(Instant, u64)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub time: Duration,
    pub rejected: u64,
    pub failed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ran,
    Rejected,
}

impl Stats {
    /// A call whose time is known only as a share of its group's.
    #[inline]
    pub fn note_untimed(&mut self, spec: &'static Spec) {
        match self.untimed.last_mut() {
            Some((last, calls)) if ptr::eq(*last, spec) => *calls += 1,
            _ => self.untimed.push((spec, 1)),
        }
    }

    pub fn note_timed(&mut self, spec: &'static Spec, time: Duration) {
        self.accounted += time;
        let stats = self.of(spec);
        stats.calls += 1;
        stats.time += time;
    }

    #[inline]
    pub fn note_outcome(&mut self, spec: &'static Spec, verdict: Verdict, reply: &[u8]) {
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

    /// Divides `time` evenly among the untimed calls since the last time.
    fn share_out(&mut self, time: Duration) {
        let all_calls: u32 = self.untimed.iter().map(|(_, calls)| calls).sum();
        let each = time / all_calls.max(1);
        while let Some((spec, calls)) = self.untimed.pop() {
            let stats = self.of(spec);
            stats.calls += u64::from(calls);
            stats.time += each * calls;
        }
    }

    pub fn sample_rate(&mut self, now: Instant) {
        let calls = self.commands_processed();
        if let Some((then, earlier_calls)) = self.last_sample.replace((now, calls)) {
            let rate = (calls - earlier_calls) as f64 / (now - then).as_secs_f64();
            self.commands_per_second = rate.round() as u64;
        }
    }

    pub fn commands_processed(&self) -> u64 {
        self.commands.values().map(|(_, stats)| stats.calls).sum()
    }

    pub fn commands(&self) -> BTreeMap<&'static str, CommandStats> {
        self.commands.values().copied().collect()
    }

    fn of(&mut self, spec: &'static Spec) -> &mut CommandStats {
        let entry = self.commands.entry(ptr::from_ref(spec).addr());
        &mut entry.or_insert((spec.name, CommandStats::default())).1
    }
}

impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        self.connections_accepted += other.connections_accepted;
        self.connections_rejected += other.connections_rejected;
        self.input_bytes += other.input_bytes;
        self.output_bytes += other.output_bytes;
        self.query_limit_disconnections += other.query_limit_disconnections;
        self.output_limit_disconnections += other.output_limit_disconnections;
        self.commands_per_second += other.commands_per_second;
        self.longest_snapshot_step = self.longest_snapshot_step.max(other.longest_snapshot_step);
        for (code, count) in other.errors {
            *self.errors.entry(code).or_default() += count;
        }
        for (address, (name, theirs)) in other.commands {
            let (_, ours) = self.commands.entry(address).or_insert((name, CommandStats::default()));
            ours.calls += theirs.calls;
            ours.time += theirs.time;
            ours.rejected += theirs.rejected;
            ours.failed += theirs.failed;
        }
    }
}

impl Worker {
    /// Charges the time that `work` takes to the commands that it runs.
    #[inline(always)]
    pub(super) fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let started = Instant::now();
        self.stats.accounted = Duration::ZERO;
        let result = work(self);
        self.stats.share_out(started.elapsed().saturating_sub(self.stats.accounted));
        result
    }
}
