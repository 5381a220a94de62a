//! `slotwise cluster status`: the shape and health of a cluster of any mix of servers.

mod draw;
mod json;
mod problems;

use self::problems::Severity;
use super::console::{say, warn};
use super::network::{Address, ConnectionOptions, Network};
use super::survey::Survey;
use super::{Error, Exit};
use crate::clock;

#[derive(clap::Args)]
pub struct Options {
    /// Any node of the cluster, as HOST:PORT. Others are tried in turn if it does not answer
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<Address>,
    /// Print one JSON object, for programs
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

pub fn run(options: &Options) -> Result<Exit, Error> {
    let survey = survey_from_any(&options.connection.network()?, &options.nodes)?;
    let problems = problems::diagnose(&survey, clock::now());
    if options.json {
        say(format_args!("{:#}", json::render(&survey, &problems)));
    } else {
        say(draw::render(&survey, &problems));
    }
    Ok(match problems::worst(&problems) {
        Some(Severity::Critical) => Exit::Critical,
        Some(Severity::Warning) => Exit::Warnings,
        Some(Severity::Note) | None => Exit::Success,
    })
}

fn survey_from_any(network: &Network, entries: &[Address]) -> Result<Survey, Error> {
    let (last, earlier) = entries.split_last().expect("clap demands a node");
    for entry in earlier {
        match Survey::take(network, entry) {
            Ok(survey) => return Ok(survey),
            Err(error) => warn(error),
        }
    }
    Ok(Survey::take(network, last)?)
}
