//! The options of `slotwise-bench failover`.

use std::error::Error;
use std::time::Duration;

use clap::Args;
use slotwise_bench::{FailoverPlan, Program, Stoppage};

use super::{PROGRAM, cluster_programs, count, seconds};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct FailoverOptions {
    /// The server; repeat to measure several in turn [default: the Slotwise beside this binary]
    #[arg(long = "server", value_name = PROGRAM)]
    servers: Vec<Program>,
    /// What happens to the master
    #[arg(long, value_enum, default_value_t = Stoppage::Kill)]
    fault: Stoppage,
    /// Failovers of each server, each in a new cluster of three masters with a replica each
    #[arg(long, value_parser = count, default_value_t = 5)]
    runs: usize,
    /// Runs at a time. They share the CPUs, so this suits runs that mostly wait
    #[arg(long, value_parser = count, default_value_t = 1)]
    parallel: usize,
    /// Connections that write to the master, one key at a time
    #[arg(long, value_parser = count, default_value_t = 8)]
    writers: usize,
    /// The nodes' cluster-node-timeout
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "2")]
    node_timeout: Duration,
    /// How long the writers run before the fault
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    lead_time: Duration,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

impl FailoverOptions {
    pub fn plan(&self) -> Result<FailoverPlan, Box<dyn Error>> {
        let Self { fault, runs, parallel, writers, node_timeout, lead_time, .. } = *self;
        let programs = cluster_programs(&self.servers)?;
        Ok(FailoverPlan { programs, fault, runs, parallel, writers, node_timeout, lead_time })
    }
}
