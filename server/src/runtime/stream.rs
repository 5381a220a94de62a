//! A link to another node, with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_lite::{AsyncRead, AsyncWrite};
use futures_rustls::{TlsAcceptor, TlsConnector};
use glommio::net::TcpStream;
use rustls::{ClientConfig, ServerConfig, ServerConnection};

trait Duplex: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Duplex for T {}

/// What is written may stay in a buffer until it is flushed.
pub struct Stream {
    inner: Box<dyn Duplex>,
    pub fd: RawFd,
}

/// A socket that a worker hands over, with the state of its TLS session.
pub struct Handover {
    pub socket: socket2::Socket,
    pub tls: Option<(Arc<ServerConfig>, Box<ServerConnection>)>,
}

impl Stream {
    pub async fn dialled(
        tcp: TcpStream,
        peer: SocketAddr,
        tls: Option<Arc<ClientConfig>>,
    ) -> io::Result<Self> {
        let fd = tcp.as_raw_fd();
        let Some(tls) = tls else { return Ok(Self { inner: Box::new(tcp), fd }) };
        let secured = TlsConnector::from(tls).connect(peer.ip().into(), tcp).await?;
        Ok(Self { inner: Box::new(secured), fd })
    }

    pub async fn accepted(tcp: TcpStream, tls: Option<Arc<ServerConfig>>) -> io::Result<Self> {
        let fd = tcp.as_raw_fd();
        let Some(tls) = tls else { return Ok(Self { inner: Box::new(tcp), fd }) };
        Ok(Self { inner: Box::new(TlsAcceptor::from(tls).accept(tcp).await?), fd })
    }

    /// It does not wait: a session that has carried a request is past its handshake.
    pub async fn taken_over(Handover { socket, tls }: Handover) -> io::Result<Self> {
        let (fd, tcp) = (socket.as_raw_fd(), TcpStream::from(socket));
        let Some((config, mut session)) = tls else { return Ok(Self { inner: Box::new(tcp), fd }) };
        // The worker's session has no limit, and would take a whole snapshot into its buffer.
        session.set_buffer_limit(Some(64 << 10));
        let resumed = TlsAcceptor::from(config).accept_with(tcp, |fresh| *fresh = *session).await?;
        Ok(Self { inner: Box::new(resumed), fd })
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_read(cx, out)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }
}
