//! A child process that does not outlive its test.

use std::fs::{self, File};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::{eventually_some, field};

/// How much of its output a process shows when the test fails.
const SHOWN_LINES: usize = 60;

pub struct Process {
    description: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let append = |file: &NamedTempFile| File::options().append(true).open(file).unwrap();
        command.stdin(Stdio::null()).stdout(append(&stdout)).stderr(append(&stderr));
        let child = command.spawn().unwrap_or_else(|error| {
            let program = command.get_program();
            panic!("cannot run {program:?} ({error}); scripts/install-peers installs the peers")
        });
        Self { description: format!("{command:?}"), child, stdout, stderr }
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub fn output_of(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        let status = process.wait();
        assert!(status.success(), "{command:?} ended with {status}");
        process.stdout()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually_some("the process ends", || self.exit_status())
    }

    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    /// A line of the process's `status` file in procfs.
    pub fn status(&self, name: &str) -> String {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        field(&status, name).unwrap().to_owned()
    }

    /// An amount of memory in the process's `status` file.
    pub fn bytes(&self, name: &str) -> usize {
        self.status(name).trim_end_matches(" kB").parse::<usize>().unwrap() << 10
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let status = self.exit_status().map_or("running".into(), |status| status.to_string());
        self.kill();
        if thread::panicking() {
            let output = self.stdout() + &self.stderr();
            let lines: Vec<_> = output.lines().collect();
            let tail = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
            eprintln!("---- {} ({status})\n{tail}", self.description);
        }
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}
