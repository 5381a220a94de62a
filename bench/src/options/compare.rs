//! The options of `slotwise-bench compare`.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use slotwise_bench::{Cpus, Load, Plan, Program};

use super::{PROGRAM, count, default_slotwise, seconds};

#[derive(Args)]
#[command(allow_negative_numbers = true, args_override_self = true)]
pub struct CompareOptions {
    /// The Slotwise to measure [default: the one beside this binary]
    #[arg(long, value_name = PROGRAM)]
    slotwise: Option<Program>,
    /// A peer, such as valkey-server,io-threads=4 or redis-server,per-core; repeat for more
    #[arg(long = "peer", value_name = PROGRAM, default_value = "redis-server")]
    peers: Vec<Program>,
    /// Leave Slotwise out; ratios are then to the first peer
    #[arg(long, conflicts_with = "slotwise")]
    no_slotwise: bool,
    /// Leave the peers out
    #[arg(long, conflicts_with = "peers")]
    no_peers: bool,
    /// Leave the no-storage server out
    #[arg(long)]
    no_limit: bool,
    /// The servers' CPUs, such as 4-7 [default: the last one]
    #[arg(long, alias = "server-cpu", value_name = "CPUS")]
    server_cpus: Option<Cpus>,
    /// The load's CPUs [default: all the others]
    #[arg(long, alias = "load-cpu", value_name = "CPUS")]
    load_cpus: Option<Cpus>,

    /// Scenarios or suites, separated by commas
    #[arg(short, long, value_name = "NAMES", value_delimiter = ',', default_value = "all")]
    scenarios: Vec<String>,
    /// Print the suites and their scenarios, and stop
    #[arg(long)]
    pub list: bool,
    /// Runs of each scenario on each server
    #[arg(long, value_parser = count, default_value_t = 3)]
    rounds: usize,
    /// The length of each run
    #[arg(long, value_parser = seconds, default_value = "0.8")]
    seconds: Duration,

    /// Keys in each server; other scenarios have a multiple or a part of this
    #[arg(short, long, default_value_t = 2_000_000)]
    keys: u64,
    /// The length of every key
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().key_bytes)]
    key_size: usize,
    /// The length of every value
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().value_bytes)]
    value_size: usize,
    /// Connections to each server
    #[arg(short, long, default_value_t = Load::default().connections)]
    connections: usize,
    /// Threads that make the load [default: two for each of the servers' CPUs, if they fit]
    #[arg(short, long)]
    threads: Option<usize>,

    /// Write every figure and sample as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write a self-contained report with plots
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Write one plot of the first four scenarios
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
}

impl CompareOptions {
    pub fn plan(&self) -> Result<Plan, Box<dyn Error>> {
        let (server_cpus, load_cpus) =
            Cpus::divide(self.server_cpus.clone(), self.load_cpus.clone())?;
        let threads = (2 * server_cpus.count()).min(load_cpus.count()).min(self.connections.max(1));
        let slotwise = self.slotwise.clone().map_or_else(default_slotwise, Ok)?;
        if slotwise.per_core {
            return Err("per-core is for peers; Slotwise has a worker for each core".into());
        }
        Ok(Plan {
            slotwise: (!self.no_slotwise).then_some(slotwise),
            peers: if self.no_peers { Vec::new() } else { self.peers.clone() },
            limit: (!self.no_limit).then(env::current_exe).transpose()?,
            server_cpus,
            load_cpus,
            selection: self.scenarios.clone(),
            rounds: self.rounds,
            run_time: self.seconds,
            load: Load {
                threads: self.threads.unwrap_or(threads),
                connections: self.connections,
                keys: self.keys,
                key_bytes: self.key_size,
                value_bytes: self.value_size,
                ..Load::default()
            },
        })
    }
}
