//! The figures as rows of cells.

use self::Column::{Median, MedianRatio, Ratio, WithSpread};
use crate::compare::figures::Metric::{self, *};
use crate::compare::figures::{Entry, Outcome};
use crate::spread::Figure;

#[derive(Clone, Copy)]
enum Column {
    WithSpread(Metric),
    Median(Metric),
    Ratio(Metric),
    MedianRatio(Metric, &'static str),
}

/// A scenario appears in each table of which it has the first figure.
#[rustfmt::skip]
const TABLES: &[(Metric, &[Column])] = &[
    (Cpu, &[Ratio(Cpu), WithSpread(Throughput), Median(ServerBusy), Median(LoadBusy)]),
    (P50, &[WithSpread(P99), WithSpread(P999), MedianRatio(P50, "p50 ratio"), MedianRatio(P99, "p99 ratio")]),
    (ResidentBytes, &[Ratio(ResidentBytes)]),
    (AddedBytes, &[Ratio(AddedBytes)]),
    (IdleCpu, &[]),
    (SnapshotMemory, &[]),
    (LongestStep, &[]),
];

/// Each table starts with its header. Only a scenario's first row names it.
pub fn all(outcomes: &[Outcome]) -> impl Iterator<Item = Vec<Vec<String>>> {
    TABLES.iter().filter_map(|&(first, others)| {
        let columns = [&[WithSpread(first)], others].concat();
        let header = ["Scenario", "Server"].into_iter().chain(columns.iter().map(|it| it.header()));
        let mut rows = vec![Vec::from_iter(header.map(str::to_owned))];
        for outcome in outcomes.iter().filter(|outcome| outcome.has(first)) {
            let mut title = Some(outcome.title());
            for entry in &outcome.entries {
                let names = [title.take().unwrap_or_default(), entry.server.clone()];
                let cells = columns.iter().map(|it| it.cell(outcome, entry).unwrap_or_default());
                rows.push(names.into_iter().chain(cells).collect());
            }
        }
        (rows.len() > 1).then_some(rows)
    })
}

impl Column {
    fn header(self) -> &'static str {
        match self {
            WithSpread(metric) | Median(metric) => metric.label(),
            Ratio(_) => "Ratio to the first",
            MedianRatio(_, header) => header,
        }
    }

    fn cell(self, outcome: &Outcome, entry: &Entry) -> Option<String> {
        Some(match self {
            WithSpread(metric) => entry.spread(metric)?.to_string(),
            Median(metric) => format!("{:.0}", entry.spread(metric)?.median),
            Ratio(metric) => outcome.ratio(entry, metric)?.to_string(),
            MedianRatio(metric, _) => Figure(outcome.ratio(entry, metric)?.median).to_string(),
        })
    }
}
