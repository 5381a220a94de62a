//! The thread that accepts clients and bus links, and hands them to those who serve them.
//!
//! No ring does this, since a ring outlives its process by up to seconds and would keep the port.
//! Peers would not be refused by a node that has crashed, and its successor could not listen.

use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;
use std::{io, thread};

use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use rustix::io::retry_on_intr;
use socket2::{SockRef, Socket};

use crate::node::{Listeners, Node, Transport};

/// After accepting fails, as it does while the process is out of descriptors.
const PAUSE: Duration = Duration::from_millis(100);
/// So that a flood on one port cannot shut out the others.
const MAX_ACCEPTS_IN_A_ROW: usize = 64;

/// How other threads reach it: an eventfd.
pub struct Acceptor(OwnedFd);

impl Acceptor {
    pub fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    pub fn note_new_listeners(&self) {
        rustix::io::write(&self.0, &1_u64.to_ne_bytes()).expect("the count has room");
    }
}

pub fn start(node: &'static Node, bus_listeners: Vec<TcpListener>) -> io::Result<()> {
    let run = move || loop {
        rustix::io::read(&node.acceptor.0, &mut [0; 8]).ok();
        let listeners = node.listeners.lock().clone();
        accept_until_replaced(node, &listeners, &bus_listeners);
    };
    thread::Builder::new().name("acceptor".into()).spawn::<_, ()>(run).map(drop)
}

fn accept_until_replaced(node: &'static Node, listeners: &Listeners, for_bus: &[TcpListener]) {
    let for_clients = listeners.iter().map(|it| it.socket.as_fd());
    let all = for_clients.chain(for_bus.iter().map(AsFd::as_fd)).chain([node.acceptor.0.as_fd()]);
    let mut watched = Vec::from_iter(all.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)));
    loop {
        if let Err(error) = retry_on_intr(|| poll(&mut watched, None)) {
            tracing::warn!("Cannot wait for connections: {error}");
            return thread::sleep(PAUSE);
        }
        let (news, sockets) = watched.split_last().expect("the eventfd is there");
        let is_ready = |it: &PollFd<'_>| !it.revents().is_empty();
        let (clients, links) = sockets.split_at(sockets.len() - for_bus.len());
        if is_ready(news) || clients.iter().any(|it| it.revents().contains(PollFlags::HUP)) {
            return;
        }
        for (listener, _) in listeners.iter().zip(clients).filter(|(_, it)| is_ready(it)) {
            accept_waiting(&listener.socket, "client", |it| assign(node, it, listener.transport));
        }
        for (listener, _) in for_bus.iter().zip(links).filter(|(_, it)| is_ready(it)) {
            let bus = node.bus.as_ref().expect("only a cluster node has a bus port");
            accept_waiting(&SockRef::from(listener), "bus link", |it| bus.take_on(it));
        }
    }
}

fn accept_waiting(listener: &Socket, what: &str, hand_on: impl Fn(Socket)) {
    for _ in 0..MAX_ACCEPTS_IN_A_ROW {
        match listener.accept() {
            Ok((stream, _)) => hand_on(stream),
            Err(error) => match error.kind() {
                io::ErrorKind::ConnectionAborted => {}
                // The second means that CONFIG SET has shut the listener down.
                io::ErrorKind::WouldBlock | io::ErrorKind::InvalidInput => return,
                _ => {
                    tracing::warn!("Cannot accept a {what}: {error}");
                    return thread::sleep(PAUSE);
                }
            },
        }
    }
}

/// Gives a client to the worker that has the fewest.
fn assign(node: &'static Node, stream: Socket, transport: Transport) {
    let is_one_too_many = node.client_count() >= node.config().maxclients;
    let idlest = node.workers().min_by_key(|&worker| node.mailbox(worker).clients());
    let idlest = idlest.expect("a node has a worker");
    node.mailbox(idlest).client_joins();
    node.visit(idlest, move |worker| worker.take_on(stream, transport, is_one_too_many));
}
