//! Which thread runs on which CPU.

use std::fmt;
use std::num::NonZeroUsize;

use crate::layout::{CPUS_TO_SPARE_ONE, describe};
use crate::{Cpus, Pin};

/// Where a node's threads run. It displays as one line for the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// One for each worker. Never empty.
    pub workers: Vec<Pin>,
    pub bus: Pin,
}

impl Placement {
    /// With no count of `workers` the node takes the host for itself and pins a worker to each
    /// CPU. With a count nothing is pinned, so that several nodes can share the host.
    pub fn plan(cpus: &Cpus, workers: Option<NonZeroUsize>) -> Self {
        if let Some(count) = workers {
            return Self { workers: vec![Pin::Unpinned; count.get()], bus: Pin::Unpinned };
        }
        let mut workers: Vec<_> = cpus.usable().iter().copied().map(Pin::Cpu).collect();
        // The bus takes the first CPU, which tends to get the most interrupts and housekeeping.
        let spare = workers.len() >= CPUS_TO_SPARE_ONE;
        let bus = if spare { workers.remove(0) } else { Pin::Unpinned };
        Self { workers, bus }
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.workers.len();
        let noun = if count == 1 { "worker" } else { "workers" };
        write!(f, "{count} {noun} {}, bus {}", describe(self.workers.clone()), describe([self.bus]))
    }
}

#[cfg(test)]
mod tests {
    use super::Pin::{Cpu, Unpinned};
    use super::*;

    fn plan(allowed: &[usize], quota: usize, workers: Option<usize>) -> Placement {
        let count = |count| NonZeroUsize::new(count).unwrap();
        Placement::plan(&Cpus::new(allowed.iter().copied(), count(quota)), workers.map(count))
    }

    #[test]
    fn by_default_each_cpu_within_the_quota_gets_one_thread() {
        let cases: [(&[usize], usize, &[Pin], Pin); _] = [
            (&[5], 1, &[Cpu(5)], Unpinned),
            (&[0, 1], 64, &[Cpu(0), Cpu(1)], Unpinned),
            (&[0, 1, 2], 3, &[Cpu(0), Cpu(1), Cpu(2)], Unpinned),
            (&[0, 1, 2, 3], 4, &[Cpu(1), Cpu(2), Cpu(3)], Cpu(0)),
            (&[0, 1, 2, 3], 2, &[Cpu(0), Cpu(1)], Unpinned),
            (&[2, 4, 6, 8, 10], 4, &[Cpu(4), Cpu(6), Cpu(8)], Cpu(2)),
        ];
        for (allowed, quota, workers, bus) in cases {
            let expected = Placement { workers: workers.to_vec(), bus };
            assert_eq!(plan(allowed, quota, None), expected, "{quota} of {allowed:?}");
        }
    }

    #[test]
    fn an_explicit_count_pins_nothing() {
        for count in [1, 4, 9] {
            let expected = Placement { workers: vec![Unpinned; count], bus: Unpinned };
            assert_eq!(plan(&[0, 1, 2, 3], 4, Some(count)), expected);
        }
    }

    #[test]
    fn the_log_line_joins_runs_of_cpus() {
        for (placement, line) in [
            (plan(&[3], 1, None), "1 worker on CPU 3, bus unpinned"),
            (plan(&[0, 1, 2, 3, 6, 8, 9], 7, None), "6 workers on CPUs 1-3,6,8-9, bus on CPU 0"),
            (plan(&[0, 1], 2, Some(4)), "4 workers unpinned, bus unpinned"),
        ] {
            assert_eq!(placement.to_string(), line);
        }
    }
}
