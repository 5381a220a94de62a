//! A short seeded run of `slotwise-bench chaos`.

use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use slotwise_bench::FaultKind::*;
use slotwise_bench::{ChaosPlan, Extent, Program};

use crate::support::Kind;

#[test]
fn a_cluster_keeps_its_promises_under_each_kind_of_fault() {
    if slotwise_bench::gain_privileges().is_err() {
        return rerun_in_a_user_namespace();
    }
    let faults = vec![Kill, Lag, Term, Pause, Drop, Reset, Failover, Migrate, Cancel, Interrupt];
    let plan = ChaosPlan {
        program: Program::new(Kind::Slotwise.program()).with("workers", 2),
        // With this one, every victim is a master.
        seed: 433,
        extent: Extent::Faults(faults.len()),
        faults,
        masters: 3,
        node_timeout: Duration::from_secs(2),
    };
    let report = slotwise_bench::chaos(&plan).unwrap_or_else(|error| panic!("{error}"));
    let figures = report.to_json();
    assert!(figures["failure"].is_null(), "{report}");
    assert_eq!(figures["faults_survived"], plan.faults.len());
    assert!(figures["writes"]["confirmed"].as_u64() > Some(0), "{report}");
}

/// A process that has threads cannot enter one by itself.
fn rerun_in_a_user_namespace() {
    let mut unshare = Command::new("unshare");
    unshare.args(["--user", "--map-root-user"]).arg(env::current_exe().unwrap());
    let output = unshare.args(["--exact", thread::current().name().unwrap()]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(printed.contains("ok. 1 passed"), "{printed}");
}
