//! IDs, epochs and addresses. Each is valid by construction, so a corrupt one cannot spread.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use fastrand::Rng;

/// A node's name for life.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId([u8; Self::LEN]);

impl NodeId {
    pub(crate) const LEN: usize = 40;

    pub(crate) fn random(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    /// Redis makes IDs of hex digits but takes any lower-case letter, so some are written by hand.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let valid = text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'z'));
        text.try_into().ok().filter(|_| valid).map(Self)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("an ID is ASCII")
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.as_str()[..8])
    }
}

/// The name of a master and its replicas, which outlives failovers. It is spelled like a node's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShardId(pub NodeId);

/// The cluster's logical clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(pub u64);

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// Ours is unknown until a peer connects; a peer's, once another node answers in its place.
    pub ip: Option<IpAddr>,
    /// For clients that use the same transport as the bus, with TLS or without.
    pub port: u16,
    /// For those that use the other, or zero. Heartbeats carry it, and nodes.conf does not.
    pub other_port: u16,
    pub bus_port: u16,
}

/// Which of a node's ports suits a client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientPort {
    #[default]
    Main,
    Other,
}

impl Address {
    pub fn port_for(self, client: ClientPort) -> u16 {
        if client == ClientPort::Other && self.other_port != 0 {
            self.other_port
        } else {
            self.port
        }
    }

    pub fn for_clients(self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.ip?, self.port))
    }

    pub fn for_bus(self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.ip?, self.bus_port))
    }

    /// Empty if the IP is unknown.
    pub fn ip_text(self) -> String {
        self.ip.map(|ip| ip.to_string()).unwrap_or_default()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}@{}", self.ip_text(), self.port, self.bus_port)
    }
}

/// A name that a node announces for clients to use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hostname(Arc<str>);

/// The texts are those of CONFIG SET.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HostnameError {
    #[error("Hostnames must be less than 256 characters")]
    TooLong,
    #[error("Hostnames may only contain alphanumeric characters, hyphens or dots")]
    BadCharacter,
}

impl Hostname {
    /// Empty text stands for no hostname, in settings, packets and nodes.conf alike.
    pub fn parse(text: &[u8]) -> Result<Option<Self>, HostnameError> {
        if text.len() >= 256 {
            return Err(HostnameError::TooLong);
        }
        if !text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(byte)) {
            return Err(HostnameError::BadCharacter);
        }
        Ok((!text.is_empty()).then(|| Self(String::from_utf8_lossy(text).into())))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Hostname {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
