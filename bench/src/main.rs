//! The `slotwise-bench` binary.

#![forbid(unsafe_code)]

mod options;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::options::{Cli, RunOptions};

fn main() -> ExitCode {
    allow_many_connections();
    let outcome = match Cli::try_parse() {
        Ok(Cli::Run(options)) => run(&options),
        Err(error) => Err(one_line(&error).into()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("slotwise-bench: {error}");
    ExitCode::FAILURE
}

fn run(options: &RunOptions) -> Result<(), Box<dyn Error>> {
    let (target, load) = (options.target(), options.load());
    if options.fill {
        slotwise_bench::fill(&target, &load)?;
    }
    let report = slotwise_bench::run(&target, &load)?;
    if options.json {
        writeln!(io::stdout(), "{}", report.to_json())?;
    } else {
        write!(io::stdout(), "{report}")?;
    }
    Ok(report.tally.check()?)
}

/// If the limit cannot be raised, the connection that passes it reports that.
fn allow_many_connections() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();
}

/// Cuts clap's complaint down to its first paragraph. A request for help ends the process here.
fn one_line(error: &clap::Error) -> String {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let lines = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
    lines.map(str::trim).collect::<Vec<_>>().join(" ")
}
