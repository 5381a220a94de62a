//! The options of `slotwise-bench run`.

use std::time::Duration;

use clap::Args;
use slotwise_bench::{Address, Command, Length, Load, Mix, Popularity, Target};

use super::seconds;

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
    /// Send this many requests per second, and count latency from when each was due
    #[arg(long, value_name = "PER_SECOND")]
    rate: Option<f64>,

    /// The one command to send
    #[arg(long, value_enum, ignore_case = true, default_value_t = Command::Get)]
    command: Command,
    /// Mix the commands: this share, from 0 to 1, are GETs and the rest SETs
    #[arg(long, value_name = "SHARE", conflicts_with = "command")]
    read_ratio: Option<f64>,
    /// Mix any commands by weight, as in get=8,set=1,hget=1
    #[arg(long, value_name = "WEIGHTS", conflicts_with_all = ["command", "read_ratio"])]
    mix: Option<Mix>,
    /// How many different keys there are of each type
    #[arg(short, long, default_value_t = Load::default().keys)]
    keys: u64,
    /// Draw keys by Zipf's law with this exponent, such as 0.99, instead of uniformly
    #[arg(long, value_name = "EXPONENT")]
    zipf: Option<f64>,
    /// Spread the keys over this many hash tags; 1 puts them all in one slot
    #[arg(long, value_name = "COUNT")]
    hash_tags: Option<u64>,
    /// The length of every key
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().key_bytes)]
    key_size: usize,
    /// The length of every value; a GET that finds another length counts as wrong
    #[arg(long, value_name = "BYTES", default_value_t = Load::default().value_bytes)]
    value_size: usize,
    /// Spread the lengths of values evenly from --value-size to this
    #[arg(long, value_name = "BYTES")]
    max_value_size: Option<usize>,
    /// The size of every collection
    #[arg(long, default_value_t = Load::default().members)]
    members: u32,
    /// The keys in each MGET
    #[arg(long, value_name = "COUNT", default_value_t = Load::default().mget_keys)]
    mget_keys: usize,
    /// Have each SET give its key this time to live
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    ttl: Option<Duration>,
    /// Decides the order of keys and commands
    #[arg(long, default_value_t = Load::default().seed)]
    seed: u64,

    /// Run for this long
    #[arg(short, long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    duration: Duration,
    /// Send this many requests instead of running for a time
    #[arg(short = 'n', long, conflicts_with = "duration")]
    requests: Option<u64>,
    /// Write every key and member once before the run, outside its figures
    #[arg(long)]
    pub fill: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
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
            rate: self.rate,
            read_ratio: self.read_ratio.unwrap_or(1.0),
            mix: self.read_ratio.is_none().then(|| self.mix.unwrap_or(Mix::only(self.command))),
            popularity: self.zipf.map_or(Popularity::Uniform, Popularity::Zipf),
            hash_tags: self.hash_tags,
            max_value_bytes: self.max_value_size,
            members: self.members,
            mget_keys: self.mget_keys,
            ttl: self.ttl,
            keys: self.keys,
            key_bytes: self.key_size,
            value_bytes: self.value_size,
            length: self.requests.map_or(Length::Time(self.duration), Length::Requests),
            seed: self.seed,
        }
    }
}
