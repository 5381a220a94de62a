//! One server process, in a folder of its own.

use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::{self, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::time::clock_getcpuclockid;
use rustix::process::{Pid, Signal, kill_process_group, set_parent_process_death_signal};
use rustix::thread::sched_setaffinity;
use slotwise_protocol::frame::Frame;
use tempfile::TempDir;

use super::{Cpus, Program, ServerError, wait_for};
use crate::tally::describe;
use crate::{Address, Client, Error, Target};

/// Another process may take a port between our choosing it and the server's binding it.
const START_ATTEMPTS: usize = 3;
const LOG: &str = "log";

/// Dropping it kills the process and its children.
pub struct Process {
    pub target: Target,
    pub bus_port: u16,
    name: String,
    child: Child,
    folder: TempDir,
}

impl Process {
    /// A cluster node that knows no other and saves nothing by itself.
    pub fn node(program: &Program, cpus: &Cpus) -> Result<Self, Error> {
        Self::start(program, cpus, |command, bus_port| {
            command.args(["--bind", "127.0.0.1", "--save", "", "--repl-diskless-sync-delay", "0"]);
            command.args(["--cluster-enabled", "yes", "--cluster-port", &bus_port.to_string()]);
        })
    }

    /// The no-storage server. The program is `slotwise-bench` itself.
    pub fn limit(program: &Program, cpus: &Cpus) -> Result<Self, Error> {
        Self::start(program, cpus, |command, _| _ = command.arg("limit"))
    }

    fn start(
        program: &Program,
        cpus: &Cpus,
        configure: fn(&mut Command, u16),
    ) -> Result<Self, Error> {
        let attempt = || {
            let spawned = Self::spawn(program, cpus, configure);
            let mut process =
                spawned.map_err(|error| ServerError::Spawn(error).of(&program.name))?;
            // Whoever else might answer on the port must not be sent any load.
            let pid = process.child.id().to_string();
            wait_for("a server to answer", || {
                process.check_alive()?;
                Ok(process.info("process_id").is_ok_and(|answer| answer == pid))
            })?;
            Ok(process)
        };
        (1..START_ATTEMPTS).fold(attempt(), |outcome, _| match outcome {
            Err(Error::Server(_, ServerError::Exited(_))) => attempt(),
            settled => settled,
        })
    }

    fn spawn(program: &Program, cpus: &Cpus, configure: fn(&mut Command, u16)) -> io::Result<Self> {
        let folder = TempDir::with_prefix("slotwise-bench-")?;
        let log = File::create(folder.path().join(LOG))?;
        let [port, bus_port] = free_ports()?;
        let is_path = program.binary.components().count() > 1;
        let binary =
            if is_path { path::absolute(&program.binary)? } else { program.binary.clone() };
        let mut command = Command::new(binary);
        configure(&mut command, bus_port);
        command.args(["--port", &port.to_string()]);
        for (setting, value) in &program.settings {
            command.arg(format!("--{setting}")).arg(value);
        }
        command.current_dir(&folder).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        confine(command.process_group(0), cpus);
        let target = Target::new(Address::loopback(port));
        Ok(Self { target, bus_port, name: program.name.clone(), child: command.spawn()?, folder })
    }

    /// Fails with the end of the log if the process has exited.
    pub fn check_alive(&mut self) -> Result<(), Error> {
        let Ok(Some(status)) = self.child.try_wait() else { return Ok(()) };
        let log = fs::read_to_string(self.folder.path().join(LOG)).unwrap_or_default();
        let lines = Vec::from_iter(log.lines().map(str::trim).filter(|line| !line.is_empty()));
        let last_words = lines[lines.len().saturating_sub(3)..].join(" / ");
        Err(ServerError::Exited(format!("{last_words} ({status})")).of(&self.name))
    }

    /// Sends a command that is answered with text.
    pub fn ask(&self, args: &[&str]) -> Result<String, Error> {
        match Client::connect(&self.target)?.call(args)? {
            Frame::Status(text) | Frame::Bulk(text) => Ok(String::from_utf8_lossy(text).into()),
            other => {
                let refusal =
                    ServerError::Refused { command: args.join(" "), reply: describe(&other) };
                Err(refusal.of(&self.name))
            }
        }
    }

    pub fn info(&self, field: &'static str) -> Result<String, Error> {
        let info = self.ask(&["INFO"])?;
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.map(str::to_owned).ok_or_else(|| ServerError::MissingInfo(field).of(&self.name))
    }

    pub fn info_number(&self, field: &'static str) -> Result<u64, Error> {
        self.info(field)?.parse().map_err(|_| ServerError::MissingInfo(field).of(&self.name))
    }

    /// That of all its threads. Unlike asking INFO, this costs the server nothing.
    pub fn cpu_time(&self) -> Result<Duration, Error> {
        let clock = clock_getcpuclockid(nix::unistd::Pid::from_raw(self.child.id() as i32));
        self.observed(clock.and_then(|clock| clock.now()).map(Duration::from).map_err(Into::into))
    }

    pub fn resident_bytes(&self) -> Result<u64, Error> {
        self.observed(memory_bytes(&self.child.id().to_string(), "Rss:"))
    }

    /// The resident bytes without those of its code.
    pub fn anonymous_bytes(&self) -> Result<u64, Error> {
        self.observed(memory_bytes(&self.child.id().to_string(), "Anonymous:"))
    }

    /// With the memory of a forked child, counting the pages that they share once.
    pub fn bytes_with_children(&self) -> Result<u64, Error> {
        let pid = self.child.id().to_string();
        let children =
            self.observed(fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")))?;
        // A child may exit at any moment.
        let theirs =
            children.split_whitespace().filter_map(|child| memory_bytes(child, "Pss:").ok());
        Ok(self.observed(memory_bytes(&pid, "Pss:"))? + theirs.sum::<u64>())
    }

    fn observed<T>(&self, result: io::Result<T>) -> Result<T, Error> {
        result.map_err(|error| ServerError::Unobservable(error).of(&self.name))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The number of a child that has been reaped may be another's by now.
        if let Ok(None) = self.child.try_wait() {
            kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
            self.child.wait().ok();
        }
    }
}

/// Keeps the child to its CPUs, and has the kernel stop it even if we are killed outright.
#[allow(unsafe_code)]
fn confine(command: &mut Command, cpus: &Cpus) {
    let mask = cpus.mask();
    let ask_kernel = move || {
        sched_setaffinity(None, &mask)?;
        Ok(set_parent_process_death_signal(Some(Signal::KILL))?)
    };
    // SAFETY: the closure makes two system calls, without a lock or an allocation.
    unsafe { command.pre_exec(ask_kernel) };
}

fn free_ports() -> io::Result<[u16; 2]> {
    let bind = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let (first, second) = (bind()?, bind()?);
    Ok([first.local_addr()?.port(), second.local_addr()?.port()])
}

fn memory_bytes(pid: &str, label: &str) -> io::Result<u64> {
    let text = fs::read_to_string(PathBuf::from_iter(["/proc", pid, "smaps_rollup"]))?;
    let line = text.lines().find_map(|line| line.strip_prefix(label));
    let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    kib.map(|kib| kib << 10).ok_or_else(|| io::Error::other(format!("smaps_rollup has no {label}")))
}
