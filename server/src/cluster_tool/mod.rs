//! `slotwise cluster`: the commands that run, form, inspect and reshape a cluster.
//!
//! A command keeps no state of its own. It surveys the cluster, makes a plan with pure functions and
//! carries it out, so running it again finishes whatever an interruption left.
//!
//! | Module | Subject |
//! | --- | --- |
//! | `network` | Connections to nodes, with passwords and TLS |
//! | `survey` | What each node says of itself and of the others |
//! | `placement`, `formation` | Which new node takes which role, and the steps that give it to it |
//! | `portability` | Whether one server can hold the data of another |
//! | `console`, `error` | Progress, waiting, wording and exit codes |
//! | `local`, `create`, `status`, `reshard`, `adopt` | The commands |

mod adopt;
mod console;
mod create;
mod error;
mod formation;
mod local;
mod network;
mod placement;
mod portability;
mod reshard;
mod status;
mod survey;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use self::error::{Error, Exit};

/// Run and operate clusters
#[derive(Parser)]
#[command(name = "slotwise cluster", no_binary_name = true, bin_name = "slotwise cluster")]
enum Command {
    /// Run a cluster on this machine until Ctrl-C
    Local(local::Options),
    /// Form a cluster of empty nodes, with each replica on another host than its master
    Create(create::Options),
    /// Show shards, slots, lag, memory and load, and each problem with its remedy
    Status(status::Options),
    /// Even out the slots among the masters, empty ones included
    Rebalance(reshard::RebalanceOptions),
    /// Move all slots off a master
    Drain(reshard::DrainOptions),
    /// Take a live Redis or Valkey cluster over with new Slotwise nodes, shard by shard
    Adopt(adopt::Options),
}

/// Runs `slotwise cluster`, given the arguments that follow those two words.
///
/// Call it on the main thread: the nodes of `local` are told to stop when the thread that started
/// them ends.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let done = |()| Exit::Success;
    let outcome = match Command::parse_from(args) {
        Command::Local(options) => return local::run(&options),
        Command::Create(options) => create::run(&options).map(done),
        Command::Status(options) => status::run(&options),
        Command::Rebalance(options) => reshard::rebalance(&options).map(done),
        Command::Drain(options) => reshard::drain(&options).map(done),
        Command::Adopt(options) => adopt::run(&options).map(done),
    };
    let exit = outcome.unwrap_or_else(|error| {
        console::warn(format_args!("slotwise: {error}"));
        error.exit()
    });
    ExitCode::from(exit as u8)
}
