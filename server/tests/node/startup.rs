//! What a node needs in order to start, and what it says when it cannot.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::{env, thread};

use rustix::process::geteuid;
use rustix::thread::{CpuSet, sched_getaffinity};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::support::{Cluster, Kind, Process, Server, field};

const NOBODY: &str = "65534";

#[track_caller]
fn assert_refuses(mut command: Command, cause: &str, remedy: &str) {
    let mut process = Process::spawn(&mut command);
    assert_eq!(process.wait().code(), Some(1));
    let message = process.stderr();
    assert_eq!(message.lines().count(), 1, "{message}");
    assert!(message.contains(cause) && message.contains(remedy), "{message}");
}

#[test]
fn a_taken_port_is_refused() {
    let server = Server::slotwise().cluster_enabled().prepare();
    for (port, setting) in [(server.bus_port(), "'cluster-port'"), (server.port(), "'port'")] {
        let _holder = TcpListener::bind(("127.0.0.1", port)).unwrap();
        assert_refuses(server.command(), &format!("port {port} (Address already in use"), setting);
    }
}

#[test]
fn a_second_node_cannot_share_the_port() {
    let first = Server::slotwise().start();
    assert_refuses(first.command(), "Address already in use", "choose another 'port'");
    assert_eq!(first.call("PING"), "PONG");
}

#[test]
fn a_killed_node_leaves_its_ports_free_at_once() {
    let mut server = Server::slotwise().workers(4).cluster_enabled().prepare();
    for _ in 0..5 {
        server.start();
        let _client = server.client();
        server.kill();
        for port in [server.bus_port(), server.port()] {
            TcpListener::bind(("127.0.0.1", port)).unwrap();
        }
    }
}

