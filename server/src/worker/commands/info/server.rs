//! The sections about the process and its files.

use super::Subject;
use crate::report::Report;
use crate::{REDIS_VERSION, VERSION, clock, process};

pub fn server(&Subject { node, config, .. }: &Subject<'_>, report: &mut Report) {
    let uptime_s = node.started.elapsed().as_secs();
    let executable = std::env::current_exe().unwrap_or_default();
    report.field("redis_version", REDIS_VERSION);
    report.field("slotwise_version", VERSION);
    report.field("redis_mode", if config.cluster_enabled { "cluster" } else { "standalone" });
    report.field("os", process::operating_system());
    report.field("arch_bits", usize::BITS);
    report.field("monotonic_clock", "POSIX clock_gettime");
    report.field("multiplexing_api", "io_uring");
    report.field("process_id", std::process::id());
    report.field("run_id", &node.run_id);
    report.field("tcp_port", config.port);
    report.field("server_time_usec", clock::since_epoch().as_micros());
    report.field("uptime_in_seconds", uptime_s);
    report.field("uptime_in_days", uptime_s / (24 * 3600));
    report.field("hz", config.hz);
    report.field("configured_hz", config.hz);
    report.field("executable", executable.display());
    report.field("config_file", config.file.clone().unwrap_or_default().display());
    report.field("workers", node.workers().len());
}

pub fn persistence(Subject { journal, facts, .. }: &Subject<'_>, report: &mut Report) {
    journal.report_persistence(report);
    report.field("rdb_longest_step_usec", facts.workers.stats.longest_snapshot_step.as_micros());
}

pub fn cpu(_: &Subject<'_>, report: &mut Report) {
    let used = process::cpu_time();
    report.field("used_cpu_sys", format_args!("{:.6}", used.system.as_secs_f64()));
    report.field("used_cpu_user", format_args!("{:.6}", used.user.as_secs_f64()));
}
