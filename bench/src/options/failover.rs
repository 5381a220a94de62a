//! The options of `slotwise-bench failover`.

use std::error::Error;
use std::time::Duration;

use clap::Args;
use slotwise_bench::{FailoverPlan, Program};

use super::{PROGRAM, count, default_slotwise, seconds};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct FailoverOptions {
    /// The server; repeat to measure several in turn [default: the Slotwise beside this binary]
    #[arg(long = "server", value_name = PROGRAM)]
    servers: Vec<Program>,
    /// Failovers of each server, each in a new cluster of three masters with a replica each
    #[arg(long, value_parser = count, default_value_t = 5)]
    runs: usize,
    /// Connections that write to the master, one key at a time
    #[arg(long, value_parser = count, default_value_t = 8)]
    writers: usize,
    /// The nodes' cluster-node-timeout
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "2")]
    node_timeout: Duration,
    /// How long the writers run before the kill
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    lead_time: Duration,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

impl FailoverOptions {
    pub fn plan(&self) -> Result<FailoverPlan, Box<dyn Error>> {
        let Self { runs, writers, node_timeout, lead_time, .. } = *self;
        let mut programs = self.servers.clone();
        if programs.iter().any(|program| program.per_core) {
            return Err("per-core is for compare; this cluster always has three masters".into());
        }
        if programs.is_empty() {
            // Six nodes share the host, so none should take a worker for every CPU.
            programs.push(default_slotwise()?.with("workers", 2));
        }
        Ok(FailoverPlan { programs, runs, writers, node_timeout, lead_time })
    }
}