#[test]
fn a_locked_nodes_file_is_refused_and_left_untouched() {
    let holder = Cluster::node(Kind::Slotwise).start();
    // The lock must outlive the replacing of the file.
    holder.ok("CLUSTER SAVECONFIG");
    let path = holder.dir().join("nodes.conf");
    let before = fs::read(&path).unwrap();

    let second = Cluster::node(Kind::Slotwise).set("dir", holder.dir().display()).prepare();
    assert_refuses(second.command(), "another process is using", "its own 'dir'");
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn a_corrupt_nodes_file_is_refused_and_left_untouched() {
    let server = Server::slotwise().cluster_enabled().prepare();
    let path = server.dir().join("nodes.conf");
    for text in [&b"not a node\n"[..], b"\xff\xfe\0\r\n\x01"] {
        fs::write(&path, text).unwrap();
        assert_refuses(server.command(), "nodes.conf is corrupt", "restore it");
        assert_eq!(fs::read(&path).unwrap(), text);
    }
}

#[test]
fn a_bad_setting_is_refused() {
    let cases = [
        (Server::slotwise().set("maxclients", "many"), "bad value for maxclients", "use "),
        (Server::slotwise().set("maxclient", 5), "unknown setting", "did you mean 'maxclients'"),
        (Server::slotwise().workers(0), "bad value for workers", "use "),
        (Server::slotwise().set("dir", "missing"), "bad value for dir", "use "),
        (
            Server::slotwise().config_file("hz 10\ntimeout 'soon\n"),
            "redis.conf",
            "close each quote",
        ),
    ];
    for (setup, cause, remedy) in cases {
        let server = setup.prepare();
        assert_refuses(server.command(), cause, remedy);
    }
}

#[test]
fn a_host_without_io_uring_is_refused() {
    let server = Server::slotwise().prepare();
    for errno in [libc::ENOSYS, libc::EPERM] {
        let filter = SeccompFilter::new(
            [(libc::SYS_io_uring_setup, Vec::new())].into(),
            SeccompAction::Allow,
            SeccompAction::Errno(errno as u32),
            env::consts::ARCH.try_into().unwrap(),
        );
        let (filter, command) = (BpfProgram::try_from(filter.unwrap()).unwrap(), server.command());
        // A filter binds the thread that applies it, and that thread's children.
        let confined = thread::spawn(move || {
            seccompiler::apply_filter(&filter).unwrap();
            assert_refuses(command, "io_uring is unavailable", "seccomp profile");
        });
        confined.join().unwrap();
    }
}

/// Root is exempt from the limit, so a test run by root hands the server to another user.
fn under_memlock_limit(server: &Server, kib: usize) -> Command {
    let mut command = Command::new("prlimit");
    command.arg(format!("--memlock={}", kib * 1024));
    if geteuid().is_root() {
        let (original, copy) = (Kind::Slotwise.program(), server.dir().join("slotwise"));
        fs::set_permissions(server.dir(), Permissions::from_mode(0o777)).unwrap();
        if !copy.exists() && fs::hard_link(&original, &copy).is_err() {
            // Were we to write it, a child forked meanwhile could keep it open, and so unrunnable.
            Process::output_of(Command::new("cp").arg(original).arg(&copy));
        }
        command.args(["setpriv", "--reuid", NOBODY, "--regid", NOBODY, "--clear-groups"]).arg(copy);
    } else {
        command.arg(Kind::Slotwise.program());
    }
    server.command_with(command)
}

#[test]
fn too_little_lockable_memory_is_refused_whichever_ring_it_stops() {
    let server = Server::slotwise().workers(64).prepare();
    for kib in [0, 16, 32, 64, 128, 256] {
        let remedy = format!("raise the limit on locked memory from {kib} KiB");
        assert_refuses(
            under_memlock_limit(&server, kib),
            "cannot make the threads' rings",
            &remedy,
        );
    }
}

#[test]
fn six_nodes_fit_the_usual_limit_on_locked_memory() {
    let mut nodes = [(); 6].map(|()| Cluster::node(Kind::Slotwise).workers(8).prepare());
    for node in &mut nodes {
        node.start_with(under_memlock_limit(node, 8 * 1024));
    }
    for node in &nodes {
        assert!(!node.process().status("Uid").starts_with("0\t"));
        assert_eq!(node.info("workers"), "8");
        assert_eq!(node.cluster_info("cluster_known_nodes"), "1");
    }
}

#[test]
fn one_allowed_cpu_gets_one_pinned_worker() {
    let allowed = sched_getaffinity(None).unwrap();
    let cpu = (0..CpuSet::MAX_CPU).rfind(|&cpu| allowed.is_set(cpu)).unwrap().to_string();
    let mut server = Server::slotwise().unset("workers").prepare();
    let mut taskset = Command::new("taskset");
    taskset.args(["--cpu-list", &cpu]).arg(Kind::Slotwise.program());
    server.start_with(server.command_with(taskset));

    assert_eq!(server.info("workers"), "1");
    assert!(server.log().contains(&format!("1 worker on CPU {cpu},")));
    let threads = fs::read_dir(format!("/proc/{}/task", server.process().pid())).unwrap();
    let statuses = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("status")).ok());
    let workers: Vec<_> = statuses.filter(|it| field(it, "Name") == Some("worker-0")).collect();
    assert!(!workers.is_empty());
    assert!(workers.iter().all(|it| field(it, "Cpus_allowed_list") == Some(&cpu)));
}

#[test]
fn an_id_is_on_disk_before_a_client_hears_it() {
    let server = Cluster::node(Kind::Slotwise).start();
    let id = server.id();
    assert!(fs::read_to_string(server.dir().join("nodes.conf")).unwrap().starts_with(&id));
}

#[test]
fn sigterm_ends_a_node_with_success_and_frees_its_ports() {
    let mut server = Cluster::node(Kind::Slotwise).start();
    let (id, mut client) = (server.id(), server.client());
    assert_eq!(client.call("PING"), "PONG");
    assert!(server.terminate().success());
    client.expect_closed();
    server.start();
    assert_eq!(server.id(), id);
}

#[test]
fn the_pipeline_tool_has_a_row_for_each_number_of_workers() {
    let options = "pipeline --workers 1,3 --keys 1000 --connections 2 --requests 1000";
    let table = Process::output_of(Command::new(Kind::Slotwise.program()).args(options.split(' ')));
    let rows: Vec<Vec<_>> = table.lines().skip(2).map(|row| row.split(" | ").collect()).collect();
    assert_eq!([rows[0][0], rows[0][3], rows[1][0]], ["| 1", "0.0000 |", "| 3"]);
    assert_ne!(rows[1][3], "0.0000 |");
}
