//! The figures of the migrations, for people and for programs.

use std::fmt;
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::counter::Refusals;
use crate::Error;
use crate::spread::{Figure, Spread, markdown_table};

/// It displays as a table, with a column for each server.
pub struct Migrations {
    pub(super) keys: usize,
    pub(super) servers: Vec<(String, Vec<Migration>)>,
}

pub(super) struct Migration {
    /// From sending MIGRATESLOTS until the source reports success.
    pub time: Duration,
    pub longest_pause: Duration,
    /// What the host's scheduler alone does to the writer.
    pub longest_pause_before: Duration,
    pub increments: u64,
    pub refusals: Refusals,
    pub lost_keys: u64,
    pub lost_increments: u64,
    pub repeated_increments: u64,
}

/// Its name in JSON, its label, and its value.
type Metric = (&'static str, &'static str, fn(&Migration) -> f64);

const METRICS: [Metric; 9] = [
    ("seconds", "Time to finish, s", |it| it.time.as_secs_f64()),
    ("longest_pause_millis", "Longest write pause, ms", |it| millis(it.longest_pause)),
    ("longest_pause_before_millis", "The same beforehand, ms", |it| {
        millis(it.longest_pause_before)
    }),
    ("increments", "Acknowledged increments", |it| it.increments as f64),
    ("ask", "ASK replies", |it| it.refusals.ask as f64),
    ("try_again", "TRYAGAIN replies", |it| it.refusals.try_again as f64),
    ("lost_keys", "Keys lost", |it| it.lost_keys as f64),
    ("lost_increments", "Increments lost", |it| it.lost_increments as f64),
    ("repeated_increments", "Increments repeated", |it| it.repeated_increments as f64),
];

impl Migrations {
    /// Fails if any server's data differs from what it acknowledged.
    pub fn check(&self) -> Result<(), Error> {
        let errs = |it: &Migration| it.lost_keys + it.lost_increments + it.repeated_increments > 0;
        match self.servers.iter().find(|(_, rounds)| rounds.iter().any(errs)) {
            Some((name, _)) => Err(Error::UnfaithfulMigration(name.clone())),
            None => Ok(()),
        }
    }

    pub fn to_json(&self) -> Value {
        let servers = self.servers.iter().map(|(name, rounds)| {
            let figures = METRICS.iter().filter_map(|&(key, _, value)| {
                let mut figure = Spread::of(rounds.iter().map(value))?.to_json();
                figure["rounds"] = rounds.iter().map(value).collect();
                Some((key.to_owned(), figure))
            });
            json!({
                "name": name,
                "figures": Map::from_iter(figures),
                "time_ratio": self.time_ratio(rounds).map(Spread::to_json),
            })
        });
        json!({ "keys": self.keys, "servers": Vec::from_iter(servers) })
    }

    /// A server's time over the first server's, taken within each round.
    fn time_ratio(&self, rounds: &[Migration]) -> Option<Spread> {
        let pairs = rounds.iter().zip(&self.servers.first()?.1);
        Spread::of(pairs.map(|(round, first)| round.time.div_duration_f64(first.time)))
    }

    fn row(&self, label: &str, spread: impl Fn(&[Migration]) -> Option<Spread>) -> Vec<String> {
        let cells = self.servers.iter().map(|(_, rounds)| spread(rounds));
        let cells = cells.map(|cell| cell.map(|it| it.to_string()).unwrap_or_default());
        [label.to_owned()].into_iter().chain(cells).collect()
    }
}

impl fmt::Display for Migrations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.servers.iter().map(|(name, _)| name.clone());
        let mut rows = vec![Vec::from_iter([String::new()].into_iter().chain(names))];
        for (_, label, value) in METRICS {
            rows.push(self.row(label, |rounds| Spread::of(rounds.iter().map(value))));
        }
        rows.insert(2, self.row("Ratio to the first", |rounds| self.time_ratio(rounds)));
        let keys = Figure(self.keys as f64);
        write!(f, "Median (min–max), for {keys} keys.\n\n{}", markdown_table(&rows))
    }
}

fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}
