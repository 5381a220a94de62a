//! The types of the settings that are more than a number or a string.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};
use std::{fmt, io};

use slotwise_storage::EventClasses;

/// From the most talkative to silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogLevel {
    Debug,
    Verbose,
    Notice,
    Warning,
    Nothing,
}

/// Which clients may do something dangerous.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Nobody,
    Everybody,
    LocalClients,
}

impl Permission {
    pub fn allows(self, client_is_local: bool) -> bool {
        self == Self::Everybody || (self == Self::LocalClients && client_is_local)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DisklessLoad {
    Disabled,
    OnEmptyDb,
    SwapDb,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndpointType {
    Ip,
    Hostname,
    Unknown,
}

/// One entry of `bind`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An IP address, a host name, `*` or `::*`.
    pub host: String,
    /// Whether the node starts even if this machine has no such address.
    pub optional: bool,
}

impl BindAddress {
    /// As in Redis, a host name stands for its IPv4 address.
    pub fn resolve(&self, port: u16) -> io::Result<SocketAddr> {
        match self.host.as_str() {
            "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
            "::*" => Ok((Ipv6Addr::UNSPECIFIED, port).into()),
            host => (host, port)
                .to_socket_addrs()?
                .find(|address| address.is_ipv6() == host.contains(':'))
                .ok_or(io::ErrorKind::AddrNotAvailable.into()),
        }
    }
}

impl fmt::Display for BindAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.optional { "-" } else { "" }, self.host)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MasterAddress {
    pub host: String,
    pub port: u16,
}

impl fmt::Display for MasterAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// A snapshot is due once the last one is `after` old and there have been `changes` since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub after: Duration,
    pub changes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// A client may never have `hard_bytes` unsent, nor `soft_bytes` for longer than `soft_period`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: Option<usize>,
    pub soft_bytes: Option<usize>,
    pub soft_period: Duration,
}

impl OutputLimit {
    /// `over_since` is the client's record of when it passed the soft limit.
    #[inline]
    pub fn is_exceeded(
        &self,
        unsent: usize,
        over_since: &mut Option<Instant>,
        now: Instant,
    ) -> bool {
        let is_over = |limit: Option<usize>| limit.is_some_and(|limit| unsent >= limit);
        *over_since = is_over(self.soft_bytes).then(|| over_since.unwrap_or(now));
        is_over(self.hard_bytes) || over_since.is_some_and(|since| now - since > self.soft_period)
    }
}

/// Slows saving or loading, so that a test can catch it in the act.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyDelay(pub(super) i32);

impl KeyDelay {
    pub fn is_set(self) -> bool {
        self.0 != 0
    }

    /// How long to pause after the key with this ordinal, if at all.
    pub fn after_key(self, ordinal: u64) -> Option<Duration> {
        let magnitude = u64::from(self.0.unsigned_abs());
        match self.0 {
            0 => None,
            1.. => Some(Duration::from_micros(magnitude)),
            ..0 => ordinal.is_multiple_of(magnitude).then_some(Duration::from_micros(1)),
        }
    }
}

/// Which keyspace events are published, and on which of their two channels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyspaceEvents {
    pub classes: EventClasses,
    pub by_key: bool,
    pub by_event: bool,
}

impl KeyspaceEvents {
    pub fn published(self) -> EventClasses {
        if self.by_key || self.by_event { self.classes } else { EventClasses::empty() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppendFsync {
    Always,
    EverySecond,
    /// Leaves it to the kernel.
    No,
}

/// The channels that a user has before any rule names one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DefaultChannels {
    All,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientCertificates {
    Required,
    /// A client need not present one, but one that it presents must be valid.
    Optional,
    Ignored,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TlsVersions {
    Only12,
    Only13,
    #[default]
    Both,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supervisor {
    None,
    Upstart,
    Systemd,
    /// Whichever has left its mark in the environment.
    Auto,
}

/// An amount of memory above zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryShare {
    Bytes(usize),
    PercentOfMaxmemory(u8),
}

impl MemoryShare {
    /// A percentage of no limit is no limit.
    pub fn bytes(self, maxmemory: Option<usize>) -> Option<usize> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            Self::PercentOfMaxmemory(percent) => {
                maxmemory.map(|all| (all as u128 * u128::from(percent) / 100) as usize)
            }
        }
    }
}

/// From 0 to 100.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Percentile(pub(super) f64);

// The range leaves out NaN.
impl Eq for Percentile {}

impl Percentile {
    pub fn get(self) -> f64 {
        self.0
    }
}

/// With up to six decimals, as in CONFIG GET and INFO.
impl fmt::Display for Percentile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("{:.6}", self.0).trim_end_matches('0').trim_end_matches('.'))
    }
}

/// Its number in the syslog protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyslogFacility(pub u8);
