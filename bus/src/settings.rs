//! The settings that the bus reads.

use std::net::IpAddr;
use std::time::Duration;

use crate::Hostname;

/// How far the bus port lies above the client port, unless it is given.
pub(crate) const BUS_PORT_OFFSET: u16 = 10_000;

/// Each field is the Redis setting of that name, less its `cluster-` prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// `port`, or `tls-port` under `tls-cluster`.
    pub port: u16,
    /// The other of those two as it is announced, or zero.
    pub other_port: u16,
    /// `tls-cluster`.
    pub uses_tls: bool,
    /// The port on which the driver accepts links.
    pub bus_port: u16,
    pub announce_ip: Option<IpAddr>,
    pub announce_port: Option<u16>,
    pub announce_bus_port: Option<u16>,
    pub announce_hostname: Option<Hostname>,
    pub preferred_endpoint_type: EndpointType,
    pub node_timeout: Duration,
    pub require_full_coverage: bool,
    pub allow_reads_when_down: bool,
    pub allow_pubsubshard_when_down: bool,
    pub replica_no_failover: bool,
    /// Zero lets a replica stand however old its data is.
    pub replica_validity_factor: u32,
    pub repl_ping_replica_period: Duration,
    pub migration_barrier: usize,
    pub allow_replica_migration: bool,
    /// Whether a restarted master gives way to a replica that has more data. Redis lacks this.
    pub restart_guard: bool,
    /// Whether a crash is acted on at once, and a master that leaves hands over. Redis lacks this.
    pub fast_failover: bool,
}

/// How redirects and CLUSTER SLOTS name a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EndpointType {
    #[default]
    Ip,
    Hostname,
    /// By port alone: the client keeps the host that it is using.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "port {0} leaves no room for a bus port 10000 above it: use 55535 or less, or set cluster-port"
)]
pub struct PortTooHigh(pub u16);

impl Settings {
    /// Redis's defaults, for a node with this `port` and `cluster-port`.
    pub fn new(port: u16, cluster_port: Option<u16>) -> Result<Self, PortTooHigh> {
        let bus_port = cluster_port.or(port.checked_add(BUS_PORT_OFFSET));
        Ok(Self {
            port,
            other_port: 0,
            uses_tls: false,
            bus_port: bus_port.ok_or(PortTooHigh(port))?,
            announce_ip: None,
            announce_port: None,
            announce_bus_port: None,
            announce_hostname: None,
            preferred_endpoint_type: EndpointType::Ip,
            node_timeout: Duration::from_secs(15),
            require_full_coverage: true,
            allow_reads_when_down: false,
            allow_pubsubshard_when_down: true,
            replica_no_failover: false,
            replica_validity_factor: 10,
            repl_ping_replica_period: Duration::from_secs(10),
            migration_barrier: 1,
            allow_replica_migration: true,
            restart_guard: true,
            fast_failover: true,
        })
    }

    /// A multiple of the node timeout, which may be set absurdly high.
    pub(crate) fn timeouts(&self, count: u32) -> Duration {
        self.node_timeout.saturating_mul(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bus_port_is_10000_higher_unless_it_is_set() {
        let bus_port = |port, cluster_port| Settings::new(port, cluster_port).map(|it| it.bus_port);
        assert_eq!(bus_port(55535, None), Ok(65535));
        assert_eq!(bus_port(55536, None), Err(PortTooHigh(55536)));
        assert_eq!(bus_port(55536, Some(7000)), Ok(7000));
    }
}
