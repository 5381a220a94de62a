//! A client that keeps incrementing counters, and notices any increment that is lost or repeated.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::support::{Client, Server, Value, eventually, eventually_some};

/// Leaves the machine to the servers.
const REST_BETWEEN_ROUNDS: Duration = Duration::from_millis(2);

pub struct CountingWriter {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    rounds: AtomicU64,
    must_stop: AtomicBool,
}

impl CountingWriter {
    /// Returns once every key exists.
    pub fn start(entry: &Server, keys: impl IntoIterator<Item = String>) -> Self {
        Self::start_with(Links { follows_ask: true, ..Links::default() }, entry, keys)
    }

    /// One that fails on ASK.
    pub fn start_without_asking(entry: &Server, keys: impl IntoIterator<Item = String>) -> Self {
        Self::start_with(Links::default(), entry, keys)
    }

    fn start_with(
        mut links: Links,
        entry: &Server,
        keys: impl IntoIterator<Item = String>,
    ) -> Self {
        let mut routes: Vec<_> = keys.into_iter().map(|key| (key, entry.port())).collect();
        let shared = Arc::new(Shared::default());
        let state = shared.clone();
        let thread = thread::spawn(move || {
            while !state.must_stop.load(Relaxed) {
                let expected = state.rounds.load(Relaxed) as i64 + 1;
                for (key, port) in &mut routes {
                    let count = eventually_some("the key is served", || links.increment(key, port));
                    assert_eq!(count, expected, "{key} on port {port}");
                }
                state.rounds.fetch_add(1, Relaxed);
                thread::sleep(REST_BETWEEN_ROUNDS);
            }
        });
        let writer = Self { shared, thread: Some(thread) };
        writer.await_round();
        writer
    }

    /// Waits until every counter has been found correct once more.
    pub fn await_round(&self) {
        let goal = self.shared.rounds.load(Relaxed) + 2;
        eventually("the writer gets on", || {
            assert!(!self.thread.as_ref().unwrap().is_finished(), "the writer has failed");
            self.shared.rounds.load(Relaxed) >= goal
        });
    }

    pub fn finish(self) {
        self.await_round();
    }
}

impl Drop for CountingWriter {
    fn drop(&mut self) {
        self.shared.must_stop.store(true, Relaxed);
        let outcome = self.thread.take().unwrap().join();
        assert!(outcome.is_ok() || thread::panicking(), "the writer has failed");
    }
}

#[derive(Default)]
struct Links {
    by_port: HashMap<u16, Client>,
    follows_ask: bool,
}

impl Links {
    /// `None` if the increment is to be tried again.
    fn increment(&mut self, key: &str, port: &mut u16) -> Option<i64> {
        let command = format!("INCR {key}");
        let named_port = |reply: &Value| reply.error().rsplit(':').next().unwrap().parse().unwrap();
        let mut reply = self.to(*port).call(&command);
        if reply.is_error("MOVED") {
            *port = named_port(&reply);
            reply = self.to(*port).call(&command);
        }
        if reply.is_error("ASK") && self.follows_ask {
            reply = self.to(named_port(&reply)).pipeline(["ASKING", &command]).remove(1);
        }
        let is_passing = reply.is_error("MOVED") || reply.is_error("CLUSTERDOWN");
        (!is_passing).then(|| reply.integer())
    }

    fn to(&mut self, port: u16) -> &mut Client {
        self.by_port.entry(port).or_insert_with(|| Client::connect(port).unwrap())
    }
}
