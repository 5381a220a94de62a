//! One node of a local cluster, as a child process.

use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process, set_parent_process_death_signal};

use super::folder::{NODE_CONFIG, NODE_LOG};
use crate::cluster_tool::console::Pending;
use crate::cluster_tool::network::{Address, Network};

/// Dropping it kills the node if it still runs.
pub struct Process {
    pub port: u16,
    log: PathBuf,
    /// How much of the log is from earlier runs.
    log_start: usize,
    child: Child,
}

impl Process {
    pub fn spawn(executable: &Path, folder: &Path, port: u16, workers: usize) -> io::Result<Self> {
        let log = folder.join(NODE_LOG);
        let output = File::options().append(true).create(true).open(&log)?;
        let log_start = output.metadata()?.len() as usize;
        let mut command = Command::new(executable);
        command.arg(folder.join(NODE_CONFIG)).args(["--workers", &workers.to_string()]);
        command.current_dir(folder).stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
        // Out of reach of the terminal's Ctrl-C, which is for the launcher to act on.
        command.process_group(0);
        stop_with_this_thread(&mut command);
        Ok(Self { port, log, log_start, child: command.spawn()? })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn address(&self) -> Address {
        SocketAddr::from((Ipv4Addr::LOCALHOST, self.port)).into()
    }

    /// Checks the pid, so that another server that holds the port is never made part of the cluster.
    pub fn answers(&self, network: &Network) -> Pending {
        let obstacle = match network.info(&self.address(), "default") {
            Err(error) => format!("it {}", error.fault),
            Ok(info) if info.value_of("process_id") != Some(&self.id().to_string()) => {
                "another server has the port".into()
            }
            Ok(info) if info.value_of("loading") == Some("1") => "it is loading its data".into(),
            Ok(_) => return None,
        };
        Some(format!("the node on port {} ({obstacle})", self.port))
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("nothing else waits for our children")
    }

    /// Why the node has stopped, if it has: the error that it printed last, or else its status.
    pub fn cause_of_exit(&mut self) -> Option<String> {
        let status = self.exit_status()?;
        let log = fs::read(&self.log).unwrap_or_default();
        let this_run = String::from_utf8_lossy(log.get(self.log_start..).unwrap_or_default());
        let error = this_run.lines().next_back().filter(|_| status.code() == Some(1));
        Some(error.map_or(status.to_string(), |line| line.trim_start_matches("slotwise: ").into()))
    }

    pub fn ask_to_stop(&mut self) {
        // Until it has been waited for, the pid cannot pass to another process.
        if self.exit_status().is_none() {
            // After SIGTERM, a master would first hand over to a replica that is stopping too. The
            // user may have paused it, to watch a failover.
            for signal in [Signal::INT, Signal::CONT] {
                let _ = kill_process(Pid::from_child(&self.child), signal);
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Has the kernel stop the child even if the launcher is killed outright.
#[allow(unsafe_code)]
fn stop_with_this_thread(command: &mut Command) {
    let ask_kernel = || Ok(set_parent_process_death_signal(Some(Signal::TERM))?);
    // SAFETY: between fork and exec the closure makes one system call, and neither allocates nor
    // takes a lock.
    unsafe { command.pre_exec(ask_kernel) };
}
