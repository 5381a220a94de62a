//! Sockets to other nodes.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use futures_lite::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use glommio::net::TcpStream;
use rustls::ClientConfig;
use slotwise_protocol::request;

use super::{Pacer, Stream, in_background, within};

const READ_BYTES: usize = 64 * 1024;
const MAX_LINE_BYTES: usize = 64 * 1024;

/// Returns the link and its local address.
pub async fn connect_to(
    address: SocketAddr,
    tls: Option<Arc<ClientConfig>>,
) -> io::Result<(Stream, SocketAddr)> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let local = stream.local_addr()?;
    Ok((Stream::dialled(stream, address, tls).await?, local))
}

/// Tries each address of `host` in turn. Returns the link, and its local and remote address.
pub async fn connect(
    host: &str,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
) -> io::Result<(Stream, [SocketAddr; 2])> {
    let addresses = match host.parse() {
        Ok(ip) => vec![SocketAddr::new(ip, port)],
        Err(_) => {
            let name = (host.to_owned(), port);
            in_background(move || name.to_socket_addrs()).await?.collect()
        }
    };
    let mut failure = io::ErrorKind::AddrNotAvailable.into();
    for remote in addresses {
        match connect_to(remote, tls.clone()).await {
            Ok((stream, local)) => return Ok((stream, [local, remote])),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// The receiving side of a link. Its buffer grows only with bytes that have arrived.
pub struct Inbound<S> {
    pub stream: S,
    pub buffer: BytesMut,
    landing: Box<[u8]>,
    pacer: Pacer,
}

impl<S: AsyncRead + Unpin> Inbound<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, buffer: BytesMut::new(), landing: [0; 4096].into(), pacer: Pacer::default() }
    }

    /// Adds at least one byte to the buffer. The end of the stream is an error.
    pub async fn fill(&mut self) -> io::Result<()> {
        if self.buffer.is_empty() && self.buffer.capacity() > 4 * READ_BYTES {
            self.buffer = BytesMut::new();
        }
        let len = self.stream.read(&mut self.landing).await?;
        if len == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the peer closed the link"));
        }
        self.buffer.extend_from_slice(&self.landing[..len]);
        if len == self.landing.len() {
            // Only a busy link gets the large landing area, and only a busy one can starve others.
            if len < READ_BYTES {
                self.landing = vec![0; READ_BYTES].into();
            }
            self.pacer.step().await;
        }
        Ok(())
    }

    /// The next line that is not empty. A master sends empty ones to show that it is alive.
    pub async fn line(&mut self, patience: Duration) -> io::Result<String> {
        loop {
            match self.buffer.iter().position(|&byte| byte == b'\n') {
                Some(end) => {
                    let line =
                        String::from_utf8_lossy(self.buffer[..end].trim_ascii_end()).into_owned();
                    self.buffer.advance(end + 1);
                    if !line.is_empty() {
                        return Ok(line);
                    }
                }
                None if self.buffer.len() > MAX_LINE_BYTES => {
                    return Err(io::Error::new(
                        io::ErrorKind::InvalidData,
                        "the reply is too long",
                    ));
                }
                None => within(patience, self.fill()).await?,
            }
        }
    }
}

/// Fails only if the peer takes nothing at all for `patience`.
pub async fn send(
    stream: &mut (impl AsyncWrite + Unpin),
    mut bytes: &[u8],
    patience: Duration,
) -> io::Result<()> {
    while !bytes.is_empty() {
        let sent = within(patience, stream.write(bytes)).await?;
        bytes = &bytes[sent..];
    }
    within(patience, stream.flush()).await
}

pub fn encoded(command: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    request::encode(&mut bytes, command);
    bytes
}
