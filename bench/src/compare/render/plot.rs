//! Plots, as SVG that needs no style sheet, script or font of ours.

use std::iter;

use super::escape;
use crate::compare::figures::{Comparison, Entry, Metric, Outcome, Role};
use crate::spread::Figure;

const WIDTH: f64 = 380.0;
/// Below the heading.
const TOP: f64 = 28.0;
const ROW: f64 = 27.0;
const BAR: f64 = 17.0;
/// About the width of a letter.
const LETTER: f64 = 6.6;
/// For the figure at the end of the longest bar.
const FIGURE_ROOM: f64 = 104.0;
const INK: &str = "#1c2430";
const MUTED: &str = "#5d6878";
const GRID: &str = "#e2e6ec";
const OURS: [&str; 3] = ["#1f63d6", "#6fa3f2", "#123a7e"];
const PEERS: [&str; 5] = ["#d9532c", "#e5a416", "#1a9a82", "#9a55c4", "#8c6239"];
const LIMIT: &str = "#a3acb9";
/// The latency axis runs from p50 to p99.99, in nines: 0.3 is a half, 2 is 0.99.
const NINES: [(f64, &str); 5] =
    [(0.301, "p50"), (1.0, "p90"), (2.0, "p99"), (3.0, "p99.9"), (4.0, "p99.99")];
const CURVE_POINTS: u32 = 60;
const SUMMARY_SCENARIOS: usize = 4;

/// A plot that is [`WIDTH`] wide.
pub struct Panel {
    height: f64,
    body: String,
}

