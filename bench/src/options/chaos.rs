//! The options of `slotwise-bench chaos`.

use std::error::Error;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};
use slotwise_bench::{ChaosPlan, Extent, FaultKind, Program};

use super::{PROGRAM, cluster_programs, count, seconds};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct ChaosOptions {
    /// The server [default: the Slotwise beside this binary]
    #[arg(long, value_name = PROGRAM)]
    server: Option<Program>,
    /// Decides the faults, their order, their victims and their lengths
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// No fault begins after this time
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60")]
    duration: Duration,
    /// End after this many faults instead
    #[arg(long, value_parser = count, conflicts_with = "duration")]
    count: Option<usize>,
    /// The kinds to inflict; one that is named twice comes twice as often [default: all]
    #[arg(long, value_name = "KIND,...", value_enum, value_delimiter = ',')]
    faults: Vec<FaultKind>,
    /// Shards. The first has two replicas, and the others one
    #[arg(long, default_value_t = 3)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(ChaosPlan::MASTERS))]
    masters: usize,
    /// The nodes' cluster-node-timeout
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "2")]
    node_timeout: Duration,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

impl ChaosOptions {
    pub fn plan(&self) -> Result<ChaosPlan, Box<dyn Error>> {
        let Self { seed, masters, node_timeout, .. } = *self;
        let program = cluster_programs(self.server.as_slice())?.remove(0);
        let extent = self.count.map_or(Extent::Time(self.duration), Extent::Faults);
        let faults =
            if self.faults.is_empty() { FaultKind::value_variants() } else { &self.faults };
        Ok(ChaosPlan { program, seed, extent, faults: faults.into(), masters, node_timeout })
    }
}
