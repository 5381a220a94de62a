//! A server that stores nothing: what any server must spend on sockets and parsing.
//!
//! It has a thread and a ring for each CPU, and makes one system call a turn. It keeps no clock,
//! no statistics and no slots, and its sockets are not even in the descriptor table.

mod answers;
mod ring;

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::mpsc;
use std::{mem, thread};

use slotwise_protocol::request::Parser;
use socket2::{Domain, Socket, Type};

use self::answers::Answers;
use self::ring::{Event, Ring};
use crate::{Cpus, Error, Load};

const BACKLOG: i32 = 4096;

#[derive(Default)]
struct Connection {
    parser: Parser,
    /// The start of a request whose end has not come.
    partial: Vec<u8>,
    replies: Vec<u8>,
    /// Swaps places with `replies` at each send. It is missing while the ring has it.
    spare: Option<Vec<u8>>,
    has_ended: bool,
}

/// Answers GET, MGET and SET on loopback as if it held the values of a [`Load`].
pub fn serve_limit(port: u16, value_bytes: usize) -> Result<Infallible, Error> {
    let load = Load { value_bytes, ..Load::default() };
    load.check()?;
    let (failures, failure) = mpsc::channel();
    for cpu in Cpus::allowed()?.each() {
        let (listener, failures) = (listen(port).map_err(Error::EventLoop)?, failures.clone());
        thread::spawn(move || {
            let pinned = cpu.confine_this_thread().map_err(Error::from);
            failures.send(pinned.and_then(|()| work(listener, &load).map_err(Error::EventLoop)))
        });
    }
    failure.recv().expect("this thread holds a sender")
}

/// The kernel spreads connections over the listeners, and they inherit TCP_NODELAY.
fn listen(port: u16) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_reuse_port(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

fn work(listener: Socket, load: &Load) -> io::Result<Infallible> {
    let (mut ring, mut answers) = (Ring::new(listener)?, Answers::new(load));
    let (mut connections, mut touched) = (Vec::<Connection>::new(), Vec::new());
    loop {
        let turn = ring.turn(|socket, event| {
            if socket >= connections.len() {
                connections.resize_with(socket + 1, Connection::default);
            }
            connections[socket].handle(event, &mut answers);
            touched.push(socket);
        });
        turn.or_else(
            |error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) },
        )?;
        for socket in touched.drain(..) {
            let connection = &mut connections[socket];
            let is_due = connection.has_ended || !connection.replies.is_empty();
            let Some(spare) = connection.spare.take_if(|_| is_due) else { continue };
            if connection.has_ended {
                *connection = Connection::default();
                ring.close(socket)?;
            } else {
                ring.send(socket, mem::replace(&mut connection.replies, spare))?;
            }
        }
    }
}

impl Connection {
    fn handle(&mut self, event: Event<'_>, answers: &mut Answers) {
        match event {
            Event::Accepted => self.spare = Some(Vec::new()),
            Event::Sent(emptied) => self.spare = Some(emptied),
            Event::Ended => self.has_ended = true,
            Event::Received(bytes) if self.partial.is_empty() => {
                let taken = answers.answer_all(&mut self.parser, bytes, &mut self.replies);
                self.partial.extend_from_slice(&bytes[taken..]);
            }
            Event::Received(bytes) => {
                self.partial.extend_from_slice(bytes);
                let taken = answers.answer_all(&mut self.parser, &self.partial, &mut self.replies);
                self.partial.drain(..taken);
            }
        }
    }
}
