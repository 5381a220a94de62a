//! Inflicts seeded faults on a cluster of real processes, and checks what it does with its writes.
//!
//! Faults come one at a time. Writers run from before each until the cluster has healed, and then
//! an audit reads everything back.

mod act;
mod episode;
mod health;
mod ledger;
mod lists;
mod network;
mod report;
mod sandbox;
mod schedule;
mod testbed;
mod violation;
mod window;
mod writer;

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use self::act::Act;
use self::episode::Episode;
use self::ledger::{Counts, Ledger, Write};
use self::lists::{LISTS, lists_in};
pub use self::report::ChaosReport;
use self::report::Record;
use self::sandbox::Sandbox;
pub use self::sandbox::{SandboxError, gain_privileges};
pub use self::schedule::FaultKind;
use self::schedule::Schedule;
use self::testbed::Testbed;
pub use self::violation::Violation;
use self::window::Window;
use self::writer::{Pen, Writer};
use crate::servers::pause;
use crate::turns::join;
use crate::{Error, Program, Target};

/// How long the writers run before a fault, and after the cluster has healed.
const MARGIN: Duration = Duration::from_millis(100);

pub struct ChaosPlan {
    pub program: Program,
    pub seed: u64,
    pub extent: Extent,
    pub faults: Vec<FaultKind>,
    /// Within [`Self::MASTERS`]. The first has two replicas, and the others one.
    pub masters: usize,
    pub node_timeout: Duration,
}

/// When no more faults begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Time(Duration),
    Faults(usize),
}

struct Run<'a> {
    testbed: Testbed<'a>,
    ledger: Ledger,
    started: Instant,
    rng: Rng,
    history: Vec<Record>,
    /// What the nodes had to say when the run failed.
    evidence: Option<Vec<String>>,
}

impl ChaosPlan {
    /// A majority must survive the loss of one, and the kernel's table of neighbours must hold all.
    pub const MASTERS: RangeInclusive<u64> = 3..=10;

    fn nodes(&self) -> usize {
        2 * self.masters + 1
    }

    /// How long a cluster may take to heal: two lost elections, and a busy host.
    fn patience(&self) -> Duration {
        self.node_timeout * 10 + Duration::from_secs(30)
    }
}

/// Needs the right to make namespaces: see [`gain_privileges`]. An error means that the cluster
/// could not be set up. What it did after that is in the report: see [`ChaosReport::check`].
pub fn chaos(plan: &ChaosPlan) -> Result<ChaosReport, Error> {
    assert!(ChaosPlan::MASTERS.contains(&(plan.masters as u64)));
    let server = format!("{} {}", plan.program.name, plan.program.version()?);
    let (mut report, evidence) = Sandbox::with(|sandbox| {
        let mut run = Run {
            testbed: Testbed::start(plan, sandbox)?,
            ledger: Ledger { lists: vec![Vec::new(); LISTS] },
            started: Instant::now(),
            rng: Rng::with_seed(plan.seed),
            history: Vec::new(),
            evidence: None,
        };
        let failure = run.endure_all().inspect_err(|error| run.abandon(error)).err();
        let (seed, elapsed, history) = (plan.seed, run.started.elapsed(), run.history);
        Ok((ChaosReport { server, seed, elapsed, history, failure, logs: None }, run.evidence))
    })?;
    if let Some(logs) = evidence
        && let Err(error) = report.keep(&logs)
    {
        eprintln!("cannot keep the nodes' logs: {error}");
    }
    Ok(report)
}

impl Run<'_> {
    fn endure_all(&mut self) -> Result<(), Error> {
        let plan = self.testbed.plan;
        self.testbed.heal()?;
        for (kind, episode) in Schedule::new(plan) {
            match plan.extent {
                Extent::Time(span) if self.started.elapsed() >= span => break,
                Extent::Faults(count) if self.history.len() >= count => break,
                _ => {}
            }
            let mut record = Record { kind, events: Vec::new(), counts: Counts::default() };
            let outcome = self.endure(&episode, &mut record);
            eprintln!("{record}");
            self.history.push(record);
            outcome?;
        }
        Ok(())
    }

    fn endure(&mut self, episode: &Episode, record: &mut Record) -> Result<(), Error> {
        let (writes, windows) = self.write_through(episode, record)?;
        let verdict = self.ledger.audit(lists::read_all(&self.testbed)?, &writes, &windows);
        record.counts = verdict.counts;
        verdict.violation.map_or(Ok(()), Err)?;
        lists::trim(&self.testbed, &mut self.ledger)?;
        lists::check_replicas(&mut self.testbed, &self.ledger)
    }

    fn write_through(
        &mut self,
        episode: &Episode,
        record: &mut Record,
    ) -> Result<(Vec<Write>, Vec<Window>), Error> {
        let (started, writers) = (self.started, self.writers());
        let focus = lists_in(&episode.focus(&self.testbed.shards));
        let pen = &Pen { started, focus, stop: AtomicBool::new(false) };
        thread::scope(|scope| {
            let threads =
                Vec::from_iter(writers.into_iter().map(|it| scope.spawn(|| it.write(pen))));
            let (testbed, events) = (&mut self.testbed, &mut record.events);
            let mut act = Act { testbed, started, events, windows: Vec::new() };
            let outcome =
                pause(MARGIN).and_then(|()| act.perform(episode)).and_then(|()| pause(MARGIN));
            let windows = act.windows;
            pen.stop.store(true, Ordering::Relaxed);
            outcome.inspect_err(|error| self.abandon(error))?;
            let writes = threads.into_iter().map(join).collect::<Result<Vec<_>, _>>()?;
            Ok((writes.concat(), windows))
        })
    }

    /// Two for each node, of which one uses WAIT.
    fn writers(&mut self) -> Vec<Writer> {
        let mut writers = Vec::new();
        for (node, process) in self.testbed.nodes.iter().enumerate() {
            // It outwaits any pause, so no write is still on its way during the audit.
            let target =
                Target { timeout: self.testbed.plan.patience() * 2, ..process.target.clone() };
            for replicas in [None, Some(self.testbed.shard_of(node).replicas.len())] {
                writers.push(Writer {
                    node,
                    target: target.clone(),
                    replicas,
                    rng: self.rng.fork(),
                });
            }
        }
        writers
    }

    /// Ends the nodes, which frees any writer that waits for one.
    fn abandon(&mut self, error: &Error) {
        if !matches!(error, Error::Interrupted) {
            self.evidence.get_or_insert_with(|| self.testbed.evidence());
        }
        self.testbed.nodes.clear();
    }
}
