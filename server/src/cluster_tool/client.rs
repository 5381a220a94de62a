//! A blocking RESP client for commands that answer with text.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use slotwise_protocol::frame::{Frame, FrameError};
use slotwise_protocol::request;

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
    #[error("the reply is not RESP text")]
    Unexpected,
}

/// Sends one command to a loopback port, on a connection of its own.
pub fn call(port: u16, command: &[&str]) -> Result<String, Error> {
    let mut stream = TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, port).into(), TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let mut bytes = Vec::new();
    request::encode(&mut bytes, command);
    stream.write_all(&bytes)?;
    read_text(stream)
}

fn read_text(mut stream: impl Read) -> Result<String, Error> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let (mut reply, mut chunk) = (Vec::new(), [0; 4096]);
    loop {
        match stream.read(&mut chunk) {
            Ok(0) => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
            Ok(len) => reply.extend(&chunk[..len]),
            Err(error) => return Err(error.into()),
        }
        match Frame::decode(&reply) {
            Ok((Frame::Status(bytes) | Frame::Bulk(bytes), _)) => return Ok(text(bytes)),
            Ok((Frame::Error(bytes), _)) => return Err(Error::Refused(text(bytes))),
            Err(FrameError::Incomplete) => {}
            _ => return Err(Error::Unexpected),
        }
    }
}

/// The value of a `name:value` line of INFO or CLUSTER INFO.
pub fn info_field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_may_arrive_in_pieces_but_must_be_whole_text() {
        assert_eq!(read_text(b"$5\r\nhe".chain(&b"llo\r\n"[..])).unwrap(), "hello");
        assert_eq!(read_text(&b"-ERR no\r\n"[..]).unwrap_err().to_string(), "ERR no");
        assert!(matches!(read_text(&b"$5\r\nhe"[..]), Err(Error::Io(_))));
        assert!(matches!(read_text(&b"HTTP/1.1 400\r\n"[..]), Err(Error::Unexpected)));
    }
}
