//! A comparison as text, JSON, HTML and SVG.

mod html;
mod plot;
mod tables;

use std::fmt;

use serde_json::{Map, Value, json};

use super::figures::{Comparison, Entry, Outcome};
use crate::spread::{Spread, markdown_table};

/// The tables are Markdown.
impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (label, fact) in &self.conditions {
            writeln!(f, "- {label}: {fact}")?;
        }
        for rows in tables::all(&self.outcomes) {
            write!(f, "\n{}", markdown_table(&rows))?;
        }
        for (scenario, error) in &self.failures {
            writeln!(f, "\nNot measured: {}: {error}", scenario.name)?;
        }
        Ok(())
    }
}

impl Comparison {
    pub fn to_json(&self) -> Value {
        let conditions =
            self.conditions.iter().map(|(label, fact)| (label.to_lowercase(), json!(fact)));
        let scenarios =
            self.outcomes.iter().map(|it| (it.scenario.name.to_owned(), scenario_json(it)));
        let failures =
            self.failures.iter().map(|(it, error)| (it.name.to_owned(), json!(error.to_string())));
        json!({
            "conditions": Map::from_iter(conditions),
            "scenarios": Map::from_iter(scenarios),
            "failures": Map::from_iter(failures),
        })
    }
}

fn scenario_json(outcome: &Outcome) -> Value {
    let Outcome { suite, scenario, load, entries } = outcome;
    json!({
        "suite": suite.name,
        "title": scenario.title,
        "headline": scenario.measure.headline().names().0,
        "load": {
            "keys": load.keys,
            "key_bytes": load.key_bytes,
            "value_bytes": load.value_bytes,
            "connections": load.connections,
            "pipeline": load.pipeline,
            "rate": load.rate,
        },
        "servers": Vec::from_iter(entries.iter().map(|entry| entry_json(outcome, entry))),
    })
}

fn entry_json(outcome: &Outcome, entry: &Entry) -> Value {
    let figures = entry.samples.iter().filter_map(|(&metric, rounds)| {
        let mut figure = entry.spread(metric)?.to_json();
        figure["rounds"] = json!(rounds);
        figure["ratio"] = json!(outcome.ratio(entry, metric).map(Spread::to_json));
        Some((metric.names().0.to_owned(), figure))
    });
    json!({ "name": entry.server, "figures": Map::from_iter(figures) })
}

/// For text and attributes alike, in HTML and in SVG.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}
