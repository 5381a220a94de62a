//! The report as one page that loads nothing.

use super::plot::{self, Panel};
use super::{escape, tables};
use crate::compare::figures::{Comparison, Metric, Outcome, Role};

const STYLE: &str = include_str!("report.css");
const TILES: usize = 4;
const KEY: &str = "Bars are medians, and the line on a bar runs from the least to the greatest \
    round. A ratio is to the first server, taken within each round. CPU time is that of all of a \
    server's threads, kernel time included.";

impl Comparison {
    pub fn to_html(&self) -> String {
        let suites = || self.outcomes.chunk_by(|one, next| one.suite.name == next.suite.name);
        let facts = each(&self.conditions, |(label, fact)| {
            format!("<dt>{label}</dt><dd>{}</dd>", escape(fact))
        });
        let links = each(suites(), |it| {
            format!(r##"<a href="#{}">{}</a>"##, it[0].suite.name, it[0].suite.title)
        });
        let tiles = String::from_iter(self.outcomes.iter().filter_map(tile).take(TILES));
        let failures = each(&self.failures, |(scenario, error)| {
            let error = escape(&error.to_string());
            format!(r#"<p class="failure"><b>Not measured: {}.</b> {error}</p>"#, scenario.title)
        });
        let sections = each(suites(), section);
        format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Slotwise benchmark report</title>
<style>{STYLE}</style>
</head>
<body>
<header><h1>Slotwise benchmark report</h1><dl>{facts}</dl></header>
<main>
<div class="tiles">{tiles}</div>
<p>{KEY}</p>
<nav>{links}</nav>
{failures}{sections}</main>
</body>
</html>
"#
        )
    }
}

/// Each peer's CPU time over the first server's.
fn tile(outcome: &Outcome) -> Option<String> {
    let peers = outcome.entries.iter().filter(|entry| matches!(entry.role, Role::Peer(_)));
    let ratios = String::from_iter(peers.filter_map(|peer| {
        let (ratio, colour) = (outcome.ratio(peer, Metric::Cpu)?.median, plot::colour_of(peer));
        let name = escape(&peer.server);
        Some(format!(r#"<div><b>{ratio:.2}×</b><i style="background:{colour}"></i>{name}</div>"#))
    }));
    let (title, first) = (outcome.title(), escape(&outcome.entries[0].server));
    let caption = format!("<small>CPU per operation, over {first}’s</small>");
    (!ratios.is_empty())
        .then(|| format!("<article><h3>{title}</h3>{caption}<div>{ratios}</div></article>"))
}

fn section(outcomes: &[Outcome]) -> String {
    let suite = outcomes[0].suite;
    let cards = each(outcomes, |outcome| {
        let panels = plot::panels(outcome);
        let (title, name, columns) = (outcome.title(), outcome.scenario.name, panels.len());
        let plots = each(&panels, Panel::to_svg);
        format!(
            r#"<article class="span-{columns}"><h3>{title} <code>{name}</code></h3><div>{plots}</div></article>"#
        )
    });
    let tables = each(tables::all(outcomes), |rows| {
        let row = |tag, cells| {
            format!(
                "<tr>{}</tr>",
                each(cells, |cell: &String| format!("<{tag}>{}</{tag}>", escape(cell)))
            )
        };
        format!(
            "<table>{}{}</table>",
            row("th", &rows[0]),
            each(&rows[1..], |cells| row("td", cells))
        )
    });
    format!(
        r#"<section id="{}"><h2>{}</h2><p>{}</p><div class="cards">{cards}</div>
<details><summary>All figures</summary>{tables}</details></section>
"#,
        suite.name, suite.title, suite.about,
    )
}

fn each<T>(items: impl IntoIterator<Item = T>, markup: impl Fn(T) -> String) -> String {
    items.into_iter().map(markup).collect()
}
