//! Collects what the nodes log, for each test's thread apart.

use std::cell::{Cell, RefCell};
use std::fmt::Debug;
use std::sync::Once;
use std::time::Duration;

use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber, span};

use super::Sim;

const TAIL_LINES: usize = 200;

thread_local! {
    static SPEAKER: Cell<(Duration, usize)> = Cell::default();
    static LINES: RefCell<Vec<(Duration, usize, String)>> = RefCell::default();
}

/// Keeps events of level INFO and above. The bus opens no spans.
struct Collector;

impl Subscriber for Collector {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event<'_>) {
        let (at, host) = SPEAKER.get();
        event.record(&mut |_: &Field, message: &dyn Debug| {
            LINES.with_borrow_mut(|lines| lines.push((at, host, format!("{message:?}\n"))));
        });
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

pub fn start() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| tracing::subscriber::set_global_default(Collector).unwrap());
    LINES.take();
}

pub fn tail() -> String {
    LINES.with_borrow(|lines| {
        let tail = &lines[lines.len().saturating_sub(TAIL_LINES)..];
        tail.iter().map(|(at, host, line)| format!("{at:>9.3?} host {host}: {line}")).collect()
    })
}

impl Sim {
    /// Attributes what is logged from here on.
    pub(super) fn log_as(&self, host: usize) {
        SPEAKER.set((self.now, host));
    }

    /// How many of the host's log lines contain the text.
    pub fn logged(&self, host: usize, text: &str) -> usize {
        LINES.with_borrow(|lines| {
            lines.iter().filter(|(_, by, line)| *by == host && line.contains(text)).count()
        })
    }
}
