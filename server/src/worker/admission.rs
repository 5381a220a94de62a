//! Takes on new clients.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use slotwise_commands::CommandError;
use socket2::{SockAddr, TcpKeepalive};

use super::Worker;
use super::connection::{Connection, Receiving, Session, Socket, TlsSession};
use super::execution::Modes;
use crate::config::Config;
use crate::node::{Node, SocketName, Transport};

const DENIED: &str = "DENIED Redis is running in protected mode, so while no password is set it \
    serves only clients on the loopback interface. To admit this client, set 'requirepass', or \
    set 'protected-mode no' if no untrusted host can reach this port. Either can be done from the \
    server's own host with CONFIG SET, in the configuration file, or on the command line.";

impl Worker {
    pub fn take_on(
        &mut self,
        stream: socket2::Socket,
        transport: Transport,
        is_one_too_many: bool,
    ) {
        let config = self.config().clone();
        let Ok(socket) = prepare(stream, transport, &config, self.node) else {
            // The client has hung up already.
            return self.node.mailbox(self.id).client_leaves();
        };
        let modes = if transport == Transport::Tls { Modes::OVER_TLS } else { Modes::empty() };
        let session = Session { modes, ..Session::default() };
        let connection =
            Connection::new(self.node.clients.new_id(), Some(socket), session, self.now);
        let is_unwelcome = config.protected_mode
            && !connection.is_local()
            && self.node.access.users.read().default_user().takes_any_password();
        let key = self.connections.insert(connection);
        self.node.clients.add(self.connections[key].id, self.address(key));
        self.recognise(key);
        let refusal = match (is_one_too_many, is_unwelcome) {
            (true, _) if config.cluster_enabled => {
                "ERR max number of clients + cluster connections reached"
            }
            (true, _) => "ERR max number of clients reached",
            (_, true) => DENIED,
            _ => return self.stats.connections_accepted += 1,
        };
        self.stats.connections_rejected += 1;
        self.hang_up(key, CommandError::coded(refusal));
    }
}

fn prepare(
    stream: socket2::Socket,
    transport: Transport,
    config: &Config,
    node: &Node,
) -> io::Result<Socket> {
    let (local, remote) = match transport {
        Transport::Unix(path) => (SocketName::Unix(path), SocketName::Unix(path)),
        Transport::Tcp | Transport::Tls => {
            tune_tcp(&stream, config)?;
            (name_of(stream.local_addr()?), name_of(stream.peer_addr()?))
        }
    };
    let tls = (transport == Transport::Tls)
        .then(|| TlsSession::new(node.tls().for_clients.ok_or(io::ErrorKind::ConnectionAborted)?));
    Ok(Socket {
        local,
        remote,
        stream,
        tls: tls.transpose()?,
        receiving: Receiving::Off,
        sending_bytes: 0,
        over_limit_since: None,
    })
}

fn tune_tcp(stream: &socket2::Socket, config: &Config) -> io::Result<()> {
    if let Some(idle) = config.tcp_keepalive {
        let interval = (idle / 3).max(Duration::from_secs(1));
        let probes = TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3);
        // The kernel refuses periods of more than nine hours, which are as good as never.
        stream.set_tcp_keepalive(&probes).ok();
    }
    stream.set_tcp_nodelay(true)
}

fn name_of(address: SockAddr) -> SocketName {
    let address = address.as_socket().expect("a TCP socket has an IP address");
    SocketName::Tcp(SocketAddr::new(address.ip().to_canonical(), address.port()))
}
