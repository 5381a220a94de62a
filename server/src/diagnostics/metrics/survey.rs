//! Asks the other threads for readings, and keeps the latest of each for when one does not answer.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use crate::diagnostics::{Detail, Facts, JournalFacts, ShardFacts, WorkerFacts};
use crate::node::{Node, Role};
use crate::report::Report;

/// How long a request waits for the readings.
const PATIENCE: Duration = Duration::from_millis(250);
/// However many requests come, no thread is asked more often than this.
const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// After this long without an answer, the cluster's last known state no longer counts.
const MAX_CLUSTER_LAG: Duration = Duration::from_secs(5);

pub struct Survey {
    pub node: &'static Node,
    /// Both by worker.
    pub workers: Vec<Gauge<WorkerFacts>>,
    pub shards: Vec<Gauge<ShardFacts>>,
    pub journal: Gauge<JournalFacts>,
    /// CLUSTER INFO.
    pub cluster: Gauge<Report>,
}

/// The latest reading of one part. It has one question out at most, so none pile up on a thread
/// that is stuck.
#[derive(Default)]
pub struct Gauge<T> {
    pub latest: T,
    question: Option<Receiver<T>>,
    asked: Option<Instant>,
    unanswered_since: Option<Instant>,
}

impl Survey {
    pub fn new(node: &'static Node) -> Self {
        Self {
            node,
            workers: node.workers().map(|_| Gauge::default()).collect(),
            shards: node.workers().map(|_| Gauge::default()).collect(),
            journal: Gauge::default(),
            cluster: Gauge::default(),
        }
    }

    pub fn refresh(&mut self) {
        let node = self.node;
        for id in node.workers() {
            if let Some(answer) = self.workers[id.index()].ask() {
                node.visit(id, move |worker| _ = answer.send(worker.facts(Detail::Latencies)));
            }
            if let Some(answer) = self.shards[id.index()].ask() {
                node.visit(id, move |worker| {
                    _ = worker.own_shard_facts().map(|it| answer.send(it))
                });
            }
        }
        if let Some(answer) = self.journal.ask() {
            node.journal.run(move |journal| _ = answer.send(JournalFacts::of(journal)));
        }
        self.refresh_cluster();
        self.workers.iter_mut().for_each(Gauge::await_answer);
        self.shards.iter_mut().for_each(Gauge::await_answer);
        self.journal.await_answer();
    }

    pub fn refresh_cluster(&mut self) {
        if let Some(bus) = &self.node.bus
            && let Some(answer) = self.cluster.ask()
        {
            bus.report(move |text| _ = answer.send(text.into()));
        }
        self.cluster.await_answer();
    }

    pub fn totals(&self) -> Facts {
        let mut facts = Facts { journal: self.journal.latest.clone(), ..Facts::default() };
        self.workers.iter().for_each(|worker| facts.workers += &worker.latest);
        self.shards.iter().for_each(|shard| facts.shards += &shard.latest);
        facts
    }

    /// Why clients should not be sent here.
    pub fn hindrance(&self) -> Option<&'static str> {
        let standing = self.node.conditions().standing;
        let state = self.cluster.latest.value_of("cluster_state");
        if standing.loading.is_some() {
            Some("the data is loading")
        } else if standing.role == (Role::Replica { link_is_up: false }) {
            Some("the replica is not in sync with its master")
        } else if self.node.bus.is_none() {
            None
        } else if state.is_none() || self.cluster.lag() > MAX_CLUSTER_LAG {
            Some("the state of the cluster is unknown")
        } else {
            (state != Some("ok")).then_some("the cluster is down")
        }
    }
}

impl<T> Gauge<T> {
    /// How long it has been asked in vain.
    pub fn lag(&self) -> Duration {
        self.unanswered_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Where the answer is to go, if a question is due. Dropping that declines to answer.
    fn ask(&mut self) -> Option<Sender<T>> {
        self.collect(Instant::now());
        if self.question.is_some() || self.asked.is_some_and(|at| at.elapsed() < MIN_INTERVAL) {
            return None;
        }
        let (answer, question) = crossbeam_channel::bounded(1);
        (self.question, self.asked) = (Some(question), Some(Instant::now()));
        self.unanswered_since = self.unanswered_since.or(self.asked);
        Some(answer)
    }

    fn await_answer(&mut self) {
        if let Some(asked) = self.asked {
            self.collect(asked + PATIENCE);
        }
    }

    fn collect(&mut self, deadline: Instant) {
        let Some(question) = self.question.take() else { return };
        match question.recv_deadline(deadline) {
            Ok(reading) => (self.latest, self.unanswered_since) = (reading, None),
            Err(error) => self.question = error.is_timeout().then_some(question),
        }
    }
}
