//! Namespaces that have no name. Only our threads, descriptors and children hold them, so the
//! kernel removes them with all that they contain however this process ends.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::{env, process, thread};

use nix::sched::{CloneFlags, setns, unshare};
use rustix::process::{getegid, geteuid};
use rustix::thread::{CapabilitySet, capabilities};

use crate::Error;
use crate::turns::join;

/// Inside the sandbox this is an empty file system in memory.
pub const SCRATCH: &str = "/dev/shm";

#[derive(Debug, thiserror::Error)]
pub enum SandboxError {
    #[error("cannot make a namespace: {0}; run as root, or allow unprivileged user namespaces")]
    Forbidden(io::Error),
    #[error("cannot use a network namespace: {0}")]
    Unusable(io::Error),
    #[error("cannot run {0}: {1}; install iproute2, nftables and mount")]
    MissingTool(&'static str, io::Error),
    #[error("{0} has failed: {1}")]
    FailedTool(&'static str, String),
}

/// Proof that this thread has left the host's network and mounts.
pub struct Sandbox(());

/// A network namespace.
pub struct Namespace(File);

/// Makes this process root of a new user namespace, unless it may make namespaces as it is. The
/// kernel allows that only while the process has one thread.
pub fn gain_privileges() -> Result<(), SandboxError> {
    let needed = CapabilitySet::SYS_ADMIN | CapabilitySet::NET_ADMIN;
    if capabilities(None).is_ok_and(|held| held.effective.contains(needed)) {
        return Ok(());
    }
    let (user, group) = (geteuid().as_raw(), getegid().as_raw());
    let become_root = || {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("0 {group} 1"))
    };
    become_root().map_err(SandboxError::Forbidden)
}

impl Sandbox {
    /// Does the work on a thread whose own threads and children are inside too.
    pub fn with<T: Send>(work: impl FnOnce(Self) -> Result<T, Error> + Send) -> Result<T, Error> {
        let inside = || {
            let left = unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS);
            left.map_err(|error| SandboxError::Forbidden(error.into()))?;
            let sandbox = Self(());
            sandbox.run("mount", &["--no-mtab", "--make-rprivate", "/"], "")?;
            sandbox.run("mount", &["--no-mtab", "--types", "tmpfs", "chaos", SCRATCH], "")?;
            work(sandbox)
        };
        thread::scope(|scope| join(scope.spawn(inside)))
    }

    pub fn run(&self, tool: &'static str, args: &[&str], input: &str) -> Result<(), SandboxError> {
        // An ordinary user's PATH lacks these folders.
        let mut path = env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
        path.push(":/usr/sbin:/sbin");
        let mut command = Command::new(tool);
        command.args(args).env("PATH", path);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let output = command.spawn().and_then(|mut child| {
            // If it does not read this, its status tells why.
            child.stdin.take().expect("it is piped").write_all(input.as_bytes()).ok();
            child.wait_with_output()
        });
        let output = output.map_err(|error| SandboxError::MissingTool(tool, error))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let complaint = complaint.lines().next().map_or(output.status.to_string(), str::to_owned);
        if output.status.success() {
            Ok(())
        } else {
            Err(SandboxError::FailedTool(tool, complaint))
        }
    }
}

impl Namespace {
    pub fn new() -> Result<Self, SandboxError> {
        let make = || {
            unshare(CloneFlags::CLONE_NEWNET).map_err(|it| SandboxError::Forbidden(it.into()))?;
            Self::current()
        };
        thread::scope(|scope| join(scope.spawn(make)))
    }

    fn current() -> Result<Self, SandboxError> {
        File::open("/proc/thread-self/ns/net").map(Self).map_err(SandboxError::Unusable)
    }

    /// The children and sockets that the work makes stay in this namespace.
    pub fn visit<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let home = Self::current()?;
        self.enter()?;
        let outcome = work();
        home.enter()?;
        outcome
    }

    fn enter(&self) -> Result<(), SandboxError> {
        setns(&self.0, CloneFlags::CLONE_NEWNET).map_err(|it| SandboxError::Unusable(it.into()))
    }

    /// How `ip` can name it.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())
    }
}
