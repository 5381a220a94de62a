//! INFO and TIME.

use std::collections::BTreeMap;
use std::time::Duration;

use slotwise_commands::Topic;
use slotwise_protocol::Reply;
use slotwise_storage::{Census, DbIndex, ShardStats};

use super::{Answer, Invocation, Served};
use crate::config::Config;
use crate::journal::Journal;
use crate::node::{ClientKind, Node, Partition};
use crate::report::{Report, human_bytes};
use crate::worker::Worker;
use crate::worker::stats::Stats;
use crate::{REDIS_VERSION, VERSION, clock, process};

type Section = fn(&Facts<'_>, &mut Report);

/// Each with whether a plain INFO includes it.
const SECTIONS: [(&str, bool, Section); 11] = [
    ("Server", true, server),
    ("Clients", true, clients),
    ("Memory", true, memory),
    ("Persistence", true, persistence),
    ("Stats", true, stats),
    ("Replication", true, |facts, report| facts.journal.report_replication(report)),
    ("CPU", true, cpu),
    ("Commandstats", false, command_stats),
    ("Errorstats", true, error_stats),
    ("Cluster", true, |facts, report| report.flag("cluster_enabled", facts.config.cluster_enabled)),
    ("Keyspace", true, keyspace),
];

struct Facts<'a> {
    node: &'a Node,
    config: &'a Config,
    journal: &'a Journal,
    shards: ShardFacts,
    workers: WorkerFacts,
}

#[derive(Default)]
struct ShardFacts {
    stats: ShardStats,
    used_bytes: usize,
    blocking_keys: usize,
    cached_copies: usize,
    databases: BTreeMap<DbIndex, Vec<Census>>,
}

#[derive(Default)]
struct WorkerFacts {
    stats: Stats,
    blocked_clients: usize,
    timed_clients: usize,
    pubsub_clients: usize,
    buffer_bytes: usize,
}

pub fn serve(call: &mut Invocation<'_>) -> Served {
    let asked: Vec<_> = (1..call.args.len()).map(|at| call.keyword(at)).collect();
    let is_asked = |name: &str| asked.iter().any(|word| word.eq_ignore_ascii_case(name));
    let wants_defaults = asked.is_empty() || is_asked("default");
    let wanted = SECTIONS.map(|(name, is_default, _)| {
        is_asked(name)
            || is_asked("all")
            || is_asked("everything")
            || (is_default && wants_defaults)
    });

    let mut shards = ShardFacts::default();
    call.with_every_shard(|executor| {
        for Partition { shard, blocked, cached, .. } in executor.partitions() {
            shards.blocking_keys += blocked.key_count();
            shards.cached_copies += cached.copies();
            shards.stats += shard.stats;
            shards.used_bytes += shard.used_bytes();
            shard
                .censuses()
                .for_each(|(db, census)| shards.databases.entry(db).or_default().push(census));
        }
    })?;
    let (node, ticket) = (call.node, call.ticket);
    node.visit_all(WorkerFacts::of, move |each| {
        node.journal.run(move |journal| {
            let workers = each.into_iter().fold(WorkerFacts::default(), WorkerFacts::plus);
            let facts = Facts { node, config: &node.config(), journal, shards, workers };
            let mut report = Report::default();
            for ((name, _, section), _) in SECTIONS.iter().zip(wanted).filter(|(_, wanted)| *wanted)
            {
                report.heading(name);
                section(&facts, &mut report);
            }
            ticket.answer(node, |reply| reply.text(report.text()));
        });
    });
    Ok(Answer::Pending)
}

pub fn time(reply: &mut Reply<'_>) -> Served {
    let now = clock::since_epoch();
    reply.bulks([now.as_secs().to_string(), now.subsec_micros().to_string()]);
    Ok(Answer::Written)
}

impl WorkerFacts {
    fn of(worker: &mut Worker) -> Self {
        let connections = || worker.connections.iter().map(|(_, connection)| connection);
        Self {
            stats: worker.stats.clone(),
            blocked_clients: connections().filter(|it| it.is_blocked()).count()
                + worker.parked.unannounced_clients(),
            timed_clients: worker.blocking.timed_clients(),
            pubsub_clients: connections().filter(|it| it.kind() == ClientKind::PubSub).count(),
            buffer_bytes: connections().map(|it| it.backlog.capacity() + it.unsent_bytes()).sum(),
        }
    }

    fn plus(mut self, other: Self) -> Self {
        self.stats += other.stats;
        self.blocked_clients += other.blocked_clients;
        self.timed_clients += other.timed_clients;
        self.pubsub_clients += other.pubsub_clients;
        self.buffer_bytes += other.buffer_bytes;
        self
    }
}

