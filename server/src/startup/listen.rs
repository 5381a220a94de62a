//! Opens the listening sockets.

use std::net::{SocketAddr, TcpListener};
use std::time::{Duration, Instant};
use std::{io, thread};

use socket2::{Domain, Socket, Type};

use super::StartupError;
use crate::config::Config;

/// The kernel tears a dead process's rings down in the background, and they may hold its port for
/// a moment after it has gone.
const PREDECESSOR_GRACE: Duration = Duration::from_millis(500);

/// One listener for each address of `bind`. `setting` is the one that names the port.
pub fn listen(
    config: &Config,
    port: u16,
    setting: &'static str,
) -> Result<Vec<TcpListener>, StartupError> {
    let (mut listeners, mut last_error) = (Vec::new(), None);
    for address in &config.bind {
        match address
            .resolve(port)
            .and_then(|resolved| bind_patiently(resolved, config.tcp_backlog))
        {
            Ok(listener) => listeners.push(listener),
            Err(cause) => {
                let is_absent = matches!(
                    cause.raw_os_error(),
                    None | Some(libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
                );
                let remedy = match cause.kind() {
                    io::ErrorKind::AddrInUse => {
                        format!("stop what uses it, or choose another '{setting}'")
                    }
                    io::ErrorKind::PermissionDenied => format!("choose a '{setting}' above 1023"),
                    _ => "'bind' must name addresses of this host".into(),
                };
                let error =
                    StartupError::Listen { host: address.host.clone(), port, cause, remedy };
                if !(address.optional && is_absent) {
                    return Err(error);
                }
                last_error = Some(error);
            }
        }
    }
    last_error.filter(|_| listeners.is_empty()).map_or(Ok(listeners), Err)
}

fn bind_patiently(address: SocketAddr, backlog: i32) -> io::Result<TcpListener> {
    let deadline = Instant::now() + PREDECESSOR_GRACE;
    loop {
        match bind(address, backlog) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && Instant::now() < deadline => {
                thread::sleep(PREDECESSOR_GRACE / 50);
            }
            bound => return bound,
        }
    }
}

fn bind(address: SocketAddr, backlog: i32) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(backlog)?;
    Ok(socket.into())
}
