//! The sections about clients and what they ask.

use std::time::Duration;

use slotwise_commands::Topic;

use super::Subject;
use crate::report::Report;

pub fn clients(Subject { node, config, facts, .. }: &Subject<'_>, report: &mut Report) {
    report.field("connected_clients", node.client_count());
    report.field("maxclients", config.maxclients);
    report.field("client_recent_max_input_buffer", facts.workers.largest_input_bytes);
    report.field("client_recent_max_output_buffer", facts.workers.largest_output_bytes);
    report.field("blocked_clients", facts.workers.blocked_clients);
    report.field("tracking_clients", node.trackers.registry().clients.len());
    report.field("clients_in_timeout_table", facts.workers.timed_clients);
    report.field("total_blocking_keys", facts.shards.blocking_keys);
    report.field("pubsub_clients", facts.workers.pubsub_clients);
}

pub fn stats(Subject { node, journal, facts, .. }: &Subject<'_>, report: &mut Report) {
    let (stats, shards) = (&facts.workers.stats, &facts.shards.stats);
    let subscribed = |topic| node.subscribers.name_count(topic);
    report.field("total_connections_received", stats.connections_accepted);
    report.field("total_commands_processed", stats.commands_processed());
    report.field("instantaneous_ops_per_sec", stats.per_second.commands);
    report.field("total_net_input_bytes", stats.input_bytes);
    report.field("total_net_output_bytes", stats.output_bytes);
    report.decimal("instantaneous_input_kbps", stats.per_second.input_bytes as f64 / 1024.0);
    report.decimal("instantaneous_output_kbps", stats.per_second.output_bytes as f64 / 1024.0);
    report.field("rejected_connections", stats.connections_rejected);
    journal.report_syncs(report);
    report.field("expired_keys", shards.expired);
    report.field("evicted_keys", shards.evicted);
    report.field("evicted_clients", stats.evicted_clients);
    report.field("keyspace_hits", shards.hits);
    report.field("keyspace_misses", shards.misses);
    report.field("pubsub_channels", subscribed(Topic::Channel));
    report.field("pubsub_patterns", subscribed(Topic::Pattern));
    report.field("pubsubshard_channels", subscribed(Topic::ShardChannel));
    report.field("migrate_cached_sockets", journal.cached_migration_links());
    report.field("tracking_total_keys", node.trackers.cached_keys());
    report.field("tracking_total_items", facts.shards.cached_copies);
    report.field("tracking_total_prefixes", node.trackers.registry().prefixes.len());
    report.field("total_error_replies", stats.errors.values().sum::<u64>());
    report.field("dump_payload_sanitizations", shards.sanitized_payloads);
    node.access.log.lock().totals().into_iter().for_each(|(name, count)| report.field(name, count));
    report.field("client_query_buffer_limit_disconnections", stats.query_limit_disconnections);
    let cut_off = stats.output_limit_disconnections + journal.replicas_cut_off();
    report.field("client_output_buffer_limit_disconnections", cut_off);
}

pub fn commands(Subject { facts, .. }: &Subject<'_>, report: &mut Report) {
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

pub fn errors(Subject { facts, .. }: &Subject<'_>, report: &mut Report) {
    for (code, count) in &facts.workers.stats.errors {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub fn latencies(Subject { config, facts, .. }: &Subject<'_>, report: &mut Report) {
    if !config.latency_tracking {
        return;
    }
    for (name, latencies) in facts.workers.stats.latencies() {
        let figures = config.latency_tracking_info_percentiles.iter().map(|percentile| {
            let micros = latencies.percentile(percentile.get()).as_secs_f64() * 1e6;
            format!("p{percentile}={micros:.3}")
        });
        let figures = figures.collect::<Vec<_>>().join(",");
        report.field(format_args!("latency_percentiles_usec_{name}"), figures);
    }
}
