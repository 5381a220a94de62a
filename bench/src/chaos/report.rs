//! What happened in a run, for people and for programs.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};
use std::{fmt, fs, io};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::FaultKind;
use super::ledger::Counts;
use crate::Error;
use crate::spread::{Figure, markdown_table};

/// It displays as a table and, after a failure, the history.
#[derive(Debug)]
pub struct ChaosReport {
    pub(super) server: String,
    pub(super) seed: u64,
    pub(super) elapsed: Duration,
    pub(super) history: Vec<Record>,
    /// It belongs to the last record, if there is one.
    pub(super) failure: Option<Error>,
    pub(super) logs: Option<PathBuf>,
}

/// One fault.
#[derive(Debug)]
pub struct Record {
    pub kind: FaultKind,
    pub events: Vec<Event>,
    pub counts: Counts,
}

#[derive(Debug)]
pub struct Event {
    at: Duration,
    /// For finding it in the nodes' logs.
    clock: SystemTime,
    what: String,
}

impl Event {
    pub fn new(at: Duration, what: String) -> Self {
        Self { at, clock: SystemTime::now(), what }
    }
}

impl ChaosReport {
    pub fn check(self) -> Result<(), Error> {
        self.failure.map_or(Ok(()), Err)
    }

    pub fn to_json(&self) -> Value {
        let history = self.history.iter().map(|Record { kind, events, counts }| {
            let events = events.iter().map(|it| json!({ "seconds": it.at.as_secs_f64(), "what": it.what }));
            json!({ "kind": kind.to_string(), "events": Vec::from_iter(events), "writes": counts_json(*counts) })
        });
        json!({
            "server": self.server,
            "seed": self.seed,
            "seconds": self.elapsed.as_secs_f64(),
            "faults_survived": self.survived(),
            "writes": counts_json(total(&self.history)),
            "failure": self.failure.as_ref().map(Error::to_string),
            "logs": self.logs.as_ref().map(|path| path.to_string_lossy()),
            "history": Vec::from_iter(history),
        })
    }

    /// Writes the nodes' logs and this report to a new folder, which stays.
    pub(super) fn keep(&mut self, logs: &[String]) -> io::Result<()> {
        let folder = TempDir::with_prefix(format!("slotwise-chaos-{}-", self.seed))?.keep();
        self.logs = Some(folder.clone());
        for (node, log) in logs.iter().enumerate() {
            fs::write(folder.join(format!("node-{node}.log")), log)?;
        }
        fs::write(folder.join("report.txt"), self.to_string())
    }

    fn survived(&self) -> usize {
        self.history.len().saturating_sub(self.failure.iter().len())
    }
}

impl fmt::Display for ChaosReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        self.history.iter().for_each(|record| kinds.entry(record.kind).or_default().push(record));
        let header = [
            "Fault",
            "Times",
            "Writes acknowledged",
            "Confirmed by WAIT",
            "Lost in the window",
            "Lost outside",
        ];
        let mut rows = vec![Vec::from(header.map(str::to_owned))];
        let all = ("all".to_owned(), Vec::from_iter(&self.history));
        for (label, records) in
            kinds.into_iter().map(|(kind, it)| (kind.to_string(), it)).chain([all])
        {
            let times = records.len() as u64;
            let Counts { acknowledged, confirmed, lost_inside, lost_outside } = total(records);
            let figures = [times, acknowledged, confirmed, lost_inside, lost_outside];
            let cells = figures.map(|figure| Figure(figure as f64).to_string());
            rows.push([label].into_iter().chain(cells).collect());
        }
        let Self { server, seed, elapsed, .. } = self;
        let survived = self.survived();
        writeln!(f, "{server} survived {survived} faults in {elapsed:.0?} with seed {seed}.\n")?;
        f.write_str(&markdown_table(&rows))?;
        if let Some(failure) = self.failure.as_ref().filter(|it| !matches!(it, Error::Interrupted))
        {
            self.history.iter().try_for_each(|record| write!(f, "\n{record}"))?;
            writeln!(f, "\n\nFAILED with seed {seed}: {failure}")?;
        }
        self.logs.iter().try_for_each(|it| writeln!(f, "The nodes' logs are in {}", it.display()))
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Counts { acknowledged, lost_inside, lost_outside, .. } = self.counts;
        write!(f, "{}: {} of {acknowledged} writes lost", self.kind, lost_inside + lost_outside)?;
        for Event { at, clock, what } in &self.events {
            let millis =
                clock.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis();
            let [hour, minute] = [millis / 3_600_000 % 24, millis / 60_000 % 60];
            let (second, at) = ((millis % 60_000) as f64 / 1e3, at.as_secs_f64());
            write!(f, "\n  {hour:02}:{minute:02}:{second:06.3}Z {at:8.3}s  {what}")?;
        }
        Ok(())
    }
}

fn total<'a>(records: impl IntoIterator<Item = &'a Record>) -> Counts {
    let mut sum = Counts::default();
    records.into_iter().for_each(|record| sum += record.counts);
    sum
}

fn counts_json(Counts { acknowledged, confirmed, lost_inside, lost_outside }: Counts) -> Value {
    json!({
        "acknowledged": acknowledged,
        "confirmed": confirmed,
        "lost_inside_window": lost_inside,
        "lost_outside_window": lost_outside,
    })
}
