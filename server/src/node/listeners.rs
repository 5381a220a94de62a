//! The sockets on which the node takes clients. CONFIG SET may replace them.

use std::fs::{self, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, net, thread};

use socket2::{Domain, SockAddr, Socket, Type};

use crate::config::Config;

/// A process that has been killed holds its ports until the kernel has freed its memory.
const PREDECESSOR_GRACE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Tcp,
    Tls,
    Unix(&'static Path),
}

#[derive(Clone)]
pub struct Listener {
    pub socket: Arc<Socket>,
    pub transport: Transport,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {place} ({cause}): {remedy}")]
pub struct ListenError {
    /// The setting that is most likely at fault.
    pub setting: &'static str,
    place: String,
    cause: io::Error,
    remedy: String,
}

#[derive(Clone, Default)]
pub struct Listeners(Vec<Listener>);

impl Listeners {
    pub fn open(config: &Config) -> Result<Self, ListenError> {
        let mut all = Self::default();
        all.add_ports(config, PREDECESSOR_GRACE)?;
        if let Some(path) = &config.unixsocket {
            let path = Box::leak(config.dir.join(path).into_boxed_path());
            let socket = bind_unix(path, config).map_err(|cause| ListenError {
                setting: "unixsocket",
                place: path.display().to_string(),
                cause,
                remedy: "choose a 'unixsocket' that is not in use, in a folder that we may write"
                    .into(),
            })?;
            all.0.push(Listener { socket: Arc::new(socket), transport: Transport::Unix(path) });
        }
        Ok(all)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Listener> {
        self.0.iter()
    }

    /// Listens on the ports and addresses of `config` instead, or else as before.
    pub fn move_to(&mut self, config: &Config) -> Result<(), ListenError> {
        let is_unix = |it: &Listener| matches!(it.transport, Transport::Unix(_));
        let (kept, old): (Vec<_>, Vec<_>) = self.0.iter().cloned().partition(is_unix);
        // That frees a port at once, although the acceptor still holds its socket.
        old.iter().for_each(|it| _ = it.socket.shutdown(net::Shutdown::Read));
        let mut new = Self(kept);
        match new.add_ports(config, Duration::ZERO) {
            Ok(()) => *self = new,
            Err(error) => {
                drop(new);
                self.0.retain(|it| {
                    let listening = it.socket.listen(config.tcp_backlog);
                    listening
                        .inspect_err(|it| tracing::warn!("Cannot listen as before: {it}"))
                        .is_ok()
                });
                return Err(error);
            }
        }
        Ok(())
    }

    /// Frees the ports and the socket file for a successor.
    pub fn close(&mut self) {
        for listener in self.0.drain(..) {
            listener.socket.shutdown(net::Shutdown::Read).ok();
            if let Transport::Unix(path) = listener.transport {
                fs::remove_file(path).ok();
            }
        }
    }

    fn add_ports(&mut self, config: &Config, grace: Duration) -> Result<(), ListenError> {
        let ports = [
            (Some(config.port).filter(|&port| port != 0), "port", Transport::Tcp),
            (config.tls_port, "tls-port", Transport::Tls),
        ];
        for (port, setting, transport) in ports {
            let Some(port) = port else { continue };
            let sockets = listen_patiently(config, port, setting, grace)?;
            self.0
                .extend(sockets.into_iter().map(|it| Listener { socket: Arc::new(it), transport }));
        }
        Ok(())
    }
}

/// A non-blocking listener for each address of `bind`, at start-up. `setting` is the one that names the port.
pub fn listen(
    config: &Config,
    port: u16,
    setting: &'static str,
) -> Result<Vec<net::TcpListener>, ListenError> {
    Ok(listen_patiently(config, port, setting, PREDECESSOR_GRACE)?
        .into_iter()
        .map(Into::into)
        .collect())
}

fn listen_patiently(
    config: &Config,
    port: u16,
    setting: &'static str,
    grace: Duration,
) -> Result<Vec<Socket>, ListenError> {
    let (mut sockets, mut last_error) = (Vec::new(), None);
    for address in &config.bind {
        let bound =
            address.resolve(port).and_then(|it| retry_while_in_use(grace, || bind(it, config)));
        match bound {
            Ok(socket) => sockets.push(socket),
            Err(cause) => {
                let is_absent = matches!(
                    cause.raw_os_error(),
                    None | Some(libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
                );
                let (setting, remedy) = match cause.kind() {
                    io::ErrorKind::AddrInUse => {
                        (setting, format!("stop what uses it, or choose another '{setting}'"))
                    }
                    io::ErrorKind::PermissionDenied => {
                        (setting, format!("choose a '{setting}' above 1023"))
                    }
                    _ => ("bind", "'bind' must name addresses of this host".into()),
                };
                let place = format!("{} port {port}", address.host);
                let error = ListenError { setting, place, cause, remedy };
                if !(address.optional && is_absent) {
                    return Err(error);
                }
                last_error = Some(error);
            }
        }
    }
    last_error.filter(|_| sockets.is_empty()).map_or(Ok(sockets), Err)
}

fn retry_while_in_use<T>(grace: Duration, attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let deadline = Instant::now() + grace;
    loop {
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && Instant::now() < deadline => {
                thread::sleep(RETRY_PAUSE);
            }
            outcome => return outcome,
        }
    }
}

fn bind(address: SocketAddr, config: &Config) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(config.tcp_backlog)?;
    Ok(socket)
}

/// It takes the place of a socket that nobody listens on any more, and of nothing else.
fn bind_unix(path: &Path, config: &Config) -> io::Result<Socket> {
    if fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket()) {
        retry_while_in_use(PREDECESSOR_GRACE, || match UnixStream::connect(path) {
            Ok(_) => Err(io::ErrorKind::AddrInUse.into()),
            Err(_) => fs::remove_file(path),
        })?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if let Some(mode) = config.unixsocketperm {
        fs::set_permissions(path, Permissions::from_mode(mode))?;
    }
    socket.listen(config.tcp_backlog)?;
    Ok(socket)
}
