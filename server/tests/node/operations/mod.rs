//! `slotwise cluster`: creating, inspecting, resharding and adopting clusters.

mod adopt;
mod connecting;
mod create;
mod dataset;
mod reshard;
mod status;

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value as Json;

use crate::support::{Cluster, Kind, Process, Server, ServerBuilder, eventually, eventually_some};

const FAILURE: i32 = 1;
const USAGE: i32 = 2;
const REFUSED: i32 = 3;
const WARNINGS: i32 = 4;
const CRITICAL: i32 = 5;

/// Spaces separate the arguments.
fn tool(arguments: &str) -> Command {
    let mut command = Command::new(Kind::Slotwise.program());
    command.arg("cluster").args(arguments.split(' '));
    for name in ["SLOTWISE_USER", "SLOTWISE_PASSWORD", "REDISCLI_AUTH"] {
        command.env_remove(name);
    }
    command
}

/// Returns all that the command printed.
#[track_caller]
fn expect_exit(command: &mut Command, status: i32) -> String {
    let mut process = Process::spawn(command);
    assert_eq!(process.wait().code(), Some(status));
    process.stdout() + &process.stderr()
}

#[track_caller]
fn succeeds(arguments: &str) -> String {
    expect_exit(&mut tool(arguments), 0)
}

#[track_caller]
fn fails(arguments: &str, status: i32, reasons: &[&str]) {
    assert_says(&expect_exit(&mut tool(arguments), status), reasons);
}

#[track_caller]
fn assert_says(output: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(output.contains(part), "no {part:?} in:\n{output}"));
}

/// Kills the command once it has announced a step.
fn interrupt(arguments: &str, step: &str) {
    let mut process = Process::spawn(&mut tool(arguments));
    eventually("the command gets that far", || {
        let has_ended = process.exit_status().is_some();
        let has_begun = process.stderr().contains(step);
        assert!(has_begun || !has_ended, "it ended before {step:?}");
        has_begun
    });
    process.kill();
}

/// Waits until `status` finds just these kinds of problem, and returns its exit status and report.
#[track_caller]
fn await_problems(arguments: &str, kinds: &[&str]) -> (i32, Json) {
    eventually_some(&format!("the problems are {kinds:?}"), || {
        let output = tool(&format!("status --json {arguments}")).output().unwrap();
        let report: Json = serde_json::from_slice(&output.stdout).ok()?;
        let found = report["problems"].as_array()?.iter().map(|it| it["kind"].as_str().unwrap());
        let are_expected = BTreeSet::from_iter(found) == BTreeSet::from_iter(kinds.iter().copied());
        are_expected.then(|| (output.status.code().unwrap(), report))
    })
}

/// A node that suspects no other, however busy the machine is.
fn fresh(kind: Kind) -> ServerBuilder {
    Cluster::node(kind).set("cluster-node-timeout", 15_000)
}

fn addresses(nodes: &[Server]) -> String {
    Vec::from_iter(nodes.iter().map(Server::address)).join(" ")
}

/// Each node's role, slots and open slots, and how many nodes it knows.
fn shape(nodes: &[Server]) -> Vec<(Option<String>, Vec<String>, usize)> {
    let of = |node: &Server| {
        let myself = node.view_of(&node.id()).unwrap();
        (myself.master, myself.slots, node.cluster_nodes().len())
    };
    nodes.iter().map(of).collect()
}
