//! `daemonize`, `pidfile` and `supervised`.

use std::fs;
use std::net::TcpListener;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use rustix::process::{Pid, getsid, kill_process};

use crate::support::{PATIENCE, Process, Server, ServerBuilder, Signal, eventually};

fn daemon() -> ServerBuilder {
    Server::slotwise().set("daemonize", "yes").set("pidfile", "node.pid").set("logfile", "log")
}

/// A node in the background, which is no child of the test and must still not outlive it.
struct Pidfile(PathBuf);

impl Pidfile {
    fn of(server: &Server) -> Self {
        Self(server.dir().join("node.pid"))
    }

    fn pid(&self) -> Option<Pid> {
        Pid::from_raw(fs::read_to_string(&self.0).ok()?.trim().parse().ok()?)
    }
}

impl Drop for Pidfile {
    fn drop(&mut self) {
        if let Some(pid) = self.pid() {
            let _ = kill_process(pid, Signal::KILL);
        }
    }
}

/// The launcher's exit code and message.
fn launch(server: &Server) -> (Option<i32>, String) {
    let mut launcher = Process::spawn(&mut server.command());
    (launcher.wait().code(), launcher.stderr())
}

#[test]
fn a_daemon_serves_once_its_launcher_has_returned() {
    let server = daemon().config_file("hz 20\nio-threads 2\n").prepare();
    let pidfile = Pidfile::of(&server);
    assert_eq!(launch(&server), (Some(0), String::new()));

    let pid = pidfile.pid().unwrap();
    assert_eq!(server.info("process_id"), pid.to_string());
    assert_eq!(getsid(Some(pid)), Ok(pid));
    assert_eq!(server.call("CONFIG GET hz").texts(), ["hz", "20"]);
    server.ok("CONFIG REWRITE");
    let log = fs::read_to_string(server.dir().join("log")).unwrap();
    assert_eq!(log.matches("no effect on this node: io-threads").count(), 1);

    let (code, message) = launch(&server);
    assert!(code == Some(1) && message.contains("Address already in use"), "{message}");
    assert_eq!(pidfile.pid(), Some(pid));

    kill_process(pid, Signal::TERM).unwrap();
    eventually("the pidfile is removed", || !pidfile.0.exists());
}

#[test]
fn a_launcher_reports_why_the_node_did_not_start() {
    let server = daemon().prepare();
    let pidfile = Pidfile::of(&server);
    let assert_fails = |cause| {
        let (code, message) = launch(&server);
        assert!(code == Some(1) && message.contains(cause), "{message}");
        assert_eq!((message.lines().count(), pidfile.pid()), (1, None));
    };
    let holder = TcpListener::bind(server.address()).unwrap();
    assert_fails("Address already in use");
    drop(holder);
    fs::write(server.dir().join("dump.rdb"), "not a snapshot").unwrap();
    assert_fails("dump.rdb");
}

#[test]
fn a_pidfile_that_cannot_be_written_only_warns() {
    let server = Server::slotwise().set("pidfile", "missing/node.pid").start();
    assert!(server.log().contains("Cannot write the pidfile"));
}

#[test]
fn systemd_hears_of_loading_readiness_and_the_end() {
    for (mode, is_abstract) in [("systemd", false), ("auto", true)] {
        let mut server = daemon().set("supervised", mode).prepare();
        let path = server.dir().join("notify").display().to_string();
        let (address, name) = if is_abstract {
            (SocketAddr::from_abstract_name(&path), format!("@{path}"))
        } else {
            (SocketAddr::from_pathname(&path), path)
        };
        let systemd = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let next = || {
            let mut message = [0; 100];
            let len = systemd.recv(&mut message).unwrap();
            String::from_utf8_lossy(&message[..len]).into_owned()
        };

        let mut command = server.command();
        command.env("NOTIFY_SOCKET", name).env_remove("UPSTART_JOB");
        server.start_with(command);
        assert_eq!(next(), "STATUS=Loading data");
        assert!(next().starts_with("READY=1\n"));
        // A supervised node stays in the foreground, whatever `daemonize` says.
        assert_eq!(server.info("process_id"), server.process().pid().to_string());
        assert!(server.terminate().success());
        assert_eq!(next(), "STOPPING=1");
    }
}

#[test]
fn upstart_sees_the_process_stop_itself() {
    let server = Server::slotwise().set("supervised", "upstart").prepare();
    let process = Process::spawn(server.command().env("UPSTART_JOB", "slotwise"));
    eventually("the process stops", || process.status("State").starts_with('T'));
    process.signal(Signal::CONT);
    eventually("the node is ready", || process.stdout().contains("Ready to accept"));
}
