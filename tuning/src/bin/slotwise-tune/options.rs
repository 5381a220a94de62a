//! The command line.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand};
use slotwise_tuning::profile::BUILT_IN;
use slotwise_tuning::{CpuList, Profile, ProfileError, Request};

/// Plans where a Slotwise node's threads and interrupts go, and tunes the host for it.
#[derive(Parser)]
#[command(name = "slotwise-tune", version)]
pub struct Cli {
    /// Use the /sys, /proc, /etc and /var under this directory, and none outside it
    #[arg(long, global = true, value_name = "DIR")]
    pub root: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Draw which thread and which interrupt goes on which CPU
    Plan {
        #[command(flatten)]
        node: NodeOptions,
        /// Print JSON instead
        #[arg(long)]
        json: bool,
    },
    /// Compare the host with the profile. Exits with 1 if a setting falls short
    Check(NodeOptions),
    /// Change the host to suit the profile, and record the old values
    Apply {
        #[command(flatten)]
        node: NodeOptions,
        /// Print the changes and make none
        #[arg(long)]
        dry_run: bool,
    },
    /// Restore the values that apply has recorded
    Revert {
        /// Print the changes and make none
        #[arg(long)]
        dry_run: bool,
    },
    /// Print a built-in profile, as a start for your own
    Profile {
        #[arg(value_parser = PossibleValuesParser::new(BUILT_IN.map(|(name, _)| name)))]
        name: String,
    },
}

/// The options that the node itself is started with.
#[derive(Args)]
pub struct NodeOptions {
    /// throughput, latency, shared-host, or the path of a TOML file
    #[arg(long, visible_alias = "tuning-profile", default_value = "throughput")]
    profile: String,
    /// How many workers to place [default: as many as fit]
    #[arg(long, value_name = "COUNT")]
    workers: Option<NonZeroU16>,
    /// Put one worker on each of these CPUs, such as 2-7,10
    #[arg(long, value_name = "LIST")]
    worker_cpus: Option<CpuList>,
    /// Put the cluster bus on this CPU
    #[arg(long, value_name = "CPU")]
    bus_cpu: Option<usize>,
}

impl NodeOptions {
    pub fn request(self) -> Result<Request, ProfileError> {
        Ok(Request {
            profile: Some(Profile::load(&self.profile)?),
            workers: self.workers.map(Into::into),
            worker_cpus: self.worker_cpus,
            bus_cpu: self.bus_cpu,
        })
    }
}
