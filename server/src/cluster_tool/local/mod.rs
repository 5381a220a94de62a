//! `slotwise cluster local`: a whole cluster on loopback, for as long as the command runs.

mod cluster;
mod folder;
mod layout;
mod process;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, io, thread};

use clap::value_parser;
use signal_hook::consts::{SIGINT, SIGTERM};

use self::cluster::Cluster;
use super::console::{say, warn};
use super::network::NodeError;

/// How often the launcher looks at its nodes, and for a signal.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args, Default)]
pub struct Options {
    /// How many masters share the slots [default: 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=100))]
    masters: Option<u16>,
    /// How many replicas each master has [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(0..=9))]
    replicas: Option<u16>,
    /// The first node's port, which the others follow; 0 picks free ports [default: 7000]
    #[arg(long)]
    port: Option<u16>,
    /// Worker threads in each node [default: 2 if there are CPUs enough, or else 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    workers: Option<u16>,
    /// Keep the cluster in this folder, or resume the one there [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("interrupted")]
    Interrupted,
    #[error("cannot {0}: {1}")]
    System(&'static str, io::Error),
    #[error("cannot use {0:?}: {1}; name another folder with --dir")]
    Folder(PathBuf, io::Error),
    #[error("{0:?} is damaged; restore it, or name another folder with --dir")]
    DamagedRecord(PathBuf),
    #[error("{0:?} holds a cluster made with {1}; leave those options out, or use another --dir")]
    OtherLayout(PathBuf, layout::Layout),
    #[error("the nodes and their bus ports do not fit below 65536; use a --port up to {0}")]
    PortTooHigh(u16),
    #[error("found no run of free ports; choose one with --port")]
    NoFreePorts,
    #[error("the node on port {0} stopped: {1}")]
    NodeStopped(u16, String),
    #[error(transparent)]
    Node(#[from] NodeError),
    #[error("gave up waiting for {0}")]
    TimedOut(String),
    #[error("every node has stopped")]
    NoNodesLeft,
}

pub fn run(options: &Options) -> ExitCode {
    match launch(options) {
        Ok(()) | Err(Error::Interrupted) => ExitCode::SUCCESS,
        Err(error) => {
            warn(format_args!("slotwise: {error}"));
            ExitCode::FAILURE
        }
    }
}

fn launch(options: &Options) -> Result<(), Error> {
    let interrupt = Interrupt::on_signals().map_err(|e| Error::System("handle signals", e))?;
    let executable = env::current_exe().map_err(|e| Error::System("find this program", e))?;
    let mut cluster = Cluster::start(&executable, options, interrupt.clone())?;
    say(cluster.summary()?);
    while !interrupt.take() {
        cluster.obituaries().iter().for_each(warn);
        if cluster.is_empty() {
            return Err(Error::NoNodesLeft);
        }
        thread::sleep(POLL_INTERVAL);
    }
    say("\nStopping the cluster.");
    Ok(())
}

/// A request to stop that has yet to be acted on.
#[derive(Clone, Default)]
struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    fn on_signals() -> io::Result<Self> {
        let interrupt = Self::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&interrupt.0))?;
        }
        Ok(interrupt)
    }

    fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }
}
