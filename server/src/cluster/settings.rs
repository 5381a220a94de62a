//! The part of the configuration that the bus reads.

use slotwise_bus::{EndpointType, Hostname, Settings};

use crate::config::{self, Config};

pub fn settings(config: &Config, bus_port: u16) -> Settings {
    let hostname = config.cluster_announce_hostname.as_deref().unwrap_or_default();
    let plain = (config.port, config.cluster_announce_port);
    let secured = (config.tls_port.unwrap_or(0), config.cluster_announce_tls_port);
    let ((port, announce_port), other) =
        if config.tls_cluster { (secured, plain) } else { (plain, secured) };
    Settings {
        port,
        other_port: other.1.unwrap_or(other.0),
        uses_tls: config.tls_cluster,
        bus_port,
        announce_ip: config.cluster_announce_ip,
        announce_port,
        announce_bus_port: config.cluster_announce_bus_port,
        announce_hostname: Hostname::parse(hostname.as_bytes()).expect("the setting is as strict"),
        preferred_endpoint_type: match config.cluster_preferred_endpoint_type {
            config::EndpointType::Ip => EndpointType::Ip,
            config::EndpointType::Hostname => EndpointType::Hostname,
            config::EndpointType::Unknown => EndpointType::Unknown,
        },
        node_timeout: config.cluster_node_timeout,
        require_full_coverage: config.cluster_require_full_coverage,
        allow_reads_when_down: config.cluster_allow_reads_when_down,
        allow_pubsubshard_when_down: config.cluster_allow_pubsubshard_when_down,
        replica_no_failover: config.cluster_replica_no_failover,
        replica_validity_factor: config.cluster_replica_validity_factor,
        repl_ping_replica_period: config.repl_ping_replica_period,
        migration_barrier: config.cluster_migration_barrier,
        allow_replica_migration: config.cluster_allow_replica_migration,
        restart_guard: config.cluster_restart_guard,
        fast_failover: config.cluster_fast_failover,
    }
}
