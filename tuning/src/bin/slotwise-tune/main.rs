//! The `slotwise-tune` binary.

#![forbid(unsafe_code)]

mod host;
mod options;
mod plan;

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use slotwise_tuning::profile::BUILT_IN;
use slotwise_tuning::{Root, Topology};

use crate::host::Mode;
use crate::options::{Cli, Command, NodeOptions};
use crate::plan::Plan;

/// What a command has to say. It is printed when the work is done, so that a closed pipe cannot
/// stop a change half way.
#[derive(Default)]
struct Report {
    lines: Vec<String>,
    falls_short: bool,
}

impl Report {
    fn of(text: &str) -> Self {
        Self { lines: vec![text.trim_end().to_owned()], falls_short: false }
    }
}

fn main() -> ExitCode {
    match run(Cli::parse()).and_then(print) {
        Ok(status) => status,
        Err(error) => {
            eprintln!("slotwise-tune: {error}");
            ExitCode::from(2)
        }
    }
}

fn run(cli: Cli) -> Result<Report, Box<dyn Error>> {
    let root = cli.root.as_deref().map_or(Ok(Root::HOST), open_root)?;
    let plan = |node: NodeOptions| -> Result<Plan, Box<dyn Error>> {
        let topology =
            if cli.root.is_some() { Topology::read(&root) } else { Topology::discover() };
        Ok(Plan::new(&root, topology, node.request()?)?)
    };
    let mode = |dry_run| if dry_run { Mode::DryRun } else { Mode::Change };
    Ok(match cli.command {
        Command::Plan { node, json: false } => Report::of(&plan(node)?.to_string()),
        Command::Plan { node, json: true } => Report::of(&format!("{:#}", plan(node)?.to_json())),
        Command::Check(node) => host::check(&root, &plan(node)?),
        Command::Apply { node, dry_run } => host::apply(&root, &plan(node)?, mode(dry_run))?,
        Command::Revert { dry_run } => host::revert(&root, mode(dry_run))?,
        Command::Profile { name } => {
            let profile = BUILT_IN.iter().find(|(known, _)| *known == name);
            Report::of(profile.expect("clap accepts only the built-in names").1)
        }
    })
}

fn open_root(directory: &Path) -> Result<Root, String> {
    let refuse = |cause: &dyn Error| format!("cannot use --root {}: {cause}", directory.display());
    let root = Root::at(directory).map_err(|cause| refuse(&cause))?;
    root.open("/", rustix::fs::OFlags::RDONLY).map_err(|cause| refuse(&cause))?;
    if !root.exists("/sys") && !root.exists("/proc") {
        return Err(refuse(&io::Error::other("it holds neither sys nor proc")));
    }
    Ok(root)
}

fn print(report: Report) -> Result<ExitCode, Box<dyn Error>> {
    match writeln!(io::stdout(), "{}", report.lines.join("\n")) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::from(u8::from(report.falls_short))),
    }
}

/// A number with its noun, such as `1 core` or `2 cores`.
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
