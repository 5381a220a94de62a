//! The figures of a run, for people and for programs.

use std::fmt;
use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::Tally;

const QUANTILES: [(&str, f64); 4] = [("p50", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];

/// It displays as a small table.
#[derive(Clone, Debug)]
pub struct Report {
    pub tally: Tally,
    pub elapsed: Duration,
    pub masters: usize,
    /// The CPU time of all threads of all masters. It is missing if INFO does not give it, or if
    /// a master joined during the run.
    pub server_cpu: Option<Duration>,
    /// It is missing if INFO does not give the memory, or if there are no keys.
    pub resident_bytes_per_key: Option<f64>,
}

impl Report {
    pub(crate) fn empty() -> Self {
        Self {
            tally: Tally::new(),
            elapsed: Duration::ZERO,
            masters: 0,
            server_cpu: Some(Duration::ZERO),
            resident_bytes_per_key: None,
        }
    }

    pub(crate) fn followed_by(self, next: Self) -> Self {
        Self {
            tally: self.tally.merge(next.tally),
            elapsed: self.elapsed + next.elapsed,
            server_cpu: self.server_cpu.zip(next.server_cpu).map(|(first, next)| first + next),
            ..next
        }
    }

    pub fn ops_per_second(&self) -> f64 {
        self.tally.operations as f64 / self.elapsed.as_secs_f64()
    }

    pub fn to_json(&self) -> Value {
        let Self { tally, .. } = self;
        let latency: Map<_, _> =
            self.latency_micros().map(|(name, micros)| (name.into(), micros.into())).collect();
        json!({
            "operations": tally.operations,
            "seconds": self.elapsed.as_secs_f64(),
            "masters": self.masters,
            "ops_per_second": self.ops_per_second(),
            "latency_micros": latency,
            "server_cpu_micros_per_op": self.server_cpu.and_then(|cpu| self.micros_per_op(cpu)),
            "client_cpu_micros_per_op": self.micros_per_op(tally.client_cpu),
            "resident_bytes_per_key": self.resident_bytes_per_key,
            "misses": tally.misses,
            "errors": tally.errors,
            "wrong": tally.wrong,
            "redirects": tally.redirects,
        })
    }

    fn latency_micros(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let micros = |quantile| self.tally.latency_nanos.value_at_quantile(quantile) as f64 / 1e3;
        QUANTILES.into_iter().map(move |(name, quantile)| (name, micros(quantile)))
    }

    pub(crate) fn micros_per_op(&self, cpu: Duration) -> Option<f64> {
        let operations = self.tally.operations;
        (operations > 0).then(|| cpu.as_secs_f64() * 1e6 / operations as f64)
    }

    fn describe_cpu(&self, cpu: Duration) -> Option<String> {
        let percent = 100.0 * cpu.div_duration_f64(self.elapsed);
        Some(format!("{:.3} µs per operation, {percent:.0}% of a core", self.micros_per_op(cpu)?))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Tally { operations, misses, errors, wrong, redirects, client_cpu, .. } = self.tally;
        let latency: Vec<_> =
            self.latency_micros().map(|(name, micros)| format!("{name} {micros:.0} µs")).collect();
        let replies =
            format!("{misses} misses, {errors} errors, {wrong} wrong, {redirects} redirects");
        let memory = |bytes| format!("{bytes:.1} resident bytes per key");
        for (label, figure) in [
            ("masters", Some(self.masters.to_string())),
            ("operations", Some(format!("{operations} in {:.2?}", self.elapsed))),
            ("throughput", Some(format!("{:.0} ops/s", self.ops_per_second()))),
            ("latency", Some(latency.join(", "))),
            ("server CPU", self.server_cpu.and_then(|cpu| self.describe_cpu(cpu))),
            ("client CPU", self.describe_cpu(client_cpu)),
            ("memory", self.resident_bytes_per_key.map(memory)),
            ("replies", Some(replies)),
        ] {
            writeln!(f, "{label:<12}{}", figure.as_deref().unwrap_or("not available"))?;
        }
        Ok(())
    }
}