impl Panel {
    /// A bar for each server's median, with a line from its least to its greatest sample.
    pub fn bars(outcome: &Outcome, metric: Metric) -> Self {
        let better = if metric == Metric::Throughput { "higher" } else { "lower" };
        let mut body = heading(metric.label(), &format!("{better} is better"));
        let letters = outcome.entries.iter().map(|entry| entry.server.chars().count()).max();
        let left = (letters.unwrap_or(0) as f64 * LETTER + 10.0).clamp(76.0, WIDTH / 2.0);
        let bars =
            Vec::from_iter(outcome.entries.iter().filter_map(|it| Some((it, it.spread(metric)?))));
        let greatest = bars.iter().map(|(_, spread)| spread.max).fold(f64::MIN_POSITIVE, f64::max);
        let x = |value: f64| left + value.max(0.0) / greatest * (WIDTH - left - FIGURE_ROOM);
        for (row, (entry, spread)) in bars.iter().enumerate() {
            let (top, colour) = (TOP + row as f64 * ROW, colour_of(entry));
            let (middle, width) = (top + BAR / 2.0, (x(spread.median) - left).max(1.0));
            let (from, to, tip) = (x(spread.min), x(spread.max), escape(&entry.server));
            body += &text((0.0, middle + 4.0), "start", INK, &tip);
            body += &format!(
                r#"<rect x="{left}" y="{top}" width="{width:.1}" height="{BAR}" rx="3" fill="{colour}"><title>{tip}: {spread}</title></rect>"#
            );
            if spread.min < spread.max {
                body += &format!(
                    r#"<path d="M{from:.1} {middle}H{to:.1}m0 -3v6M{from:.1} {middle}m0 -3v6" stroke="{INK}" opacity=".6"/>"#
                );
            }
            let ratio = outcome.ratio(entry, metric).map_or(String::new(), |ratio| {
                format!(r#"<tspan dx="6" fill="{MUTED}">{:.2}×</tspan>"#, ratio.median)
            });
            let figure =
                format!(r#"<tspan font-weight="600">{}</tspan>{ratio}"#, short(spread.median));
            body += &text((to + 6.0, middle + 4.0), "start", INK, &figure);
        }
        Self { height: TOP + bars.len() as f64 * ROW, body }
    }

    /// Latency by percentile over all rounds, with both axes logarithmic.
    pub fn latency(outcome: &Outcome) -> Self {
        let (left, right, bottom) = (52.0, WIDTH - 22.0, TOP + 92.0);
        let (first, last) = (NINES[0].0, NINES[NINES.len() - 1].0);
        let steps = (0..=CURVE_POINTS)
            .map(|at| first + (last - first) * f64::from(at) / f64::from(CURVE_POINTS));
        let curves = Vec::from_iter(outcome.entries.iter().filter_map(|entry| {
            let latency = entry.latency_nanos.as_ref()?;
            let decade = |nines: f64| {
                (latency.value_at_quantile(1.0 - 0.1_f64.powf(nines)).max(1) as f64).log10()
            };
            Some((entry, Vec::from_iter(steps.clone().map(|nines| (nines, decade(nines))))))
        }));
        let decades = curves.iter().flat_map(|(_, points)| points).map(|point| point.1);
        let low = decades.clone().fold(f64::MAX, f64::min).floor();
        let high = decades.fold(low + 1.0, f64::max).ceil();
        let x = |nines| left + (nines - first) / (last - first) * (right - left);
        let y = |decade| bottom - (decade - low) / (high - low) * (bottom - TOP);

        let mut body = heading("Latency by percentile", "lower is better");
        for decade in low as u32..=high as u32 {
            let (y, unit) = (y(decade.into()), (decade / 3).min(3));
            let label = format!(
                "{} {}",
                10_u64.pow(decade - 3 * unit),
                ["ns", "µs", "ms", "s"][unit as usize]
            );
            body += &format!(r#"<path d="M{left} {y:.1}H{right}" stroke="{GRID}"/>"#);
            body += &text((left - 6.0, y + 4.0), "end", MUTED, &label);
        }
        for (nines, label) in NINES {
            body += &format!(r#"<path d="M{:.1} {TOP}V{bottom}" stroke="{GRID}"/>"#, x(nines));
            body += &text((x(nines), bottom + 16.0), "middle", MUTED, label);
        }
        for (entry, points) in curves.iter().rev() {
            let points =
                points.iter().map(|&(nines, decade)| format!("{:.1},{:.1} ", x(nines), y(decade)));
            body += &format!(
                r#"<polyline points="{}" fill="none" stroke="{}" stroke-width="2" stroke-linejoin="round"><title>{}</title></polyline>"#,
                String::from_iter(points),
                colour_of(entry),
                escape(&entry.server),
            );
        }
        Self { height: bottom + 22.0, body }
    }

    pub fn to_svg(&self) -> String {
        document(WIDTH, self.height, &self.body)
    }
}

/// The plots that tell most about a scenario, the headline first.
pub fn panels(outcome: &Outcome) -> Vec<Panel> {
    let headline = outcome.scenario.measure.headline();
    let second = match headline {
        Metric::P99 => Some(Metric::P999),
        Metric::Cpu | Metric::P50 => Some(Metric::Throughput),
        Metric::SnapshotMemory => Some(Metric::LongestStep),
        _ => None,
    };
    let bars = iter::once(headline).chain(second).map(|metric| Panel::bars(outcome, metric));
    bars.chain(outcome.has(Metric::P50).then(|| Panel::latency(outcome))).collect()
}

impl Comparison {
    /// One picture of the first few scenarios, on a background of its own.
    pub fn to_svg(&self) -> String {
        const MARGIN: f64 = 24.0;
        let (mut body, mut y) = (String::new(), MARGIN);
        for outcome in self.outcomes.iter().take(SUMMARY_SCENARIOS) {
            let title = format!(
                r#"<tspan font-size="15" font-weight="700">{}</tspan>"#,
                escape(&outcome.title())
            );
            body += &text((MARGIN, y + 12.0), "start", INK, &title);
            y += 22.0;
            let mut height = 0.0_f64;
            for (column, panel) in panels(outcome).iter().take(2).enumerate() {
                let x = MARGIN + column as f64 * (WIDTH + MARGIN);
                body += &format!(r#"<g transform="translate({x} {y})">{}</g>"#, panel.body);
                height = height.max(panel.height);
            }
            y += height + 10.0;
        }
        for (label, fact) in &self.conditions {
            y += 16.0;
            body += &text((MARGIN, y), "start", MUTED, &escape(&format!("{label}: {fact}")));
        }
        let background = r#"<rect width="100%" height="100%" rx="10" fill="white"/>"#;
        document(2.0 * WIDTH + 3.0 * MARGIN, y + MARGIN, &format!("{background}{body}"))
    }
}

fn document(width: f64, height: f64, body: &str) -> String {
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="system-ui, Helvetica, Arial, sans-serif" font-size="12">{body}</svg>"#
    ) + "\n"
}

fn heading(title: &str, hint: &str) -> String {
    let markup = format!(
        r#"<tspan font-weight="600">{title}</tspan><tspan dx="8" fill="{MUTED}">{hint}</tspan>"#
    );
    text((0.0, 14.0), "start", INK, &markup)
}

fn text((x, y): (f64, f64), anchor: &str, colour: &str, markup: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{colour}">{markup}</text>"#)
}

pub fn colour_of(entry: &Entry) -> &'static str {
    match entry.role {
        Role::Ours(at) => OURS[at % OURS.len()],
        Role::Peer(at) => PEERS[at % PEERS.len()],
        Role::Limit => LIMIT,
    }
}

fn short(value: f64) -> String {
    match value {
        1e6.. => format!("{}M", Figure(value / 1e6)),
        1e4.. => format!("{}k", Figure(value / 1e3)),
        _ => Figure(value).to_string(),
    }
}
