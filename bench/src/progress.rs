//! Tells on standard error how far a long job is: with bars on a terminal, and otherwise in lines.

use std::fmt::Display;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

/// A job has parts, and a part has steps.
pub struct Progress {
    parts: ProgressBar,
    steps: ProgressBar,
}

impl Progress {
    pub fn new(parts: usize) -> Self {
        let bars = MultiProgress::new();
        let bar = |len, template| {
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            let bar = ProgressBar::new(len).with_style(style.progress_chars("━╸ "));
            bars.add(bar.with_finish(ProgressFinish::AndClear))
        };
        Self {
            parts: bar(parts as u64, "{elapsed_precise} {bar:30.blue} {pos:>2}/{len:2} {wide_msg}"),
            steps: bar(0, "         {bar:30.cyan} {pos:>2}/{len:2} {wide_msg}"),
        }
    }

    pub fn begin_part(&self, title: &str) {
        self.parts.inc(1);
        self.parts.set_message(title.to_owned());
        self.expect_steps(0);
        if self.parts.is_hidden() {
            eprintln!("[{}/{}] {title}", self.parts.position(), self.parts.length().unwrap_or(0));
        }
    }

    pub fn expect_steps(&self, steps: usize) {
        self.steps.set_position(0);
        self.steps.set_length(steps as u64);
    }

    pub fn begin_step(&self, what: impl Display) {
        self.steps.inc(1);
        self.steps.set_message(what.to_string());
        self.parts.tick();
    }

    pub fn note(&self, text: impl Display) {
        self.parts.suspend(|| eprintln!("{text}"));
    }
}
