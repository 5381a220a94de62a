//! As much of HTTP/1 as a scraper needs: one GET or HEAD for each connection.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// One more puts out the oldest, so that idle connections cannot keep a scraper away.
const MAX_CONNECTIONS: usize = 16;
const MAX_HEAD_BYTES: usize = 8 << 10;
const MAX_LIFETIME: Duration = Duration::from_secs(10);
/// The thread rests for this long after each round and for as long as the round took. So a flood
/// gets at most half a CPU, and an error that repeats does not spin.
const MIN_REST: Duration = Duration::from_millis(1);
const MAX_REST: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Ok,
    BadRequest,
    NotFound,
    MethodNotAllowed,
    HeadTooLarge,
    Unavailable,
}

pub struct Response {
    status: Status,
    body: String,
}

struct Connection {
    stream: TcpStream,
    opened: Instant,
    phase: Phase,
}

enum Phase {
    Reading {
        head: Vec<u8>,
    },
    Writing {
        response: Vec<u8>,
        sent: usize,
    },
    /// Closing with input unread would reset the connection, and could lose the response.
    Draining,
}

/// `respond` gets the path of each request.
pub fn serve(listeners: &[TcpListener], mut respond: impl FnMut(&[u8]) -> Response) {
    let mut connections = VecDeque::new();
    loop {
        wait(listeners, &connections);
        let started = Instant::now();
        for (stream, _) in listeners.iter().filter_map(|listener| listener.accept().ok()) {
            connections.extend(Connection::new(stream).ok());
        }
        connections.drain(..connections.len().saturating_sub(MAX_CONNECTIONS));
        connections.retain_mut(|connection| {
            let is_open = match connection.advance(&mut respond) {
                Ok(()) => true,
                Err(error) => error.kind() == io::ErrorKind::WouldBlock,
            };
            is_open && connection.opened.elapsed() < MAX_LIFETIME
        });
        thread::sleep(started.elapsed().clamp(MIN_REST, MAX_REST));
    }
}

/// Until a socket is ready or the oldest connection's time is up. It may also end early.
fn wait(listeners: &[TcpListener], connections: &VecDeque<Connection>) {
    let accepting = listeners.iter().map(|listener| PollFd::new(listener, PollFlags::IN));
    let open = connections.iter().map(|connection| {
        let is_writing = matches!(connection.phase, Phase::Writing { .. });
        PollFd::new(&connection.stream, if is_writing { PollFlags::OUT } else { PollFlags::IN })
    });
    let left =
        connections.front().map(|oldest| MAX_LIFETIME.saturating_sub(oldest.opened.elapsed()));
    let timeout = left.map(|left| Timespec::try_from(left).expect("it is a few seconds"));
    poll(&mut accepting.chain(open).collect::<Vec<_>>(), timeout.as_ref()).ok();
}

impl Connection {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self { stream, opened: Instant::now(), phase: Phase::Reading { head: Vec::new() } })
    }

    /// Makes at most one read or write. The client's closing is an error.
    fn advance(&mut self, respond: impl FnMut(&[u8]) -> Response) -> io::Result<()> {
        let mut buffer = [0; MAX_HEAD_BYTES];
        let read = |buffer: &mut [u8]| match (&self.stream).read(buffer)? {
            0 => Err(io::Error::from(io::ErrorKind::UnexpectedEof)),
            len => Ok(len),
        };
        match &mut self.phase {
            Phase::Reading { head } => {
                let len = read(&mut buffer[head.len()..])?;
                head.extend_from_slice(&buffer[head.len()..][..len]);
                if let Some(response) = answer(head, respond) {
                    self.phase = Phase::Writing { response, sent: 0 };
                }
            }
            Phase::Writing { response, sent } => {
                *sent += (&self.stream).write(&response[*sent..])?;
                if *sent == response.len() {
                    self.stream.shutdown(Shutdown::Write)?;
                    self.phase = Phase::Draining;
                }
            }
            Phase::Draining => _ = read(&mut buffer)?,
        }
        Ok(())
    }
}

/// `None` while more of the request's head is to come.
fn answer(input: &[u8], mut respond: impl FnMut(&[u8]) -> Response) -> Option<Vec<u8>> {
    let refuse =
        |status: Status| Some(Response::new(status, format!("{}\n", status.line())).whole());
    let lines = input.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
    let mut lines = lines.map(<[u8]>::trim_ascii_end);
    let words: Option<Vec<_>> = lines.next().map(|line| line.split(|&byte| byte == b' ').collect());
    let is_complete = lines.any(<[u8]>::is_empty);
    let (method, target) = match words.as_deref() {
        Some(&[method, target, b"HTTP/1.0" | b"HTTP/1.1"]) if is_complete => (method, target),
        None | Some([_, _, b"HTTP/1.0" | b"HTTP/1.1"]) if input.len() < MAX_HEAD_BYTES => {
            return None;
        }
        None | Some([_, _, b"HTTP/1.0" | b"HTTP/1.1"]) => return refuse(Status::HeadTooLarge),
        Some(_) => return refuse(Status::BadRequest),
    };
    let path = target.split(|&byte| byte == b'?').next().unwrap_or(target);
    match method {
        b"GET" => Some(respond(path).whole()),
        b"HEAD" => Some(respond(path).head().into()),
        _ => refuse(Status::MethodNotAllowed),
    }
}

impl Response {
    pub fn new(status: Status, body: impl Into<String>) -> Self {
        Self { status, body: body.into() }
    }

    fn head(&self) -> String {
        format!(
            "HTTP/1.1 {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
            self.status.line(),
            self.body.len()
        )
    }

    fn whole(&self) -> Vec<u8> {
        (self.head() + &self.body).into()
    }
}

impl Status {
    fn line(self) -> &'static str {
        match self {
            Self::Ok => "200 OK",
            Self::BadRequest => "400 Bad Request",
            Self::NotFound => "404 Not Found",
            Self::MethodNotAllowed => "405 Method Not Allowed",
            Self::HeadTooLarge => "431 Request Header Fields Too Large",
            Self::Unavailable => "503 Service Unavailable",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer_with_the_path(input: &[u8]) -> Option<String> {
        let echo = |path: &[u8]| Response::new(Status::Ok, String::from_utf8_lossy(path));
        answer(input, echo).map(|response| String::from_utf8(response).unwrap())
    }

    #[test]
    fn a_request_is_answered_once_its_head_is_whole() {
        for request in ["GET /a?b HTTP/1.1\r\nHost: c\r\n\r\n", "GET /a HTTP/1.0\n\n"] {
            for len in 0..request.len() {
                assert_eq!(answer_with_the_path(&request.as_bytes()[..len]), None);
            }
            assert!(answer_with_the_path(request.as_bytes()).unwrap().ends_with("\r\n\r\n/a"));
        }
        let head = answer_with_the_path(b"HEAD /a HTTP/1.1\r\n\r\n").unwrap();
        assert!(head.contains("Content-Length: 2\r\n") && head.ends_with("\r\n\r\n"));
    }

    #[test]
    fn any_input_that_fills_the_buffer_is_answered() {
        let pieces = ["GET", " ", "/", "HTTP/1.1", "\r", "\n", "GET / HTTP/1.1\r\n", "é", "?"];
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let start: String = (0..rng.usize(..8)).map(|_| rng.choice(pieces).unwrap()).collect();
            let mut input = start.into_bytes();
            input.resize(MAX_HEAD_BYTES, b'x');
            assert!(answer_with_the_path(&input).is_some(), "seed {seed}");
        }
    }
}
