//! The `slotwise-bench` binary.

#![forbid(unsafe_code)]

mod options;

use std::error::Error;
use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::Value;
use slotwise_bench::{Comparison, SUITES};

use crate::options::{
    ChaosOptions, Cli, CompareOptions, FailoverOptions, MigrateOptions, RunOptions,
};

fn main() -> ExitCode {
    allow_many_connections();
    let outcome = match Cli::try_parse() {
        Ok(Cli::Run(options)) => run(&options),
        Ok(Cli::Compare(options)) if options.list => list_scenarios(),
        Ok(Cli::Compare(options)) => compare(&options),
        Ok(Cli::Failover(options)) => failover(&options),
        Ok(Cli::Migrate(options)) => migrate(&options),
        Ok(Cli::Chaos(options)) => chaos(&options),
        Ok(Cli::Limit { port, value_size }) => {
            let Err(error) = slotwise_bench::serve_limit(port, value_size);
            Err(error.into())
        }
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
    print(&report, options.json.then(|| report.to_json()))?;
    Ok(report.tally.check()?)
}

fn list_scenarios() -> Result<(), Box<dyn Error>> {
    for suite in SUITES {
        writeln!(io::stdout(), "{:<18}{}. {}", suite.name, suite.title, suite.about)?;
        for scenario in suite.scenarios {
            writeln!(io::stdout(), "  {:<18}{}", scenario.name, scenario.title)?;
        }
    }
    Ok(())
}

fn compare(options: &CompareOptions) -> Result<(), Box<dyn Error>> {
    type Render = fn(&Comparison) -> String;
    let formats: [(_, Render); 3] = [
        (&options.json, |comparison| format!("{:#}\n", comparison.to_json())),
        (&options.html, Comparison::to_html),
        (&options.svg, Comparison::to_svg),
    ];
    let files = formats.iter().filter_map(|(path, render)| Some((path.as_deref()?, render)));
    let unwritable = |path: &Path, error| format!("cannot write {}: {error}", path.display());
    for (path, _) in files.clone() {
        check_writable(path).map_err(|error| unwritable(path, error))?;
    }
    slotwise_bench::catch_interrupts()?;
    let comparison = slotwise_bench::compare(&options.plan()?)?;
    // Neither a closed pipe nor a full disk should cost the other kind of output.
    let printed = write!(io::stdout(), "{comparison}");
    for (path, render) in files {
        fs::write(path, render(&comparison)).map_err(|error| unwritable(path, error))?;
    }
    printed?;
    Ok(comparison.check()?)
}

/// Finds out before the minutes of measuring, and leaves an earlier report as it is.
fn check_writable(path: &Path) -> io::Result<()> {
    let existed = fs::symlink_metadata(path).is_ok();
    fs::File::options().append(true).create(true).open(path)?;
    if existed { Ok(()) } else { fs::remove_file(path) }
}

fn failover(options: &FailoverOptions) -> Result<(), Box<dyn Error>> {
    slotwise_bench::catch_interrupts()?;
    let report = slotwise_bench::failover(&options.plan()?)?;
    Ok(print(&report, options.json.then(|| report.to_json()))?)
}

fn migrate(options: &MigrateOptions) -> Result<(), Box<dyn Error>> {
    slotwise_bench::catch_interrupts()?;
    let report = slotwise_bench::migrate(&options.plan()?)?;
    print(&report, options.json.then(|| report.to_json()))?;
    Ok(report.check()?)
}

fn chaos(options: &ChaosOptions) -> Result<(), Box<dyn Error>> {
    let plan = options.plan()?;
    slotwise_bench::gain_privileges()?;
    slotwise_bench::catch_interrupts()?;
    let report = slotwise_bench::chaos(&plan)?;
    print(&report, options.json.then(|| report.to_json()))?;
    Ok(report.check()?)
}

fn print(report: &impl Display, json: Option<Value>) -> io::Result<()> {
    match json {
        Some(json) => writeln!(io::stdout(), "{json}"),
        None => write!(io::stdout(), "{report}"),
    }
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
