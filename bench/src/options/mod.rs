//! The command line of `slotwise-bench`.

mod chaos;
mod compare;
mod failover;
mod migrate;
mod run;

use std::error::Error;
use std::time::Duration;
use std::{env, io};

use clap::Parser;
use slotwise_bench::Program;

pub use self::chaos::ChaosOptions;
pub use self::compare::CompareOptions;
pub use self::failover::FailoverOptions;
pub use self::migrate::MigrateOptions;
pub use self::run::RunOptions;

/// Measures Redis-compatible nodes and clusters.
#[derive(Parser)]
#[command(version)]
pub enum Cli {
    /// Send a mix of commands to a node or a cluster, check every reply and report the cost.
    ///
    /// Keys are numbers padded with zeros. The exit status is 1 if the run breaks off or any reply
    /// is an error or wrong. A miss is neither.
    Run(RunOptions),
    /// Start Slotwise and its peers on the same CPUs, and measure them in turns.
    ///
    /// The tables go to standard output, as Markdown. A scenario that fails does not stop the
    /// others, but makes the exit status 1.
    Compare(CompareOptions),
    /// Stop a master of a local cluster under writes, and report the outage and the writes lost.
    Failover(FailoverOptions),
    /// Move slots between two local masters under writes, and report the time and the longest pause.
    ///
    /// The exit status is 1 if a key or an increment is lost.
    Migrate(MigrateOptions),
    /// Inflict seeded faults on a cluster in network namespaces of its own, under checked writers.
    ///
    /// The exit status is 1 if a write is lost outside the documented window, a slot keeps two
    /// owners, or the cluster does not heal. It needs `ip` and `nft`.
    Chaos(ChaosOptions),
    /// The no-storage server that `compare` starts.
    #[command(hide = true)]
    Limit {
        #[arg(long)]
        port: u16,
        #[arg(long)]
        value_size: usize,
    },
}

const PROGRAM: &str = "[NAME=]BINARY[,SETTING=VALUE]...";

/// The server that lies beside this binary, or else the one on the PATH.
fn default_slotwise() -> io::Result<Program> {
    let sibling = env::current_exe()?.with_file_name("slotwise");
    Ok(Program::new(if sibling.exists() { sibling } else { "slotwise".into() }))
}

/// The servers that were given for a cluster on this host, or else Slotwise.
fn cluster_programs(given: &[Program]) -> Result<Vec<Program>, Box<dyn Error>> {
    if given.iter().any(|program| program.per_core) {
        return Err("per-core is for compare; this cluster has a set number of masters".into());
    }
    // The nodes share the host, so none should take a worker for every CPU.
    Ok(if given.is_empty() { vec![default_slotwise()?.with("workers", 2)] } else { given.into() })
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds")
}

fn count(text: &str) -> Result<usize, &'static str> {
    let count = text.parse().ok().filter(|count| (1..=1000).contains(count));
    count.ok_or("expected a number from 1 to 1000")
}
