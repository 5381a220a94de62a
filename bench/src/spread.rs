//! Repeated measurements of one figure, and how figures are written.

use std::fmt;

use serde_json::{Value, json};

/// It displays as `median (min–max)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

/// Displays whole or with about three significant digits, and commas between the thousands.
pub struct Figure(pub f64);

impl Spread {
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut sorted = Vec::from_iter(samples.into_iter().filter(|sample| sample.is_finite()));
        sorted.sort_by(f64::total_cmp);
        let (&min, &max, count) = (sorted.first()?, sorted.last()?, sorted.len());
        Some(Self { median: sorted[(count - 1) / 2].midpoint(sorted[count / 2]), min, max })
    }

    pub fn to_json(self) -> Value {
        json!({ "median": self.median, "min": self.min, "max": self.max })
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, min, max] = [self.median, self.min, self.max].map(Figure);
        if self.min == self.max { median.fmt(f) } else { write!(f, "{median} ({min}–{max})") }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(value) = *self;
        match value.abs() {
            ..1000.0 if value.fract() == 0.0 => write!(f, "{value}"),
            ..1.0 => write!(f, "{value:.3}"),
            ..10.0 => write!(f, "{value:.2}"),
            ..1000.0 => write!(f, "{value:.1}"),
            size => {
                let digits = format!("{size:.0}");
                let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
                write!(
                    f,
                    "{}{}",
                    if value < 0.0 { "-" } else { "" },
                    Vec::from_iter(groups).join(",")
                )
            }
        }
    }
}

/// Rows of cells, the first being the header, as Markdown that lines up in a terminal too.
pub fn markdown_table(rows: &[Vec<String>]) -> String {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let rule = Vec::from_iter(widths.iter().map(|&width| "-".repeat(width)));
    let lines = [&rows[0], &rule].into_iter().chain(&rows[1..]).map(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}"));
        format!("| {} |\n", Vec::from_iter(cells).join(" | "))
    });
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_is_the_median_and_the_extremes() {
        for (samples, expected) in [
            (&[0.5, 1_234_567.0, 2.5][..], Some("2.50 (0.500–1,234,567)")),
            (&[40.0, 10.0, 20.0, 30.0], Some("25 (10–40)")),
            (&[0.0, f64::NAN], Some("0")),
            (&[], None),
        ] {
            let text = Spread::of(samples.iter().copied()).map(|spread| spread.to_string());
            assert_eq!(text.as_deref(), expected);
        }
    }
}
