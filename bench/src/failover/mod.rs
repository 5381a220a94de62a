//! Kills a master of a local cluster under writes, and sees what the writers notice.

mod writer;

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{panic, thread};

use serde_json::{Value, json};

use self::writer::Writer;
use crate::progress::Progress;
use crate::servers::{Cluster, Layout, pause, wait_for};
use crate::spread::{Figure, Spread, markdown_table};
use crate::{Cpus, Error, Program};

/// The fewest of which a majority survives the loss of one.
const MASTERS: usize = 3;

pub struct FailoverPlan {
    pub programs: Vec<Program>,
    pub runs: usize,
    pub writers: usize,
    pub node_timeout: Duration,
    /// How long the writers run before the kill.
    pub lead_time: Duration,
}

/// It displays as a table.
pub struct Failovers {
    node_timeout: Duration,
    servers: Vec<(String, Vec<Failover>)>,
}

struct Failover {
    /// From the kill until the new master has acknowledged a write.
    outage: Duration,
    acknowledged: u64,
    lost: u64,
}

/// What the writers and the killer tell each other.
#[derive(Default)]
struct Signals {
    /// When the first write was acknowledged by a node other than the victim.
    recovered_at: OnceLock<Instant>,
    stop: AtomicBool,
}

/// Each run has a cluster of its own. The programs take turns.
pub fn failover(plan: &FailoverPlan) -> Result<Failovers, Error> {
    let named =
        plan.programs.iter().map(|it| Ok((format!("{} {}", it.name, it.version()?), Vec::new())));
    let mut servers = named.collect::<Result<Vec<_>, Error>>()?;
    let progress = Progress::new(plan.runs * plan.programs.len());
    for run in 1..=plan.runs {
        for (program, (_, failovers)) in plan.programs.iter().zip(&mut servers) {
            progress.begin_part(&format!("{}, run {run}", program.name));
            failovers.push(fail_over(plan, program, &progress)?);
        }
    }
    Ok(Failovers { node_timeout: plan.node_timeout, servers })
}

fn fail_over(
    plan: &FailoverPlan,
    program: &Program,
    progress: &Progress,
) -> Result<Failover, Error> {
    progress.expect_steps(3);
    progress.begin_step("forming the cluster");
    let program = program.clone().with("cluster-node-timeout", plan.node_timeout.as_millis());
    let cpus = Cpus::allowed()?;
    let layout = Layout { masters: vec![cpus.clone(); MASTERS], replicas: Some(cpus) };
    let mut cluster = Cluster::start(&program, &layout)?;
    cluster.await_ready()?;
    let victim = cluster.masters.remove(0);
    let writer = |number| Writer::new(number, cluster.target(), &victim.target.address);
    let mut writers = (0..plan.writers).map(writer).collect::<Result<Vec<_>, _>>()?;

    progress.begin_step("writing through the kill");
    let signals = &Signals::default();
    let killed_at = thread::scope(|scope| {
        let threads =
            Vec::from_iter(writers.iter_mut().map(|it| scope.spawn(|| it.write(signals))));
        let killed_at = pause(plan.lead_time).and_then(|()| {
            let killed_at = Instant::now();
            drop(victim);
            wait_for("a replica to take over", || Ok(signals.recovered_at.get().is_some()))?;
            Ok(killed_at)
        });
        signals.stop.store(true, Ordering::Relaxed);
        threads
            .into_iter()
            .for_each(|it| it.join().unwrap_or_else(|panic| panic::resume_unwind(panic)));
        killed_at
    })?;
    let outage = signals.recovered_at.wait().checked_duration_since(killed_at);

    progress.begin_step("reading every acknowledged write back");
    Ok(Failover {
        outage: outage.ok_or(Error::EarlyFailover)?,
        acknowledged: writers.iter().map(Writer::acknowledged).sum(),
        lost: writers
            .iter()
            .map(|it| it.count_lost(&cluster.replicas[0].target))
            .sum::<Result<_, _>>()?,
    })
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
        json!({ "node_timeout_seconds": self.node_timeout.as_secs_f64(), "servers": Vec::from_iter(servers) })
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
            "Median (min–max), with a node timeout of {timeout} s.\n\n{}",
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
