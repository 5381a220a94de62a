//! One server process, in a folder of its own.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::{self, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, io};

use nix::time::clock_getcpuclockid;
use rustix::process::{
    Pid, Signal, kill_process, kill_process_group, set_parent_process_death_signal,
};
use rustix::thread::sched_setaffinity;
use slotwise_protocol::frame::Frame;
use tempfile::TempDir;

use super::{Cpus, Program, ServerError, wait_for};
use crate::tally::describe;
use crate::{Address, Client, Error, Target, node};

/// Another process may take a port between our choosing it and the server's binding it.
const START_ATTEMPTS: usize = 3;
const LOG: &str = "log";

/// Dropping it kills the process and its children. So does the end of the thread that started it.
pub struct Process {
    pub target: Target,
    pub bus_port: u16,
    name: String,
    command: Command,
    child: Child,
    folder: TempDir,
}

/// Where a server listens and keeps its files.
#[derive(Clone)]
pub struct Site {
    pub address: Address,
    pub bus_port: u16,
    pub parent_folder: PathBuf,
}

type Configure = fn(&mut Command, &Site);

impl Site {
    fn on_loopback() -> io::Result<Self> {
        let bind = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
        let (first, second) = (bind()?, bind()?);
        Ok(Self {
            address: Address::loopback(first.local_addr()?.port()),
            bus_port: second.local_addr()?.port(),
            parent_folder: env::temp_dir(),
        })
    }
}

impl Process {
    /// A cluster node that knows no other and saves nothing by itself.
    pub fn node(program: &Program, cpus: &Cpus) -> Result<Self, Error> {
        Self::start(program, cpus, Site::on_loopback, configure_node)
    }

    pub fn node_at(program: &Program, site: &Site) -> Result<Self, Error> {
        Self::start(program, &Cpus::allowed()?, || Ok(site.clone()), configure_node)
    }

    /// The no-storage server. The program is `slotwise-bench` itself.
    pub fn limit(program: &Program, cpus: &Cpus) -> Result<Self, Error> {
        Self::start(program, cpus, Site::on_loopback, |command, _| _ = command.arg("limit"))
    }

    fn start(
        program: &Program,
        cpus: &Cpus,
        site: impl Fn() -> io::Result<Site>,
        configure: Configure,
    ) -> Result<Self, Error> {
        let attempt = || {
            let spawned = site().and_then(|site| Self::spawn(program, cpus, site, configure));
            let mut process =
                spawned.map_err(|error| ServerError::Spawn(error).of(&program.name))?;
            process.await_answer()?;
            Ok(process)
        };
        (1..START_ATTEMPTS).fold(attempt(), |outcome, _| match outcome {
            Err(Error::Server(_, ServerError::Exited(_))) => attempt(),
            settled => settled,
        })
    }

    fn spawn(program: &Program, cpus: &Cpus, site: Site, configure: Configure) -> io::Result<Self> {
        let folder = TempDir::with_prefix_in("slotwise-bench-", &site.parent_folder)?;
        let log = File::create(folder.path().join(LOG))?;
        let is_path = program.binary.components().count() > 1;
        let binary =
            if is_path { path::absolute(&program.binary)? } else { program.binary.clone() };
        let mut command = Command::new(binary);
        configure(&mut command, &site);
        command.args(["--port", &site.address.port.to_string()]);
        for (setting, value) in &program.settings {
            command.arg(format!("--{setting}")).arg(value);
        }
        command.current_dir(&folder).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        confine(command.process_group(0), cpus);
        let (target, name) = (Target::new(site.address), program.name.clone());
        Ok(Self { target, bus_port: site.bus_port, name, child: command.spawn()?, command, folder })
    }

    fn await_answer(&mut self) -> Result<(), Error> {
        // Whoever else might answer on the port must not be sent any load.
        let pid = self.child.id().to_string();
        wait_for("a server to answer", || {
            self.check_alive()?;
            Ok(self.info("process_id").is_ok_and(|answer| answer == pid))
        })
    }

    /// Starts it again with the same address and files.
    pub fn restart(&mut self) -> Result<(), Error> {
        self.kill();
        let spawned = self.command.spawn();
        self.child = spawned.map_err(|error| ServerError::Spawn(error).of(&self.name))?;
        self.await_answer()
    }

    pub fn signal(&mut self, signal: Signal) -> Result<(), Error> {
        self.check_alive()?;
        let sent = kill_process(Pid::from_child(&self.child), signal);
        sent.map_err(|error| ServerError::Signal(error.into()).of(&self.name))
    }

    /// Returns once it is gone.
    pub fn kill(&mut self) {
        // The number of a child that has been reaped may be another's by now.
        if let Ok(None) = self.child.try_wait() {
            kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
            self.child.wait().ok();
        }
    }

    /// Fails unless it exits with status 0.
    pub fn await_exit(&mut self) -> Result<(), Error> {
        wait_for("a server to exit", || match self.child.try_wait() {
            Ok(Some(status)) if status.success() => Ok(true),
            _ => self.check_alive().map(|()| false),
        })
    }

    /// All that it has printed, over all of its starts.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder.path().join(LOG)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into()
    }

    /// Fails with the end of the log if the process has exited.
    pub fn check_alive(&mut self) -> Result<(), Error> {
        let Ok(Some(status)) = self.child.try_wait() else { return Ok(()) };
        let log = self.log();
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
        let value = node::field(&info, field);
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
        self.kill();
    }
}

fn configure_node(command: &mut Command, site: &Site) {
    command.args(["--bind", &site.address.host, "--save", "", "--repl-diskless-sync-delay", "0"]);
    command.args(["--cluster-enabled", "yes", "--cluster-port", &site.bus_port.to_string()]);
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

fn memory_bytes(pid: &str, label: &str) -> io::Result<u64> {
    let text = fs::read_to_string(PathBuf::from_iter(["/proc", pid, "smaps_rollup"]))?;
    let line = text.lines().find_map(|line| line.strip_prefix(label));
    let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    kib.map(|kib| kib << 10).ok_or_else(|| io::Error::other(format!("smaps_rollup has no {label}")))
}