fn server(&Facts { node, config, .. }: &Facts<'_>, report: &mut Report) {
    let uptime_s = node.started.elapsed().as_secs();
    let executable = std::env::current_exe().unwrap_or_default();
    report.field("redis_version", REDIS_VERSION);
    report.field("slotwise_version", VERSION);
    report.field("redis_mode", if config.cluster_enabled { "cluster" } else { "standalone" });
    report.field("os", process::operating_system());
    report.field("arch_bits", usize::BITS);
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

fn clients(facts: &Facts<'_>, report: &mut Report) {
    report.field("connected_clients", facts.node.client_count());
    report.field("maxclients", facts.config.maxclients);
    report.field("blocked_clients", facts.workers.blocked_clients);
    report.field("tracking_clients", facts.node.trackers.registry().clients.len());
    report.field("clients_in_timeout_table", facts.workers.timed_clients);
    report.field("total_blocking_keys", facts.shards.blocking_keys);
    report.field("pubsub_clients", facts.workers.pubsub_clients);
}

fn memory(facts: &Facts<'_>, report: &mut Report) {
    let (dataset, clients) = (facts.shards.used_bytes, facts.workers.buffer_bytes);
    let (backlog, replicas) = facts.journal.buffer_bytes();
    let used = dataset + clients + backlog + replicas;
    for (name, bytes) in
        [("used_memory", Some(used)), ("used_memory_rss", process::resident_bytes())]
    {
        let Some(bytes) = bytes else { continue };
        report.field(name, bytes);
        report.field(format_args!("{name}_human"), human_bytes(bytes));
    }
    report.field("used_memory_dataset", dataset);
    let limit = facts.config.maxmemory.unwrap_or(0);
    report.field("maxmemory", limit);
    report.field("maxmemory_human", human_bytes(limit));
    report.field("maxmemory_policy", facts.config.maxmemory_policy.name());
    report.field("mem_not_counted_for_evict", clients + replicas);
    report.field("number_of_cached_scripts", facts.node.programs.cache_size().scripts);
    report.field("mem_replication_backlog", backlog);
    report.field("mem_clients_slaves", replicas);
    report.field("mem_clients_normal", clients);
    report.field("mem_allocator", "mimalloc");
}

fn persistence(facts: &Facts<'_>, report: &mut Report) {
    facts.journal.report_persistence(report);
    report.field("rdb_longest_step_usec", facts.workers.stats.longest_snapshot_step.as_micros());
}

fn stats(facts: &Facts<'_>, report: &mut Report) {
    let (stats, shards) = (&facts.workers.stats, &facts.shards.stats);
    let subscribed = |topic| facts.node.subscribers.name_count(topic);
    report.field("total_connections_received", stats.connections_accepted);
    report.field("total_commands_processed", stats.commands_processed());
    report.field("instantaneous_ops_per_sec", stats.commands_per_second);
    report.field("total_net_input_bytes", stats.input_bytes);
    report.field("total_net_output_bytes", stats.output_bytes);
    report.field("rejected_connections", stats.connections_rejected);
    facts.journal.report_syncs(report);
    report.field("expired_keys", shards.expired);
    report.field("evicted_keys", shards.evicted);
    report.field("keyspace_hits", shards.hits);
    report.field("keyspace_misses", shards.misses);
    report.field("pubsub_channels", subscribed(Topic::Channel));
    report.field("pubsub_patterns", subscribed(Topic::Pattern));
    report.field("pubsubshard_channels", subscribed(Topic::ShardChannel));
    report.field("migrate_cached_sockets", facts.journal.cached_migration_links());
    report.field("tracking_total_keys", facts.node.trackers.cached_keys());
    report.field("tracking_total_items", facts.shards.cached_copies);
    report.field("tracking_total_prefixes", facts.node.trackers.registry().prefixes.len());
    report.field("total_error_replies", stats.errors.values().sum::<u64>());
    report.field("client_query_buffer_limit_disconnections", stats.query_limit_disconnections);
    let cut_off = stats.output_limit_disconnections + facts.journal.replicas_cut_off();
    report.field("client_output_buffer_limit_disconnections", cut_off);
}

fn cpu(_: &Facts<'_>, report: &mut Report) {
    let used = process::cpu_time();
    report.field("used_cpu_sys", format_args!("{:.6}", used.system.as_secs_f64()));
    report.field("used_cpu_user", format_args!("{:.6}", used.user.as_secs_f64()));
}

fn command_stats(facts: &Facts<'_>, report: &mut Report) {
    for (name, stats) in facts.workers.stats.commands() {
        let (calls, rejected, failed) = (stats.calls, stats.rejected, stats.failed);
        let usec = stats.time.as_micros();
        let each = stats.time.div_duration_f64(Duration::from_micros(calls.max(1)));
        report.field(
            format_args!("cmdstat_{name}"),
            format_args!(
                "calls={calls},usec={usec},usec_per_call={each:.2},rejected_calls={rejected},\
                 failed_calls={failed}"
            ),
        );
    }
}

fn error_stats(facts: &Facts<'_>, report: &mut Report) {
    for (code, count) in &facts.workers.stats.errors {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(facts: &Facts<'_>, report: &mut Report) {
    for (db, parts) in &facts.shards.databases {
        let census: Census = parts.iter().copied().sum();
        let (keys, expires, ttl) =
            (census.keys, census.expiring, census.average_ttl_ms(clock::now()));
        report.field(
            format_args!("db{db}"),
            format_args!("keys={keys},expires={expires},avg_ttl={ttl}"),
        );
    }
}
