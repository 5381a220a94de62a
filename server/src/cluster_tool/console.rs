//! What the operator sees: results on standard output, and progress on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use slotwise_protocol::SlotSet;

use super::Error;

/// After this long, a wait is explained to the user.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// For a step whose length does not depend on the amount of data.
pub const STEP_LIMIT: Duration = Duration::from_secs(60);
pub const DRY_RUN: &str = "This was a dry run: nothing was changed.";

/// What a check is still waiting for, in words that can follow "waiting for"; `None` once it passes.
pub type Pending = Option<String>;

/// Unlike `println!`, carries on when nobody reads: there are still nodes to look after.
pub fn say(text: impl Display) {
    let _ = writeln!(io::stdout(), "{text}");
}

pub fn warn(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn caution(warnings: &[String]) {
    warnings.iter().for_each(|text| warn(format_args!("Warning: {text}.")));
}

/// A bar on a terminal, and elsewhere a line for each step.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(total: usize, unit: &str) -> Self {
        // The message has a line to itself, since it names two nodes and would be cut short.
        let template =
            format!("{{wide_msg}}\n{{elapsed_precise}} {{bar:30.cyan}} {{pos}}/{{len}} {unit}");
        let style = ProgressStyle::with_template(&template).expect("the template is valid");
        let bar = ProgressBar::new(total as u64).with_style(style.progress_chars("━╸ "));
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    pub fn begin(&self, step: impl Display) {
        self.show(&step);
        if self.0.is_hidden() {
            warn(format_args!("[{}/{}] {step}", self.0.position(), self.0.length().unwrap_or(0)));
        }
    }

    /// Tells a detail that is worth no line of a log.
    pub fn show(&self, detail: impl Display) {
        self.0.set_message(detail.to_string());
    }

    pub fn advance(&self, amount: usize) {
        self.0.inc(amount as u64);
    }

    pub fn say(&self, result: impl Display) {
        self.0.suspend(|| say(result));
    }

    /// Repeats a check until it passes. A node that does not answer may only be busy.
    pub fn wait(&self, check: impl FnMut() -> Result<Pending, Error>) -> Result<(), Error> {
        self.wait_within(STEP_LIMIT, check)
    }

    /// With a `limit` beyond [`STEP_LIMIT`], a node still may not be silent for longer than that.
    pub fn wait_within(
        &self,
        limit: Duration,
        mut check: impl FnMut() -> Result<Pending, Error>,
    ) -> Result<(), Error> {
        let start = Instant::now();
        let (mut last_answer, mut next_notice) = (start, PATIENCE);
        loop {
            let pending = match check() {
                Ok(None) => return Ok(()),
                Ok(Some(pending)) => {
                    last_answer = Instant::now();
                    pending
                }
                Err(Error::Node(error)) => format!("an answer ({error})"),
                Err(error) => return Err(error),
            };
            if start.elapsed() > limit || last_answer.elapsed() > STEP_LIMIT {
                return Err(Error::TimedOut(pending));
            }
            self.show(format_args!("Waiting for {pending}"));
            if self.0.is_hidden() && start.elapsed() > next_notice {
                warn(format_args!("Still waiting for {pending}."));
                next_notice += PATIENCE;
            }
            // A short wait may be holding clients up, and a long one need not keep the nodes busy.
            let [least, most] = [1, 1000].map(Duration::from_millis);
            thread::sleep((start.elapsed() / 5).clamp(least, most));
        }
    }
}

/// Rows with their columns aligned.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell: &String| cell.chars().count()).max().unwrap_or(0)
    };
    let widths = Vec::from_iter((0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width));
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:width$}"));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub fn row<const N: usize>(cells: [&dyn Display; N]) -> Vec<String> {
    cells.map(ToString::to_string).into()
}

/// The first few items, and how many are left out.
pub fn list(items: impl IntoIterator<Item: Display>) -> String {
    const SHOWN: usize = 6;
    let mut items = items.into_iter();
    let shown = Vec::from_iter(items.by_ref().take(SHOWN).map(|it| it.to_string())).join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

pub fn ranges(slots: &SlotSet) -> String {
    list(slots.ranges().map(|(first, last)| {
        if first == last { first.to_string() } else { format!("{first}-{last}") }
    }))
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_long_lists_are_cut() {
        assert_eq!(table(&[row([&"└ a", &1]), row([&"b", &""])]), "  └ a  1\n  b\n");
        assert_eq!(list(1..=2), "1, 2");
        assert_eq!(list(1..=9), "1, 2, 3, 4, 5, 6 and 3 more");
    }
}
