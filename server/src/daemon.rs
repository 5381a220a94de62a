//! The process as a service: `daemonize`, `pidfile` and `supervised`.
//!
//! To go into the background, the process that was launched starts this program again and hands it
//! the configuration. It then reads the new process's standard error, which ends either in
//! [`STARTED`] or with the reason why the node did not start.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::time::Duration;
use std::{env, thread};

use parking_lot::Mutex;
use rustix::process::{Signal, getpid, kill_process, setsid};
use rustix::stdio::{dup2_stderr, dup2_stdin};

use crate::config::{Config, Supervisor};

/// No message has this byte.
const STARTED: u8 = 0;
/// A launcher waits for the data, so as to report a file that does not load. It stops waiting well
/// before an init script would.
const LAUNCHER_PATIENCE: Duration = Duration::from_secs(10);
/// Where Redis puts it in the background, unless told otherwise.
const DEFAULT_PIDFILE: &str = "/var/run/redis.pid";

static SERVICE: OnceLock<Service> = OnceLock::new();

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error("cannot go into the background ({0}): check the process's limits, or set daemonize no")]
    Detach(#[from] io::Error),
    #[error("the node ended as it started ({0}): see its log, or set daemonize no")]
    Ended(ExitStatus),
    #[error("cannot reach systemd at NOTIFY_SOCKET ({0}): check the unit, or set supervised no")]
    Systemd(io::Error),
}

struct Service {
    pidfile: Option<PathBuf>,
    /// The pidfile, once it is ours. Until then it may be that of a node which has our port.
    written: OnceLock<PathBuf>,
    systemd: Option<UnixDatagram>,
    /// /dev/null, to replace the pipes of a launcher that still waits.
    unplugged: Mutex<Option<File>>,
}

/// Comes before any thread is started. In a launcher it does not return, unless with an error.
pub fn begin(config: &Config) -> Result<(), DaemonError> {
    let variable = |name, manager| {
        env::var_os(name).filter(|_| [manager, Supervisor::Auto].contains(&config.supervised))
    };
    let upstart = variable("UPSTART_JOB", Supervisor::Upstart);
    let systemd = variable("NOTIFY_SOCKET", Supervisor::Systemd);
    // A manager watches the process that it started, so that one must stay.
    let is_supervised = upstart.is_some() || systemd.is_some();
    if config.daemonize && !is_supervised && !config.is_detached {
        process::exit(launch(config)?);
    }

    if !is_supervised && matches!(config.supervised, Supervisor::Systemd | Supervisor::Upstart) {
        tracing::warn!("supervised has no effect: the environment names no such service manager");
    }
    if let Some(notice) = config.notice_of_unused() {
        tracing::info!("{notice}");
    }
    if upstart.is_some() {
        // This is what `expect stop` waits for.
        kill_process(getpid(), Signal::STOP).expect("a process may signal itself");
    }
    let pidfile = config.pidfile.clone().or(config.is_detached.then(|| DEFAULT_PIDFILE.into()));
    let service = Service {
        pidfile: pidfile.map(|path| config.dir.join(path)),
        written: OnceLock::new(),
        systemd: systemd.as_deref().map(connect).transpose().map_err(DaemonError::Systemd)?,
        unplugged: Mutex::new(config.is_detached.then(leave_terminal).transpose()?),
    };
    SERVICE.get_or_init(|| service);
    Ok(())
}

/// The node has taken all that can be refused, and its threads run.
pub fn note_started() {
    let Some(service) = SERVICE.get() else { return };
    service.write_pidfile();
    service.notify("STATUS=Loading data");
    if service.unplugged.lock().is_some() {
        let timer = thread::Builder::new().name("launcher".into()).spawn(|| {
            thread::sleep(LAUNCHER_PATIENCE);
            service.release_launcher();
        });
        if timer.is_err() {
            service.release_launcher();
        }
    }
}

/// The node has loaded its data.
pub fn note_ready() {
    let Some(service) = SERVICE.get() else { return };
    service.notify("READY=1\nSTATUS=Ready to accept connections");
    service.release_launcher();
}

/// The process is about to exit.
pub fn end() {
    let Some(service) = SERVICE.get() else { return };
    service.notify("STOPPING=1");
    if let Some(path) = service.written.get() {
        let _ = fs::remove_file(path);
    }
}

impl Service {
    /// A failure only warns, as in Redis, whose stock file names a path that only root can write.
    fn write_pidfile(&self) {
        let Some(path) = &self.pidfile else { return };
        match fs::write(path, format!("{}\n", process::id())) {
            Ok(()) => _ = self.written.set(path.clone()),
            Err(error) => tracing::warn!("Cannot write the pidfile {path:?}: {error}"),
        }
    }

    fn notify(&self, state: &str) {
        if let Some(Err(error)) = self.systemd.as_ref().map(|it| it.send(state.as_bytes())) {
            tracing::warn!("Cannot notify systemd: {error}");
        }
    }

    fn release_launcher(&self) {
        let Some(null) = self.unplugged.lock().take() else { return };
        // The node goes on even if its launcher has been killed.
        let _ = io::stderr().write_all(&[STARTED]);
        dup2_stdin(&null).and(dup2_stderr(&null)).expect("both descriptors are open");
    }
}

/// Starts the background process, and returns the code with which the launcher exits.
fn launch(config: &Config) -> Result<i32, DaemonError> {
    let (args, settings) = config.for_detached_process();
    let mut command = Command::new(env::current_exe()?);
    command.args(args).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut node = command.spawn()?;
    node.stdin.take().expect("it is piped").write_all(&settings)?;

    let mut report = Vec::new();
    node.stderr.take().expect("it is piped").read_to_end(&mut report)?;
    let has_started = report.pop_if(|last| *last == STARTED).is_some();
    let _ = io::stderr().write_all(&report);
    if has_started {
        return Ok(0);
    }
    let status = node.wait()?;
    status.code().ok_or(DaemonError::Ended(status))
}

/// Returns /dev/null, opened while there surely is a descriptor to spare.
fn leave_terminal() -> io::Result<File> {
    setsid()?;
    File::options().read(true).write(true).open("/dev/null")
}

/// A leading `@` stands for the abstract namespace.
fn connect(name: &OsStr) -> io::Result<UnixDatagram> {
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(name),
    };
    let socket = UnixDatagram::unbound()?;
    socket.connect_addr(&address?)?;
    Ok(socket)
}
