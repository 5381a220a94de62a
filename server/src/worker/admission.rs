//! Takes on new clients.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use slab::Slab;
use slotwise_commands::CommandError;
use socket2::{SockAddr, TcpKeepalive};

use super::Worker;
use super::connection::{Connection, Receiving, Session, Socket, TlsSession};
use super::execution::Modes;
use crate::config::Config;
use crate::node::{Listener, Listeners, Node, SocketName, Transport};
use crate::ring::{Repeat, Ring, Token};

/// After accepting fails, as it does while the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const DENIED: &str = "DENIED Redis is running in protected mode, so while no password is set it \
    serves only clients on the loopback interface. To admit this client, set 'requirepass', or \
    set 'protected-mode no' if no untrusted host can reach this port. Either can be done from the \
    server's own host with CONFIG SET, in the configuration file, or on the command line.";

/// The listeners of the one worker that accepts for all.
#[derive(Default)]
pub struct Acceptor(Slab<Accepting>);

struct Accepting {
    listener: Listener,
    /// When to start accepting, unless the ring is doing so.
    resume_at: Option<Instant>,
    /// It has been shut down, and goes once the ring has let go of it.
    is_retired: bool,
}

impl Acceptor {
    #[inline]
    pub fn resume(&mut self, now: Instant, ring: &mut Ring) {
        for (token, accepting) in &mut self.0 {
            if accepting.resume_at.take_if(|at| *at <= now).is_some() {
                ring.accept(token as Token, accepting.listener.socket.as_fd());
            }
        }
    }
}

impl Worker {
    /// Accepts on these listeners from now on, and on no others.
    pub fn listen_on(&mut self, listeners: &Listeners) {
        let (all, is_same) =
            (&mut self.acceptor.0, |a: &Listener, b: &Listener| Arc::ptr_eq(&a.socket, &b.socket));
        all.retain(|_, old| {
            old.is_retired = !listeners.iter().any(|new| is_same(new, &old.listener));
            !(old.is_retired && old.resume_at.is_some())
        });
        for listener in listeners.iter() {
            if !all.iter().any(|(_, old)| is_same(listener, &old.listener)) {
                all.insert(Accepting {
                    listener: listener.clone(),
                    resume_at: Some(self.now),
                    is_retired: false,
                });
            }
        }
    }

    pub(super) fn accepted(&mut self, token: Token, result: io::Result<OwnedFd>, repeat: Repeat) {
        let accepting = &mut self.acceptor.0[token as usize];
        let transport = accepting.listener.transport;
        if repeat == Repeat::Ended {
            accepting.resume_at =
                Some(if result.is_ok() { self.now } else { self.now + ACCEPT_PAUSE });
            if accepting.is_retired {
                self.acceptor.0.remove(token as usize);
            }
        }
        match result {
            Ok(socket) => self.assign(socket.into(), transport),
            // CONFIG SET has shut the listener down.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {}
            Err(error) => tracing::warn!("Cannot accept a client: {error}"),
        }
    }

    /// Gives a socket to the worker that has the fewest.
    fn assign(&mut self, stream: socket2::Socket, transport: Transport) {
        let node = self.node;
        let is_one_too_many = node.client_count() >= self.config().maxclients;
        let idlest = node.workers().min_by_key(|&worker| node.mailbox(worker).clients());
        let idlest = idlest.expect("a node has a worker");
        node.mailbox(idlest).client_joins();
        node.visit(idlest, move |worker| worker.take_on(stream, transport, is_one_too_many));
    }

    fn take_on(&mut self, stream: socket2::Socket, transport: Transport, is_one_too_many: bool) {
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
