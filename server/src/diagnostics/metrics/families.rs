//! The metrics.

use std::fmt::Display;
use std::time::Duration;

use super::exposition::Page;
use super::survey::{Gauge, Survey};
use crate::diagnostics::stats::CommandStats;
use crate::diagnostics::{Facts, MemoryFacts, ShardFacts, Stats, WorkerFacts};
use crate::node::Role;
use crate::report::Report;
use crate::{REDIS_VERSION, VERSION, process};

/// A name, its help, and how to read it.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const OF_WORKERS: &[Metric<WorkerFacts>] = &[
    ("worker_commands_total", "Commands run.", |it| it.stats.commands_processed() as f64),
    ("worker_connections_total", "Clients accepted.", |it| it.stats.connections_accepted as f64),
    ("worker_rejected_connections_total", "Clients turned away.", |it| it.stats.connections_rejected as f64),
    ("worker_received_bytes_total", "Input from clients.", |it| it.stats.input_bytes as f64),
    ("worker_sent_bytes_total", "Output to clients.", |it| it.stats.output_bytes as f64),
    ("worker_blocked_clients", "Clients that wait for an event.", |it| it.blocked_clients as f64),
    ("worker_subscribed_clients", "Clients with subscriptions.", |it| it.pubsub_clients as f64),
    ("worker_lua_bytes", "Memory of the Lua states.", |it| (it.lua.scripts + it.lua.functions) as f64),
];

#[rustfmt::skip]
const OF_SHARDS: &[Metric<ShardFacts>] = &[
    ("worker_keys", "Keys in the shard.", |it| it.keys() as f64),
    ("worker_dataset_bytes", "Memory of the shard's keys.", |it| it.used_bytes as f64),
    ("worker_keyspace_hits_total", "Reads that found their key.", |it| it.stats.hits as f64),
    ("worker_keyspace_misses_total", "Reads that did not find their key.", |it| it.stats.misses as f64),
    ("worker_expired_keys_total", "Keys removed for their age.", |it| it.stats.expired as f64),
    ("worker_evicted_keys_total", "Keys removed to make room.", |it| it.stats.evicted as f64),
    ("worker_values_to_free", "Removed values that still take memory.", |it| it.values_to_free as f64),
];

#[rustfmt::skip]
const OF_COMMANDS: &[Metric<CommandStats>] = &[
    ("command_calls_total", "Calls that ran.", |it| it.calls as f64),
    ("command_failed_calls_total", "Calls that ran and ended in an error.", |it| it.failed as f64),
    ("command_rejected_calls_total", "Calls that were refused or redirected.", |it| it.rejected as f64),
    ("command_seconds_total", "Time spent running.", |it| it.time.as_secs_f64()),
];

