//! `slotwise cluster local`, from its first line to Ctrl-C.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Client, Kind, NodeLine, Process, Signal, eventually_some};

#[test]
fn a_local_cluster_forms_serves_and_stops_cleanly() {
    let temporary = TempDir::new().unwrap();
    let mut command = Command::new(Kind::Slotwise.program());
    command.args(["cluster", "local", "--port", "0"]).env("TMPDIR", temporary.path());
    let mut launcher = Process::spawn(&mut command);
    let summary = eventually_some("the cluster is ready", || {
        assert_eq!(launcher.exit_status(), None);
        Some(launcher.stdout()).filter(|text| text.contains("Ctrl-C"))
    });

    let advice = summary.lines().find_map(|line| line.strip_prefix("Connect:")).unwrap();
    let advice: Vec<_> = advice.split_whitespace().collect();
    let run =
        |words: &[&str]| Process::output_of(Command::new(advice[0]).args(&advice[1..]).args(words));
    // One key for each master.
    for key in ["b", "c", "a"] {
        assert_eq!(run(&["SET", key, "value"]), "OK\n");
        assert_eq!(run(&["GET", key]), "value\n");
    }
    let nodes: Vec<_> = run(&["CLUSTER", "NODES"]).lines().map(NodeLine::parse).collect();
    let count = |flag| nodes.iter().filter(|node| node.has(flag)).count();
    assert_eq!((count("master"), count("slave")), (3, 3));

    let ports = summary.lines().filter_map(|line| line.trim().strip_prefix("127.0.0.1:"));
    let ports = ports.map(|row| row.split(' ').next().unwrap().parse().unwrap());
    let pids: Vec<_> =
        ports.map(|port| Client::connect(port).unwrap().info("process_id")).collect();
    assert_eq!(pids.len(), 6);

    launcher.signal(Signal::INT);
    assert!(launcher.wait().success());
    assert!(!launcher.stderr().contains("stopped"));
    assert!(!pids.iter().any(|pid| Path::new("/proc").join(pid).exists()), "a node is left");
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0, "the data is left");
}
