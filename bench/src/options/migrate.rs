//! The options of `slotwise-bench migrate`.

use std::error::Error;

use clap::Args;
use clap::builder::RangedU64ValueParser;
use slotwise_bench::{MigrationPlan, Program};

use super::{PROGRAM, cluster_programs, count};

/// The tool holds every key and its value in memory.
const MAX_KEYS: u64 = 50_000_000;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct MigrateOptions {
    /// The server; repeat to measure several in turn [default: the Slotwise beside this binary]
    #[arg(long = "server", value_name = PROGRAM)]
    servers: Vec<Program>,
    /// Migrations for each server, each in a new cluster of two masters with a replica each
    #[arg(long, value_parser = count, default_value_t = 5)]
    rounds: usize,
    /// Keys in the slots that move
    #[arg(long, default_value_t = 300_000)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_KEYS))]
    keys: usize,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

impl MigrateOptions {
    pub fn plan(&self) -> Result<MigrationPlan, Box<dyn Error>> {
        let Self { rounds, keys, .. } = *self;
        Ok(MigrationPlan { programs: cluster_programs(&self.servers)?, rounds, keys })
    }
}
