//! One blocking connection, plain or under TLS.

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::{Address, Command, Fault, Reply};

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

pub struct Connection {
    stream: BufReader<Box<dyn Stream>>,
    /// The socket under `stream`.
    socket: TcpStream,
    pub peer: SocketAddr,
    timeout: Duration,
}

impl Connection {
    pub fn open(
        address: &Address,
        tls: Option<&Arc<ClientConfig>>,
        timeout: Duration,
    ) -> Result<Self, Fault> {
        let socket = dial(address, timeout).map_err(|it| Fault::Unreachable(it.to_string()))?;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(timeout))?;
        let (peer, plain) = (socket.peer_addr()?, socket.try_clone()?);
        let stream: Box<dyn Stream> = match tls {
            None => Box::new(plain),
            Some(config) => {
                let name = ServerName::try_from(address.host.clone()).unwrap_or(peer.ip().into());
                let session = ClientConnection::new(config.clone(), name);
                Box::new(StreamOwned::new(session.map_err(io::Error::other)?, plain))
            }
        };
        Ok(Self { stream: BufReader::new(stream), socket, peer, timeout })
    }

    /// A node closes idle connections when it restarts, and may when it changes its role.
    pub fn is_open(&self) -> bool {
        let peeked = recv(&self.socket, &mut [0; 1], RecvFlags::PEEK | RecvFlags::DONTWAIT);
        peeked.err() == Some(Errno::WOULDBLOCK)
    }

    pub fn exchange(&mut self, commands: &[Command]) -> Result<Vec<Reply>, Fault> {
        self.send(commands)?;
        self.receive(commands)
    }

    pub fn send(&mut self, commands: &[Command]) -> Result<(), Fault> {
        // Before writing, since the first write under TLS reads the handshake.
        let allowance = commands.iter().map(|command| command.allowance).max();
        self.socket.set_read_timeout(Some(self.timeout + allowance.unwrap_or_default()))?;
        let mut requests = Vec::new();
        commands.iter().for_each(|command| command.encode(&mut requests));
        self.stream.get_mut().write_all(&requests)?;
        Ok(self.stream.get_mut().flush()?)
    }

    /// The replies to the commands that were sent last.
    pub fn receive(&mut self, commands: &[Command]) -> Result<Vec<Reply>, Fault> {
        commands.iter().map(|_| Ok(Reply::read(&mut self.stream)?)).collect()
    }
}

/// Tries each address that the name stands for.
fn dial(address: &Address, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the name has no address");
    for candidate in (address.host.as_str(), address.port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&candidate, timeout) {
            Ok(socket) => return Ok(socket),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
