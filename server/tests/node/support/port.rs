//! Ports that stay a test's own while its server is down.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};
use std::process;
use std::sync::atomic::{AtomicU32, Ordering};

use socket2::{Domain, Socket, Type};

/// These and their bus ports lie below 32768, so the kernel gives none to an outgoing connection.
const CLIENT_PORTS: Range<u16> = 12_000..22_000;
const BUS_OFFSET: u16 = 10_000;

/// A client port and the bus port that goes with it.
pub struct Port {
    pub client: u16,
    pub bus: u16,
    /// An abstract socket named after the port: a lock that other test processes see, too.
    _claim: UnixDatagram,
}

impl Port {
    pub fn claim() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let attempt = |_| {
            let turn = process::id() * 257 + NEXT.fetch_add(1, Ordering::Relaxed);
            Self::try_claim(CLIENT_PORTS.start + (turn % CLIENT_PORTS.len() as u32) as u16)
        };
        CLIENT_PORTS.into_iter().find_map(attempt).expect("some port is free")
    }

    fn try_claim(client: u16) -> Option<Self> {
        let name = net::SocketAddr::from_abstract_name(format!("slotwise-test-{client}")).unwrap();
        let (claim, bus) = (UnixDatagram::bind_addr(&name).ok()?, client + BUS_OFFSET);
        (is_free(client) && is_free(bus)).then_some(Self { client, bus, _claim: claim })
    }
}

/// Binds without listening, so a copy of the socket in a child being forked is in nobody's way.
fn is_free(port: u16) -> bool {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into()).is_ok()
}
