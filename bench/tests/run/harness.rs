//! `compare`, `failover`, `migrate` and `chaos`, as a user runs them.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use slotwise_bench::Cpus;
use tempfile::TempDir;

use crate::command_line::assert_fails_with;
use crate::peer::wait_until;

const BRIEF_COMPARISON: &str =
    "compare --slotwise Ours=redis-server --keys 2000 --rounds 2 --seconds 0.02";

/// The tool runs in the folder, and keeps its servers' folders there.
fn tool(folder: &TempDir, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise-bench"));
    command.args(args.split(' ')).current_dir(folder).env("TMPDIR", folder.path());
    command
}

/// Nothing can be compared on one CPU.
fn can_compare() -> bool {
    Cpus::divide(None, None).is_ok()
}

fn servers_in(folder: &TempDir) -> usize {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let homes = processes.filter_map(|process| fs::read_link(process.path().join("cwd")).ok());
    homes.filter(|home| home.parent() == Some(folder.path())).count()
}

fn assert_nothing_is_left(folder: &TempDir) {
    assert_eq!(servers_in(folder), 0);
    assert!(!fs::read_dir(folder).unwrap().any(|entry| entry.unwrap().path().is_dir()));
}

fn complaints(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

fn report_of(output: &Output) -> Value {
    assert!(output.status.success(), "{}", complaints(output));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn read(folder: &TempDir, file: impl AsRef<Path>) -> String {
    fs::read_to_string(folder.path().join(file)).unwrap()
}

#[test]
fn a_comparison_reports_each_kind_of_scenario_in_each_format() {
    if !can_compare() {
        return;
    }
    let folder = TempDir::new().unwrap();
    let args = format!(
        "{BRIEF_COMPARISON} --peer <Theirs>=redis-server,per-core --json r.json --html r.html --svg r.svg \
         --scenarios get-16,resident,idle,fixed-rate,snapshot,set-64k,get-64k,mget,zset-small"
    );
    let output = tool(&folder, &args).output().unwrap();
    assert!(output.status.success(), "{}", complaints(&output));
    assert_nothing_is_left(&folder);

    let report: Value = serde_json::from_str(&read(&folder, "r.json")).unwrap();
    let scenarios = report["scenarios"].as_object().unwrap();
    assert_eq!(scenarios.len(), 9);
    for (name, scenario) in scenarios {
        let headline = &scenario["servers"][1]["figures"][scenario["headline"].as_str().unwrap()];
        assert!(headline["median"].is_number(), "{name}");
    }
    let servers = scenarios["get-16"]["servers"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(servers.iter().map(|it| &it["name"])),
        ["Ours", "<Theirs>", "No storage"]
    );
    let cpu = |server: usize| &servers[server]["figures"]["server_cpu_micros_per_op"];
    let ratio = |round: usize| {
        cpu(1)["rounds"][round].as_f64().unwrap() / cpu(0)["rounds"][round].as_f64().unwrap()
    };
    assert!((cpu(1)["ratio"]["max"].as_f64().unwrap() / ratio(0).max(ratio(1)) - 1.0).abs() < 1e-9);

    assert!(String::from_utf8_lossy(&output.stdout).contains("| GET, pipeline 16 "));
    for markup in [read(&folder, "r.html"), read(&folder, "r.svg")] {
        assert!(markup.contains("<svg") && markup.contains("&lt;Theirs>"));
        assert!(!markup.contains("<Theirs>") && !markup.contains("NaN"));
    }
}

#[test]
fn a_scenario_that_fails_does_not_stop_the_others() {
    if !can_compare() {
        return;
    }
    let folder = TempDir::new().unwrap();
    // Redis has no `workers` setting.
    let args = format!(
        "{BRIEF_COMPARISON} --no-peers --json r.json -s replica,evicting,workers-get,growth"
    );
    let output = tool(&folder, &args).output().unwrap();
    assert!(
        complaints(&output).ends_with("not measured: workers-get\n"),
        "{}",
        complaints(&output)
    );
    assert_eq!(output.status.code(), Some(1));
    assert_nothing_is_left(&folder);
    let report: Value = serde_json::from_str(&read(&folder, "r.json")).unwrap();
    assert_eq!(report["scenarios"].as_object().unwrap().len(), 3);
    assert!(report["failures"]["workers-get"].as_str().unwrap().contains("Bad directive"));
}

#[test]
fn no_server_outlives_the_tool() {
    for signal in [Signal::INT, Signal::KILL] {
        let folder = TempDir::new().unwrap();
        let mut command = tool(&folder, "failover --server redis-server --lead-time 60");
        let child = command.stderr(Stdio::piped()).spawn().unwrap();
        wait_until(|| servers_in(&folder) >= 2);
        kill_process(Pid::from_child(&child), signal).unwrap();
        let output = child.wait_with_output().unwrap();
        wait_until(|| servers_in(&folder) == 0);
        if signal == Signal::INT {
            assert!(complaints(&output).ends_with("interrupted\n"), "{}", complaints(&output));
            assert_nothing_is_left(&folder);
        }
    }
}

#[test]
fn a_failover_reads_its_acknowledged_writes_back() {
    let folder = TempDir::new().unwrap();
    let tools = ["kill", "freeze", "term"].map(|fault| {
        let args = format!(
            "failover --fault {fault} --server redis-server --runs 1 --writers 2 --node-timeout 1 \
             --lead-time 0.1 --json"
        );
        tool(&folder, &args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    });
    for (tool, signal) in tools.into_iter().zip(["SIGKILL", "SIGSTOP", "SIGTERM"]) {
        let report = report_of(&tool.wait_with_output().unwrap());
        assert_eq!(report["signal"], signal);
        let run = &report["servers"][0]["runs"][0];
        assert!(run["outage_seconds"].is_f64());
        assert!(run["lost"].as_u64().unwrap() < run["acknowledged"].as_u64().unwrap(), "{run}");
    }
    assert_nothing_is_left(&folder);
}

#[test]
fn a_migration_reads_its_keys_and_counters_back() {
    let folder = TempDir::new().unwrap();
    let mut command = tool(&folder, "migrate --rounds 1 --keys 2000 --json --server");
    let valkey = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/peers/valkey-server");
    let report = report_of(&command.arg(valkey).output().unwrap());
    assert_nothing_is_left(&folder);
    let figure = |name| report["servers"][0]["figures"][name]["rounds"][0].as_f64().unwrap();
    assert!(
        ["seconds", "longest_pause_millis", "increments"].map(figure).iter().all(|&it| it > 0.0)
    );
    assert_eq!(["ask", "lost_keys", "lost_increments"].map(figure), [0.0; 3]);
}

#[test]
fn chaos_catches_a_master_that_comes_back_empty() {
    // Redis has no restart guard, so its replicas copy a master that is back before it is missed.
    let folder = TempDir::new().unwrap();
    let args = "chaos --server redis-server --faults term --count 1 --seed 8 --json";
    let output = tool(&folder, args).output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", complaints(&output));
    assert!(complaints(&output).contains("lost outside"), "{}", complaints(&output));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["writes"]["lost_outside_window"].as_u64() > Some(0));
    let logs = Path::new(report["logs"].as_str().unwrap());
    assert!(read(&folder, logs.join("node-6.log")).contains("Ready to accept connections"));
    assert!(read(&folder, logs.join("report.txt")).contains("SIGTERM for master"));
}

#[test]
fn nothing_of_a_chaos_run_outlives_sigkill() {
    let folder = TempDir::new().unwrap();
    let mut child = tool(&folder, "chaos --server redis-server").spawn().unwrap();
    let nodes = || {
        let threads = fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().flatten();
        let lists = threads.filter_map(|it| fs::read_to_string(it.path().join("children")).ok());
        Vec::from_iter(lists.collect::<String>().split_whitespace().map(|it| format!("/proc/{it}")))
    };
    wait_until(|| nodes().len() == 7);
    let nodes = nodes();
    child.kill().unwrap();
    child.wait().unwrap();
    // A namespace without a name goes with its last process.
    wait_until(|| nodes.iter().all(|node| fs::read_link(format!("{node}/ns/net")).is_err()));
    assert_nothing_is_left(&folder);
}

#[test]
fn a_bad_option_is_refused_before_any_server_starts() {
    let folder = TempDir::new().unwrap();
    let with_any_cpus = [
        ("compare --server-cpus 5000", "CPU 5000 does not exist or is not allowed"),
        ("compare --load-cpus 3-1", "expected a list of CPUs"),
        ("compare --peer redis-server,fast", "expected [NAME=]BINARY"),
        ("compare --rounds 0", "expected a number from 1"),
        ("compare --html nowhere/r.html", "cannot write nowhere/r.html"),
        ("failover --server ./absent", "./absent cannot be started"),
        ("failover --fault melt", "[possible values: kill, freeze, term]"),
        ("migrate --keys 0", "0 is not in 1..="),
        ("migrate --server redis-server,per-core", "per-core is for compare"),
        ("chaos --server ./absent", "./absent cannot be started"),
        ("chaos --faults kill,flood", "invalid value 'flood'"),
        ("chaos --masters 2", "2 is not in 3..=10"),
        ("chaos --count 1 --duration 1", "cannot be used with"),
    ];
    let with_two_cpus = [
        ("compare --scenarios get,got", "there is no scenario or suite `got`"),
        ("compare --no-slotwise --scenarios scale", "none of the servers takes part"),
        ("compare --no-slotwise --peer ./absent", "./absent cannot be started"),
        ("compare --keys 0", "at least one key"),
    ];
    for (args, complaint) in
        with_any_cpus.iter().chain(with_two_cpus.iter().filter(|_| can_compare()))
    {
        assert_fails_with(&tool(&folder, args).output().unwrap(), complaint);
    }
}
