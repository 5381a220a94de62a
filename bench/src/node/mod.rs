//! Finding the nodes under test and asking them about themselves.

mod client;
pub(crate) mod migration;
mod topology;
mod usage;

use std::fmt;
use std::time::Duration;

pub use client::Client;
pub(crate) use topology::{Redirection, Topology};
pub(crate) use usage::Usage;

/// Where a node listens.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

/// A node, or a cluster by way of any of its nodes.
#[derive(Clone)]
pub struct Target {
    pub address: Address,
    pub password: Option<String>,
    /// How long a connection may wait for a reply before the run fails.
    pub timeout: Duration,
}

/// The value of a `name:value` line, as in INFO and CLUSTER INFO.
pub(crate) fn field<'a>(lines: &'a str, name: &str) -> Option<&'a str> {
    lines.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

impl Address {
    pub fn loopback(port: u16) -> Self {
        Self { host: "127.0.0.1".to_owned(), port }
    }

    /// An address that this node announces. An empty host stands for its own.
    fn announced(&self, host: &[u8], port: i64) -> Option<Self> {
        let host = if host.is_empty() { &self.host } else { str::from_utf8(host).ok()? };
        Some(Self { host: host.to_owned(), port: port.try_into().ok()? })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

impl Target {
    /// With no password and a timeout of ten seconds.
    pub fn new(address: Address) -> Self {
        Self { address, password: None, timeout: Duration::from_secs(10) }
    }

    /// Another node of the same cluster.
    pub(crate) fn at(&self, address: &Address) -> Self {
        Self { address: address.clone(), ..self.clone() }
    }
}
