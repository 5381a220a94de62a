//! A blocking connection, for everything but the load itself.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};

use slotwise_protocol::frame::{Frame, FrameError};
use slotwise_protocol::request;

use crate::tally::describe;
use crate::{Error, Fault, Target};

const BATCH_REQUESTS: usize = 128;

/// Sends commands and waits for their replies.
pub struct Client {
    target: Target,
    stream: TcpStream,
    reply: Vec<u8>,
}

impl Client {
    /// Returns once the node has accepted a command, so a wrong password or a full server shows
    /// here and not in the middle of a measurement.
    pub fn connect(target: &Target) -> Result<Self, Error> {
        let stream = dial(target).map_err(|error| Fault::Unreachable(error).at(&target.address))?;
        let mut client = Self { target: target.clone(), stream, reply: Vec::new() };
        let greeting = match &target.password {
            Some(password) => client.call(&["AUTH", password])?,
            None => client.call(&["PING"])?,
        };
        if let Frame::Error(message) = greeting {
            return Err(Fault::refused(message).at(&target.address));
        }
        Ok(client)
    }

    /// An error reply is a [`Frame`] like any other.
    pub fn call(&mut self, args: &[&str]) -> Result<Frame<'_>, Error> {
        let mut request = Vec::new();
        request::encode(&mut request, args);
        Ok(self.pipeline(&request, 1)?.remove(0))
    }

    /// Sends a command that is answered with text.
    pub(crate) fn ask(&mut self, args: &[&str]) -> Result<String, Error> {
        let other = match self.call(args)? {
            Frame::Status(text) | Frame::Bulk(text) => {
                return Ok(String::from_utf8_lossy(text).into());
            }
            Frame::Error(message) => String::from_utf8_lossy(message).into(),
            other => describe(&other),
        };
        Err(self.refusal(&args.join(" "), &other))
    }

    pub(crate) fn refusal(&self, command: &str, reply: &str) -> Error {
        Fault::Refused(format!("{command} with {reply}")).at(&self.target.address)
    }

    /// Sends any number of requests, in batches, and reads each reply with `read`. A reply that it
    /// makes nothing of is an error.
    pub(crate) fn call_each<T, const N: usize>(
        &mut self,
        requests: impl IntoIterator<Item = [impl AsRef<str>; N]>,
        read: impl Fn(&Frame<'_>) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        let (mut requests, mut results) = (requests.into_iter().peekable(), Vec::new());
        while requests.peek().is_some() {
            let batch = Vec::from_iter(requests.by_ref().take(BATCH_REQUESTS));
            let batch = Vec::from_iter(batch.iter().map(|it| it.each_ref().map(AsRef::as_ref)));
            let mut encoded = Vec::new();
            batch.iter().for_each(|args| request::encode(&mut encoded, args));
            for (args, reply) in batch.iter().zip(self.pipeline(&encoded, batch.len())?) {
                let Some(result) = read(&reply) else {
                    let reply = describe(&reply);
                    return Err(self.refusal(&args.join(" "), &reply));
                };
                results.push(result);
            }
        }
        Ok(results)
    }

    pub(crate) fn read_strings(&mut self, keys: &[String]) -> Result<Vec<Option<String>>, Error> {
        self.call_each(keys.iter().map(|key| ["GET", key]), |reply| match reply {
            Frame::Bulk(value) => Some(Some(String::from_utf8_lossy(value).into())),
            Frame::Null => Some(None),
            _ => None,
        })
    }

    /// Sends `count` encoded requests, which must fit in the sockets' buffers with their replies.
    pub(crate) fn pipeline(
        &mut self,
        requests: &[u8],
        count: usize,
    ) -> Result<Vec<Frame<'_>>, Error> {
        let address = self.target.address.clone();
        self.exchange(requests, count).map_err(|fault| fault.at(&address))
    }

    pub(crate) fn into_stream(self) -> TcpStream {
        self.stream
    }

    fn exchange(&mut self, requests: &[u8], count: usize) -> Result<Vec<Frame<'_>>, Fault> {
        self.stream.write_all(requests)?;
        self.reply.clear();
        let mut chunk = [0; 16 << 10];
        while decode(&self.reply, count) == Err(FrameError::Incomplete) {
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(Fault::Closed),
                Ok(len) => self.reply.extend_from_slice(&chunk[..len]),
                Err(error) => match error.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::WouldBlock => return Err(Fault::Silent(self.target.timeout)),
                    _ => return Err(error.into()),
                },
            }
        }
        match decode(&self.reply, count) {
            Ok((frames, [])) => Ok(frames),
            Ok(_) => Err(Fault::Unsolicited),
            Err(_) => Err(Fault::Malformed),
        }
    }
}

fn decode(mut input: &[u8], count: usize) -> Result<(Vec<Frame<'_>>, &[u8]), FrameError> {
    let mut frames = Vec::with_capacity(count);
    for _ in 0..count {
        let (frame, rest) = Frame::decode(input)?;
        frames.push(frame);
        input = rest;
    }
    Ok((frames, input))
}

fn dial(Target { address, timeout, .. }: &Target) -> io::Result<TcpStream> {
    let mut attempt = Err(io::Error::other("the host has no address"));
    for candidate in (address.host.as_str(), address.port).to_socket_addrs()? {
        attempt = attempt.or_else(|_| TcpStream::connect_timeout(&candidate, *timeout));
    }
    let stream = attempt?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(*timeout))?;
    stream.set_write_timeout(Some(*timeout))?;
    Ok(stream)
}
