//! Measures Slotwise beside its peers, on servers that it starts and stops itself.

mod entrant;
mod figures;
mod probes;
mod render;
mod scenarios;
mod stage;

use std::path::PathBuf;
use std::time::Duration;
use std::{fs, iter};

pub use self::figures::Comparison;
pub use self::scenarios::SUITES;
use self::scenarios::{Condition, Rivals, Scenario, Suite};
use self::stage::Stage;
use crate::progress::Progress;
use crate::spread::Figure;
use crate::{Cpus, Error, Load, Program, interrupt};

pub struct Plan {
    pub slotwise: Option<Program>,
    pub peers: Vec<Program>,
    /// The `slotwise-bench` binary, if the no-storage server is to take part.
    pub limit: Option<PathBuf>,
    pub server_cpus: Cpus,
    pub load_cpus: Cpus,
    /// Names of scenarios or suites, or `all`.
    pub selection: Vec<String>,
    pub rounds: usize,
    pub run_time: Duration,
    /// What the scenarios derive their loads from.
    pub load: Load,
}

/// Runs the plan, with the calling thread confined to the load's CPUs from then on. A scenario
/// that fails does not stop the others: see [`Comparison::check`].
pub fn compare(plan: &Plan) -> Result<Comparison, Error> {
    let selected = plan.selected()?;
    let mut comparison =
        Comparison { conditions: plan.conditions()?, outcomes: Vec::new(), failures: Vec::new() };
    plan.load_cpus.confine_this_thread()?;
    let progress = Progress::new(selected.len());
    let mut shared: Option<Stage<'_>> = None;
    for (suite, scenario) in selected {
        progress.begin_part(&format!("{}: {}", suite.title, scenario.title));
        // Servers that are not reused go before the next ones come.
        let reused = shared
            .take()
            .filter(|it| it.suite.name == suite.name && suite.condition != Condition::Fresh);
        let stage = reused.map_or_else(|| Stage::start(plan, suite, &progress), Ok);
        let measured = stage.and_then(|mut stage| Ok((stage.measure(scenario)?, stage)));
        interrupt::check()?;
        match measured {
            Ok((outcome, stage)) => {
                comparison.outcomes.push(outcome);
                shared = Some(stage);
            }
            Err(error) => {
                progress.note(format!("{} failed: {error}", scenario.name));
                comparison.failures.push((scenario, error));
            }
        }
    }
    Ok(comparison)
}

impl Plan {
    fn selected(&self) -> Result<Vec<(&'static Suite, &'static Scenario)>, Error> {
        let all = SUITES.iter().flat_map(|suite| iter::repeat(suite).zip(suite.scenarios));
        let is_named = |(suite, scenario): (&Suite, &Scenario), name: &str| {
            ["all", suite.name, scenario.name].contains(&name)
        };
        if let Some(name) =
            self.selection.iter().find(|name| !all.clone().any(|it| is_named(it, name)))
        {
            return Err(Error::UnknownScenario(name.clone()));
        }
        let has_servers = |suite: &Suite| {
            self.slotwise.is_some() || (suite.rivals != Rivals::None && !self.peers.is_empty())
        };
        let is_wanted = |it| self.selection.iter().any(|name| is_named(it, name));
        let selected = Vec::from_iter(all.filter(|&it| is_wanted(it) && has_servers(it.0)));
        self.load.check()?;
        if selected.is_empty() { Err(Error::NoServers) } else { Ok(selected) }
    }

    fn conditions(&self) -> Result<Vec<(&'static str, String)>, Error> {
        let Self { server_cpus, load_cpus, rounds, run_time, .. } = self;
        let Load { keys, key_bytes, value_bytes, connections, threads, .. } = self.load;
        let programs = self.slotwise.iter().chain(&self.peers);
        let servers = programs.map(|it| Ok(format!("{} {}", it.name, it.version()?)));
        let keys = Figure(keys as f64);
        Ok(vec![
            ("Servers", servers.collect::<Result<Vec<_>, Error>>()?.join(", ")),
            ("Machine", machine()),
            (
                "CPUs",
                format!("servers on {server_cpus}, load on {load_cpus}, load threads: {threads}"),
            ),
            (
                "Load",
                format!(
                    "{keys} keys of {key_bytes} bytes, values of {value_bytes} bytes, {connections} connections"
                ),
            ),
            ("Figures", format!("median (min–max) of {rounds} interleaved rounds of {run_time:?}")),
        ])
    }
}

fn machine() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cpus = cpuinfo.lines().filter(|line| line.starts_with("processor")).count();
    let system = rustix::system::uname();
    let model = model.map_or(system.machine().to_string_lossy(), |(_, model)| model.into());
    format!("{model}, {cpus} CPUs, Linux {}", system.release().to_string_lossy())
}
