//! The command line of `slotwise-bench`.

use std::time::Duration;

use clap::{Args, Parser, ValueEnum};
use slotwise_bench::{Address, Length, Load, Target};

/// A load generator for Redis-compatible nodes and clusters.
#[derive(Parser)]
#[command(version)]
pub enum Cli {
    /// Send GETs and SETs to a node or a cluster, check every reply and report the cost.
    ///
    /// Keys are numbers padded with zeros, drawn uniformly. The exit status is 1 if the run
    /// breaks off or any reply is an error or wrong. A miss is neither.
    Run(RunOptions),
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct RunOptions {
    /// The node, or any node of the cluster
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// Its client port
    #[arg(short, long, default_value_t = 6379)]
    port: u16,
    /// Sent with AUTH to every node
    #[arg(short = 'a', long)]
    password: Option<String>,
    /// Fail when a connection gets no reply for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    timeout: Duration,

    /// Threads that make the load
    #[arg(short, long, default_value_t = Load::default().threads)]
    threads: usize,
    /// Connections to each master, divided among the threads
    #[arg(short, long, default_value_t = Load::default().connections)]
    connections: usize,
    /// Requests that a connection sends at once
    #[arg(short = 'P', long, default_value_t = Load::default().pipeline)]
    pipeline: usize,

    /// The one command to send
    #[arg(long, value_enum, ignore_case = true, default_value_t = Command::Get)]
    command: Command,
    /// Mix the commands: this share, from 0 to 1, are GETs and the rest SETs
    #[arg(long, value_name = "SHARE", conflicts_with = "command")]
    read_ratio: Option<f64>,
    /// How many different keys there are
    #[arg(short, long, default_value_t = Load::default().keys)]
    keys: u64,
    /// The length of every key
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().key_bytes)]
    key_size: usize,
    /// The length of every value; a GET that finds another length counts as wrong
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().value_bytes)]
    value_size: usize,
    /// Decides the order of keys and commands
    #[arg(long, default_value_t = Load::default().seed)]
    seed: u64,

    /// Run for this long
    #[arg(short, long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    duration: Duration,
    /// Send this many requests instead of running for a time
    #[arg(short = 'n', long, conflicts_with = "duration")]
    requests: Option<u64>,
    /// Write every key once before the run, outside its figures
    #[arg(long)]
    pub fill: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Command {
    Get,
    Set,
}

impl RunOptions {
    pub fn target(&self) -> Target {
        let address = Address { host: self.host.clone(), port: self.port };
        Target { address, password: self.password.clone(), timeout: self.timeout }
    }

    pub fn load(&self) -> Load {
        Load {
            threads: self.threads,
            connections: self.connections,
            pipeline: self.pipeline,
            read_ratio: self.read_ratio.unwrap_or(match self.command {
                Command::Get => 1.0,
                Command::Set => 0.0,
            }),
            keys: self.keys,
            key_bytes: self.key_size,
            value_bytes: self.value_size,
            length: self.requests.map_or(Length::Time(self.duration), Length::Requests),
            seed: self.seed,
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds")
}
