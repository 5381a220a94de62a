//! A connection as CLIENT LIST and CLIENT KILL see it, whichever thread has it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::path::Path;
use std::time::Duration;

use slotwise_protocol::Protocol;
use slotwise_storage::DbIndex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientKind {
    Normal,
    PubSub,
    Replica,
    Master,
}

#[derive(Clone, Copy, Debug)]
pub struct Endpoints {
    pub id: u64,
    pub remote: SocketName,
    pub local: SocketName,
    pub fd: RawFd,
}

#[derive(Clone, Copy, Debug)]
pub enum SocketName {
    Tcp(SocketAddr),
    /// Both ends go by the path of the listener.
    Unix(&'static Path),
}

impl SocketName {
    pub fn ip(self) -> IpAddr {
        match self {
            Self::Tcp(address) => address.ip(),
            Self::Unix(_) => Ipv4Addr::LOCALHOST.into(),
        }
    }
}

impl fmt::Display for SocketName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "{}:0", path.display()),
        }
    }
}

/// Names that a client gave itself.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    pub name: Box<str>,
    pub library_name: Box<str>,
    pub library_version: Box<str>,
}

/// It displays as a line of CLIENT LIST.
#[derive(Clone, Debug)]
pub struct ClientView {
    pub endpoints: Endpoints,
    pub kind: ClientKind,
    pub age: Duration,
    pub idle: Duration,
    pub unsent_bytes: usize,
    pub state: ClientState,
}

/// The part that only a worker's connections have.
#[derive(Clone, Debug, Default)]
pub struct ClientState {
    pub labels: Labels,
    /// Our master has none.
    pub user: Option<String>,
    /// Redis's letters, other than that of the kind.
    pub flags: String,
    pub db: DbIndex,
    pub protocol: Protocol,
    pub channels: usize,
    pub patterns: usize,
    pub shard_channels: usize,
    pub queued_commands: Option<usize>,
    pub queued_bytes: usize,
    pub input_bytes: usize,
    pub spare_input_bytes: usize,
    /// As CLIENT GETREDIR answers, if the client tracks keys.
    pub redirection: Option<i64>,
    pub last_command: Option<&'static str>,
}

/// It matches the clients that meet every condition that is set.
#[derive(Clone, Debug, Default)]
pub struct ClientFilter {
    pub ids: Option<Vec<u64>>,
    pub except_id: Option<u64>,
    pub kind: Option<ClientKind>,
    pub remote: Option<Vec<u8>>,
    pub local: Option<Vec<u8>>,
    /// For [`matches_user`](Self::matches_user), since a link does not know its user.
    pub user: Option<Vec<u8>>,
}

impl ClientFilter {
    pub fn matches_user(&self, name: &[u8]) -> bool {
        self.user.as_ref().is_none_or(|wanted| wanted == name)
    }

    pub fn matches(&self, endpoints: &Endpoints, kind: ClientKind) -> bool {
        let is_at = |wanted: &Option<Vec<u8>>, address: SocketName| {
            wanted.as_ref().is_none_or(|wanted| wanted == address.to_string().as_bytes())
        };
        self.ids.as_ref().is_none_or(|ids| ids.contains(&endpoints.id))
            && self.except_id != Some(endpoints.id)
            && self.kind.is_none_or(|wanted| wanted == kind)
            && is_at(&self.remote, endpoints.remote)
            && is_at(&self.local, endpoints.local)
    }
}

impl fmt::Display for ClientView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { endpoints: Endpoints { id, remote, local, fd }, unsent_bytes, state, .. } = self;
        let ClientState { labels, flags, db, channels, patterns, shard_channels, .. } = state;
        let ClientState { queued_bytes, input_bytes, spare_input_bytes, .. } = state;
        let kind = match self.kind {
            ClientKind::Normal if flags.is_empty() => "N",
            ClientKind::Normal => "",
            ClientKind::PubSub => "P",
            ClientKind::Replica => "S",
            ClientKind::Master => "M",
        };
        let (age, idle) = (self.age.as_secs(), self.idle.as_secs());
        let queued = state.queued_commands.map_or(-1, |count| count as i64);
        let memory = input_bytes + spare_input_bytes + queued_bytes + unsent_bytes;
        let events = if *unsent_bytes > 0 { "rw" } else { "r" };
        let (command, protocol) = (state.last_command.unwrap_or("NULL"), state.protocol as u8);
        let redirection = state.redirection.unwrap_or(-1);
        let user = state.user.as_deref().unwrap_or("(superuser)");
        let Labels { name, library_name, library_version } = labels;
        // Arguments are never copied out of the input, and there is no list of reply blocks.
        writeln!(
            f,
            "id={id} addr={remote} laddr={local} fd={fd} name={name} age={age} idle={idle} \
             flags={kind}{flags} db={db} sub={channels} psub={patterns} ssub={shard_channels} \
             multi={queued} qbuf={input_bytes} qbuf-free={spare_input_bytes} argv-mem=0 \
             multi-mem={queued_bytes} obl={unsent_bytes} oll=0 omem={unsent_bytes} \
             tot-mem={memory} events={events} cmd={command} user={user} redir={redirection} \
             resp={protocol} lib-name={library_name} lib-ver={library_version}"
        )
    }
}
