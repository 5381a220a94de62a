//! One server of any kind, with a folder and ports of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use rustix::process::Signal;
use tempfile::TempDir;

use super::{Client, NodeLine, Port, Process, Value, eventually, eventually_some, field};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Slotwise,
    Redis,
    Valkey,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Slotwise, Self::Redis, Self::Valkey];

    pub fn program(self) -> PathBuf {
        match self {
            Self::Slotwise => env!("CARGO_BIN_EXE_slotwise").into(),
            Self::Redis => "redis-server".into(),
            Self::Valkey => {
                Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/peers/valkey-server")
            }
        }
    }
}

#[derive(Clone)]
#[must_use]
pub struct ServerBuilder {
    kind: Kind,
    config_file: Option<String>,
    settings: Vec<(String, String)>,
}

impl ServerBuilder {
    /// Passes a setting as a flag, in place of any earlier value. Spaces separate its arguments.
    pub fn set(self, name: &str, value: impl ToString) -> Self {
        let mut builder = self.unset(name);
        builder.settings.push((name.to_owned(), value.to_string()));
        builder
    }

    /// Leaves a setting to the server's own default.
    pub fn unset(mut self, name: &str) -> Self {
        self.settings.retain(|(other, _)| other != name);
        self
    }

    /// Means nothing to a peer, so one scenario can serve every kind.
    pub fn workers(self, count: usize) -> Self {
        if self.kind == Kind::Slotwise { self.set("workers", count) } else { self }
    }

    pub fn cluster_enabled(self) -> Self {
        self.set("cluster-enabled", "yes")
    }

    /// Starts the server from a `redis.conf` in its folder, which holds this text.
    pub fn config_file(self, text: &str) -> Self {
        Self { config_file: Some(text.to_owned()), ..self }
    }

    /// Gives the server its folder and ports, but does not start it.
    pub fn prepare(self) -> Server {
        let dir = TempDir::new().unwrap();
        if let Some(text) = &self.config_file {
            std::fs::write(dir.path().join("redis.conf"), text).unwrap();
        }
        Server { process: None, port: Port::claim(), dir, setup: self }
    }

    pub fn start(self) -> Server {
        let mut server = self.prepare();
        server.start();
        server
    }
}

pub struct Server {
    // First, so that it ends before its port and folder are given up.
    process: Option<Process>,
    port: Port,
    dir: TempDir,
    setup: ServerBuilder,
}

impl Server {
    /// By default: on loopback, two workers, no save points, DEBUG allowed, no wait before a sync.
    pub fn of(kind: Kind) -> ServerBuilder {
        ServerBuilder { kind, config_file: None, settings: Vec::new() }
            .set("bind", "127.0.0.1")
            .set("save", "")
            .set("enable-debug-command", "yes")
            .set("repl-diskless-sync-delay", 0)
            .workers(2)
    }

    pub fn slotwise() -> ServerBuilder {
        Self::of(Kind::Slotwise)
    }

    pub fn kind(&self) -> Kind {
        self.setup.kind
    }

    pub fn port(&self) -> u16 {
        self.port.client
    }

    pub fn bus_port(&self) -> u16 {
        self.port.bus
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port())
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// The latest process, which may have ended.
    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the server has been started")
    }

    fn process_mut(&mut self) -> &mut Process {
        self.process.as_mut().expect("the server has been started")
    }

    /// What the latest process has logged.
    pub fn log(&self) -> String {
        self.process().stdout()
    }

    /// Changes a flag for the starts to come.
    pub fn set_flag(&mut self, name: &str, value: impl ToString) {
        self.setup = self.setup.clone().set(name, value);
    }

    /// The command that starts the server, by way of `program`.
    pub fn command_with(&self, mut program: Command) -> Command {
        program.current_dir(self.dir()).args(self.setup.config_file.as_ref().map(|_| "redis.conf"));
        program.args(["--port", &self.port().to_string()]);
        for (name, value) in &self.setup.settings {
            program.arg(format!("--{name}")).args(value.split(' '));
        }
        program
    }

    pub fn command(&self) -> Command {
        self.command_with(Command::new(self.kind().program()))
    }

    /// Starts a server that is not running, and waits until it has loaded its data.
    pub fn start(&mut self) {
        self.start_with(self.command());
    }

    pub fn start_with(&mut self, mut command: Command) {
        self.process = Some(Process::spawn(&mut command));
        eventually("the server answers", || {
            assert_eq!(self.process_mut().exit_status(), None, "the server ended as it started");
            let reply = Client::connect(self.port()).and_then(|mut client| client.try_call("PING"));
            reply.is_ok_and(|reply| !reply.is_error("LOADING"))
        });
    }

    /// As by `kill -9`.
    pub fn kill(&mut self) {
        self.process_mut().kill();
    }

    /// Sends SIGTERM and waits for the end.
    pub fn terminate(&mut self) -> ExitStatus {
        self.process().signal(Signal::TERM);
        self.wait()
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process_mut().wait()
    }

    /// Kills the server if it runs, and starts it on the same ports and folder.
    pub fn restart(&mut self) {
        self.kill();
        self.start();
    }

    pub fn pause(&self) {
        self.process().signal(Signal::STOP);
        eventually("the server stops", || self.process().status("State").starts_with('T'));
    }

    pub fn resume(&self) {
        self.process().signal(Signal::CONT);
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.port()).expect("the server accepts a connection")
    }

    /// Sends one command on a connection of its own.
    #[track_caller]
    pub fn call(&self, command: &str) -> Value {
        self.client().call(command)
    }

    #[track_caller]
    pub fn ok(&self, command: &str) {
        self.client().ok(command);
    }

    /// A field of INFO, or an empty string if there is none.
    #[track_caller]
    pub fn info(&self, name: &str) -> String {
        self.client().info(name)
    }

    #[track_caller]
    pub fn cluster_info(&self, name: &str) -> String {
        field(self.call_when_loaded("CLUSTER INFO").text(), name).unwrap_or_default().to_owned()
    }

    pub fn id(&self) -> String {
        self.call_when_loaded("CLUSTER MYID").text().to_owned()
    }

    pub fn cluster_nodes(&self) -> Vec<NodeLine> {
        self.call_when_loaded("CLUSTER NODES").text().lines().map(NodeLine::parse).collect()
    }

    /// What this node knows of the one with that ID.
    pub fn view_of(&self, id: &str) -> Option<NodeLine> {
        self.cluster_nodes().into_iter().find(|line| line.id == id)
    }

    /// A replica answers little while it loads a full sync.
    fn call_when_loaded(&self, command: &str) -> Value {
        let attempt = || Some(self.call(command)).filter(|reply| !reply.is_error("LOADING"));
        eventually_some("the server has loaded its data", attempt)
    }
}