/// A name, its help, and the field of a report that has its value.
type Reported = (&'static str, &'static str, &'static str);

#[rustfmt::skip]
const OF_JOURNAL: &[Reported] = &[
    ("replicas", "Replicas that are connected.", "connected_slaves"),
    ("unsaved_changes", "Changes since the latest snapshot.", "rdb_changes_since_last_save"),
    ("snapshot_in_progress", "Whether a snapshot is being taken.", "rdb_bgsave_in_progress"),
    ("snapshot_timestamp_seconds", "When the latest snapshot was saved.", "rdb_last_save_time"),
];

#[rustfmt::skip]
const OF_CLUSTER: &[Reported] = &[
    ("cluster_known_nodes", "Nodes that this one knows, itself included.", "cluster_known_nodes"),
    ("cluster_masters", "Masters that have slots.", "cluster_size"),
    ("cluster_epoch", "The current epoch.", "cluster_current_epoch"),
    ("cluster_assigned_slots", "Slots that have an owner.", "cluster_slots_assigned"),
    ("cluster_suspected_slots", "Slots whose owner does not answer.", "cluster_slots_pfail"),
    ("cluster_failed_slots", "Slots whose owner has failed.", "cluster_slots_fail"),
];

/// From a microsecond to a second, each four times the one before.
const BUCKETS: u32 = 11;

pub fn page(survey: &Survey) -> String {
    let (mut page, facts) = (Page::default(), survey.totals());
    node(&mut page, survey);
    memory(&mut page, survey, &facts);
    workers(&mut page, survey);
    commands(&mut page, &facts.workers.stats);
    reported(&mut page, OF_JOURNAL, &facts.journal.report);
    if let Some(state) = survey.cluster.latest.value_of("cluster_state") {
        page.single("cluster_up", "Whether the cluster's state is ok.", u8::from(state == "ok"));
        reported(&mut page, OF_CLUSTER, &survey.cluster.latest);
        bus_messages(&mut page, &survey.cluster.latest);
    }
    page.into_text()
}

fn node(page: &mut Page, survey: &Survey) {
    let (node, standing, cpu) =
        (survey.node, survey.node.conditions().standing, process::cpu_time());
    page.family("build_info", "The versions, as labels.")
        .sample(&[("version", &VERSION), ("redis_version", &REDIS_VERSION)], 1);
    page.single("uptime_seconds", "Time since the start.", node.started.elapsed().as_secs());
    for (name, help, is_so) in [
        ("ready", "Whether the readiness probe passes.", survey.hindrance().is_none()),
        ("loading", "Whether data is being loaded.", standing.loading.is_some()),
        ("master", "Whether the node is a master.", standing.role == Role::Master),
        (
            "refusing_writes",
            "Whether saving or too few replicas bar writes.",
            standing.write_refusal.is_some(),
        ),
        (
            "script_busy",
            "Whether a script has passed busy-reply-threshold.",
            node.long_scripts.is_busy(),
        ),
    ] {
        page.single(name, help, u8::from(is_so));
    }
    page.single("replication_offset_bytes", "The end of the write log.", node.journal.offset());
    let mut family = page.family("cpu_seconds_total", "CPU time of all threads.");
    family.sample(&[("mode", &"user")], cpu.user.as_secs_f64());
    family.sample(&[("mode", &"system")], cpu.system.as_secs_f64());

    let lags = survey.workers.iter().map(Gauge::lag).chain(survey.shards.iter().map(Gauge::lag));
    let lag = lags.fold(survey.journal.lag().max(survey.cluster.lag()), Duration::max);
    let help = "How long some figures on this page have been asked for in vain.";
    page.single("metrics_lag_seconds", help, lag.as_secs_f64());
}

fn memory(page: &mut Page, survey: &Survey, facts: &Facts) {
    let memory = MemoryFacts::of(survey.node, facts);
    let mut family = page.family("memory_used_bytes", "Memory in use, by what for.");
    for (part, bytes) in [
        ("dataset", memory.dataset),
        ("clients", memory.clients),
        ("backlog", memory.backlog),
        ("replicas", memory.replicas),
        ("scripts", memory.scripts + memory.functions),
    ] {
        family.sample(&[("part", &part)], bytes);
    }
    page.single("memory_peak_bytes", "The most memory that has been in use.", memory.peak);
    page.single(
        "memory_limit_bytes",
        "maxmemory, or 0.",
        survey.node.config().maxmemory.unwrap_or(0),
    );
    if let Some(bytes) = memory.resident {
        page.single("memory_resident_bytes", "The resident size of the process.", bytes);
    }
    let databases = || facts.shards.databases.iter();
    let keys = databases().map(|(db, census)| (db, census.keys));
    labelled(page, "keys", "Keys in each database.", "db", keys);
    let expiring = databases().map(|(db, census)| (db, census.expiring));
    labelled(page, "expiring_keys", "Keys that have a time to live.", "db", expiring);
}

fn workers(page: &mut Page, survey: &Survey) {
    let (node, uptime) = (survey.node, survey.node.started.elapsed());
    let mailboxes = || node.workers().map(|id| (id, node.mailbox(id)));
    let clients = mailboxes().map(|(id, mailbox)| (id, mailbox.clients()));
    labelled(page, "worker_clients", "Clients that are connected.", "worker", clients);
    let silences =
        mailboxes().map(|(id, it)| (id, uptime.saturating_sub(it.last_beat()).as_secs_f64()));
    let help = "Time since the worker showed a sign of life, which it does every second.";
    labelled(page, "worker_silence_seconds", help, "worker", silences);
    table(page, OF_WORKERS, "worker", survey.workers.iter().map(|it| &it.latest).enumerate());
    table(page, OF_SHARDS, "worker", survey.shards.iter().map(|it| &it.latest).enumerate());
}

fn commands(page: &mut Page, stats: &Stats) {
    table(page, OF_COMMANDS, "command", stats.commands().iter().map(|(name, it)| (name, *it)));
    labelled(
        page,
        "errors_total",
        "Error replies, by their first word.",
        "code",
        stats.errors.iter(),
    );

    let mut family = page.histogram("command_duration_seconds", "How long calls ran.");
    for (name, latencies) in stats.latencies() {
        let command = ("command", &name as &dyn Display);
        for bound in (0..BUCKETS).map(|step| Duration::from_micros(4_u64.pow(step))) {
            let seconds = bound.as_micros() as f64 / 1e6;
            family.part("_bucket", &[command, ("le", &seconds)], latencies.calls_within(bound));
        }
        family.part("_bucket", &[command, ("le", &"+Inf")], latencies.calls());
        family.part("_sum", &[command], latencies.total().as_secs_f64());
        family.part("_count", &[command], latencies.calls());
    }
}

fn bus_messages(page: &mut Page, cluster_info: &Report) {
    let mut family = page.family("bus_messages_total", "Messages on the cluster bus.");
    for (field, count) in cluster_info.fields() {
        let tally =
            field.strip_prefix("cluster_stats_messages_").and_then(|it| it.rsplit_once('_'));
        if let Some((kind, direction)) = tally {
            family.sample(&[("type", &kind), ("direction", &direction)], count);
        }
    }
}

fn reported(page: &mut Page, metrics: &[Reported], report: &Report) {
    for (name, help, field) in metrics {
        if let Some(value) = report.value_of(field) {
            page.single(name, help, value);
        }
    }
}

/// Every metric for every row.
fn table<'a, T: 'a>(
    page: &mut Page,
    metrics: &[Metric<T>],
    label: &'static str,
    rows: impl Iterator<Item = (impl Display, &'a T)> + Clone,
) {
    for (name, help, read) in metrics {
        labelled(page, name, help, label, rows.clone().map(|(key, row)| (key, read(row))));
    }
}

fn labelled(
    page: &mut Page,
    name: &str,
    help: &str,
    label: &'static str,
    samples: impl Iterator<Item = (impl Display, impl Display)>,
) {
    let mut family = page.family(name, help);
    samples.for_each(|(key, value)| family.sample(&[(label, &key)], value));
}
