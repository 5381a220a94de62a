//! Client libraries and a job queue, unmodified. Each driver checks what it gets, and fails if
//! that is wrong.

use std::path::Path;
use std::process::Command;

use crate::support::{Cluster, Kind, Process, Server};

fn drive(driver: &str, mode: &str, server: &Server) {
    let (interpreter, variable, libraries) = match driver.ends_with(".py") {
        true => ("python3", "PYTHONPATH", "python"),
        false => ("node", "NODE_PATH", "node/node_modules"),
    };
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(interpreter);
    command.env(variable, package.join("../target/peers").join(libraries));
    command.arg(package.join("tests/node/applications").join(driver));
    let output = Process::output_of(command.args([mode, &server.port().to_string()]));
    assert_eq!(output, "passed\n");
}

fn drive_one_node(driver: &str) {
    drive(driver, "plain", &Server::slotwise().workers(4).start());
}

fn drive_a_cluster(driver: &str) {
    let cluster = Cluster::of(&[Kind::Slotwise; 3]).start();
    // No node is to be suspected while a busy machine starts an interpreter.
    cluster.nodes.iter().for_each(|node| node.ok("CONFIG SET cluster-node-timeout 60000"));
    drive(driver, "cluster", &cluster.nodes[0]);
}

#[test]
fn redis_py_works_with_a_cluster_in_resp2_and_resp3() {
    drive_a_cluster("redis_py.py");
}

#[test]
fn ioredis_works_with_one_node() {
    drive_one_node("ioredis.cjs");
}

#[test]
fn ioredis_works_with_a_cluster() {
    drive_a_cluster("ioredis.cjs");
}

#[test]
fn bullmq_completes_delayed_and_retried_jobs_on_one_node() {
    drive_one_node("bullmq.cjs");
}

#[test]
fn bullmq_completes_delayed_and_retried_jobs_on_a_cluster() {
    drive_a_cluster("bullmq.cjs");
}
