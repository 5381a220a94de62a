//! Stops a master of a local cluster under writes, and sees what the writers notice.

mod writer;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use clap::ValueEnum;
use rustix::process::Signal;
use serde_json::{Value, json};

use self::writer::Writer;
use crate::servers::{Cluster, PATIENCE, Process, pause};
use crate::spread::{Figure, Spread, markdown_table};
use crate::turns::{join, take_turns};
use crate::{Error, Program};

/// The fewest of which a majority survives the loss of one.
const MASTERS: usize = 3;
/// The outage is measured to this, or to a thousandth of itself if that is more.
const RETRY_INTERVAL: Duration = Duration::from_millis(1);

pub struct FailoverPlan {
    pub programs: Vec<Program>,
    pub fault: Stoppage,
    pub runs: usize,
    /// How many runs go on at a time.
    pub parallel: usize,
    pub writers: usize,
    pub node_timeout: Duration,
    /// How long the writers run before the fault.
    pub lead_time: Duration,
}

/// What happens to the master.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Stoppage {
    /// SIGKILL: its connections close
    Kill,
    /// SIGSTOP: it falls silent
    Freeze,
    /// SIGTERM: it may hand over first
    Term,
}

/// It displays as a table.
pub struct Failovers {
    fault: Stoppage,
    node_timeout: Duration,
    servers: Vec<(String, Vec<Failover>)>,
}

struct Failover {
    /// From the signal until the new master has acknowledged a write.
    outage: Duration,
    acknowledged: u64,
    lost: u64,
}

impl Stoppage {
    fn signal(self) -> (Signal, &'static str) {
        match self {
            Self::Kill => (Signal::KILL, "SIGKILL"),
            Self::Freeze => (Signal::STOP, "SIGSTOP"),
            Self::Term => (Signal::TERM, "SIGTERM"),
        }
    }
}

/// Each run has a cluster of its own. The programs take turns.
pub fn failover(plan: &FailoverPlan) -> Result<Failovers, Error> {
    let servers = take_turns(&plan.programs, plan.runs, plan.parallel, |it| fail_over(plan, it))?;
    Ok(Failovers { fault: plan.fault, node_timeout: plan.node_timeout, servers })
}

fn fail_over(plan: &FailoverPlan, program: &Program) -> Result<Failover, Error> {
    let program = program.clone().with("cluster-node-timeout", plan.node_timeout.as_millis());
    let mut cluster = Cluster::replicated(&program, MASTERS)?;
    let (victim, heir) = (&mut cluster.masters[0], &cluster.replicas[0].target);
    let writer = |number, to| Writer::new(number, &victim.target, to);
    let mut scout = writer(plan.writers, heir)?;
    let writers = (0..plan.writers).map(|number| writer(number, &victim.target));
    let mut writers = writers.collect::<Result<Vec<_>, _>>()?;

    let stop = &AtomicBool::new(false);
    let outage = thread::scope(|scope| {
        let threads =
            Vec::from_iter(writers.iter_mut().map(|it| scope.spawn(|| it.write_until(stop))));
        let outage = pause(plan.lead_time).and_then(|()| strike(plan.fault, victim, &mut scout));
        stop.store(true, Ordering::Relaxed);
        // This frees the writers that wait for a frozen master.
        victim.kill();
        threads.into_iter().for_each(join);
        outage
    })?;

    writers.push(scout);
    Ok(Failover {
        outage,
        acknowledged: writers.iter().map(Writer::acknowledged).sum(),
        lost: writers.iter().map(|it| it.count_lost(heir)).sum::<Result<_, _>>()?,
    })
}

/// Returns the outage. The scout writes to the victim's replica, so no client could find the new
/// master sooner.
fn strike(fault: Stoppage, victim: &mut Process, scout: &mut Writer) -> Result<Duration, Error> {
    if scout.write()? {
        return Err(Error::EarlyFailover);
    }
    let struck_at = Instant::now();
    victim.signal(fault.signal().0)?;
    while !scout.write()? {
        if struck_at.elapsed() > PATIENCE {
            return Err(Error::Overdue("a replica to take over", PATIENCE));
        }
        pause(RETRY_INTERVAL.max(struck_at.elapsed() / 1000))?;
    }
    let outage = struck_at.elapsed();
    if fault == Stoppage::Term {
        victim.await_exit()?;
    }
    Ok(outage)
}

impl Failovers {
    pub fn to_json(&self) -> Value {
        let servers = self.servers.iter().map(|(name, runs)| {
            let [outage, lost, acknowledged] = spreads(runs).map(|it| it.map(Spread::to_json));
            let runs = runs.iter().map(|Failover { outage, acknowledged, lost }| {
                json!({ "outage_seconds": outage.as_secs_f64(), "lost": lost, "acknowledged": acknowledged })
            });
            let runs = Vec::from_iter(runs);
            json!({ "name": name, "outage_seconds": outage, "lost": lost, "acknowledged": acknowledged, "runs": runs })
        });
        json!({
            "signal": self.fault.signal().1,
            "node_timeout_seconds": self.node_timeout.as_secs_f64(),
            "servers": Vec::from_iter(servers),
        })
    }
}

impl fmt::Display for Failovers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header =
            ["Server", "Runs", "Outage, s", "Acknowledged writes lost", "Acknowledged writes"];
        let mut rows = vec![Vec::from(header.map(str::to_owned))];
        for (name, runs) in &self.servers {
            let figures = spreads(runs).map(|it| it.map(|it| it.to_string()).unwrap_or_default());
            rows.push([name.clone(), runs.len().to_string()].into_iter().chain(figures).collect());
        }
        let timeout = Figure(self.node_timeout.as_secs_f64());
        write!(
            f,
            "Median (min–max) after {}, with a node timeout of {timeout} s.\n\n{}",
            self.fault.signal().1,
            markdown_table(&rows)
        )
    }
}

/// The outage in seconds, the writes lost and the writes acknowledged.
fn spreads(runs: &[Failover]) -> [Option<Spread>; 3] {
    [
        Spread::of(runs.iter().map(|run| run.outage.as_secs_f64())),
        Spread::of(runs.iter().map(|run| run.lost as f64)),
        Spread::of(runs.iter().map(|run| run.acknowledged as f64)),
    ]
}
