//! Takes on new clients.

use std::io;
use std::net::{SocketAddr, TcpStream};

use slotwise_commands::CommandError;
use socket2::{SockRef, TcpKeepalive};

use super::Worker;
use super::connection::{Connection, Receiving, Session, Socket};
use crate::config::Config;

const DENIED: &str = "DENIED Redis is running in protected mode, so while no password is set it \
    serves only clients on the loopback interface. To admit this client, set 'requirepass', or \
    set 'protected-mode no' if no untrusted host can reach this port. Either can be done from the \
    server's own host with CONFIG SET, in the configuration file, or on the command line.";

impl Worker {
    /// Gives a socket that was just accepted to the worker that has the fewest.
    pub(super) fn assign(&mut self, stream: TcpStream) {
        let node = self.node;
        let is_one_too_many = node.client_count() >= self.config().maxclients;
        let idlest = node.workers().min_by_key(|&worker| node.mailbox(worker).clients());
        let idlest = idlest.expect("a node has a worker");
        node.mailbox(idlest).client_joins();
        node.visit(idlest, move |worker| worker.take_on(stream, is_one_too_many));
    }

    fn take_on(&mut self, stream: TcpStream, is_one_too_many: bool) {
        let config = self.config().clone();
        let Ok(socket) = prepare(stream, &config) else {
            // The client has hung up already.
            return self.node.mailbox(self.id).client_leaves();
        };
        let session = Session { authenticated: config.requirepass.is_none(), ..Session::default() };
        let connection =
            Connection::new(self.node.new_client_id(), Some(socket), session, self.now);
        let is_unwelcome =
            config.protected_mode && config.requirepass.is_none() && !connection.is_local();
        let key = self.connections.insert(connection);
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

fn prepare(stream: TcpStream, config: &Config) -> io::Result<Socket> {
    stream.set_nodelay(true)?;
    if let Some(idle) = config.tcp_keepalive {
        let interval = (idle / 3).max(std::time::Duration::from_secs(1));
        let probes = TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3);
        // The kernel refuses periods of more than nine hours, which are as good as never.
        SockRef::from(&stream).set_tcp_keepalive(&probes).ok();
    }
    let canonical =
        |address: SocketAddr| SocketAddr::new(address.ip().to_canonical(), address.port());
    Ok(Socket {
        local: canonical(stream.local_addr()?),
        remote: canonical(stream.peer_addr()?),
        stream,
        receiving: Receiving::Off,
        sending_bytes: 0,
        over_limit_since: None,
    })
}
