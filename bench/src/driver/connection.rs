//! One socket and the batch that is in flight on it.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::mem;
use std::time::Instant;

use mio::net::TcpStream;
use slotwise_protocol::frame::{Frame, FrameError};

use crate::Fault;
use crate::workload::{Codec, Operation};

const INITIAL_INPUT_BYTES: usize = 4 << 10;

pub struct Connection {
    /// The position of the node among the topology's masters.
    pub master: usize,
    pub sent_at: Instant,
    /// When the last reply came, or the batch was sent if that was later.
    pub waiting_since: Instant,
    stream: TcpStream,
    in_flight: VecDeque<Operation>,
    output: Vec<u8>,
    written: usize,
    /// Its first `received` bytes are replies that have not been taken.
    input: Vec<u8>,
    received: usize,
}

impl Connection {
    pub fn new(stream: TcpStream, master: usize) -> Self {
        let now = Instant::now();
        Self {
            master,
            sent_at: now,
            waiting_since: now,
            stream,
            in_flight: VecDeque::new(),
            output: Vec::new(),
            written: 0,
            input: vec![0; INITIAL_INPUT_BYTES],
            received: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    pub fn send(
        &mut self,
        batch: impl Iterator<Item = Operation>,
        codec: &Codec,
        now: Instant,
    ) -> Result<(), Fault> {
        (self.sent_at, self.waiting_since) = (now, now);
        for operation in batch {
            codec.encode(operation, &mut self.output);
            self.in_flight.push_back(operation);
        }
        self.flush()
    }

    /// Writes as much of the batch as the socket takes.
    pub fn flush(&mut self) -> Result<(), Fault> {
        while self.written < self.output.len() {
            match self.stream.write(&self.output[self.written..]) {
                Ok(len) => self.written += len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
        self.output.clear();
        self.written = 0;
        Ok(())
    }

    /// Empties the socket. A read that leaves room in the buffer has done so, which saves the
    /// second call that would only say `WouldBlock`.
    pub fn receive(&mut self) -> Result<(), Fault> {
        loop {
            match self.stream.read(&mut self.input[self.received..]) {
                Ok(0) => return Err(Fault::Closed),
                Ok(len) => self.received += len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error.into()),
            }
            if self.received < self.input.len() {
                return Ok(());
            }
            self.input.resize(2 * self.received, 0);
        }
    }

    /// Passes each operation whose reply is complete to `on_reply`, with the reply if it is not the
    /// usual one. Returns their number.
    pub fn take_replies(
        &mut self,
        codec: &Codec,
        mut on_reply: impl FnMut(Operation, Option<&Frame<'_>>),
    ) -> Result<usize, Fault> {
        let mut rest = &self.input[..self.received];
        let mut replies = 0;
        while !rest.is_empty() {
            let Some(operation) = self.in_flight.front_mut() else {
                return Err(Fault::Unsolicited);
            };
            if !operation.asking
                && let Some(after) = codec.strip_expected(*operation, rest)
            {
                on_reply(*operation, None);
                rest = after;
            } else {
                let reply;
                (reply, rest) = match Frame::decode(rest) {
                    Ok(decoded) => decoded,
                    Err(FrameError::Incomplete) => break,
                    Err(FrameError::Malformed) => return Err(Fault::Malformed),
                };
                // If ASKING has failed, the reply to the request itself shows it.
                if mem::take(&mut operation.asking) {
                    continue;
                }
                on_reply(*operation, Some(&reply));
            }
            self.in_flight.pop_front();
            replies += 1;
        }
        let taken = self.received - rest.len();
        if taken > 0 {
            self.input.copy_within(taken..self.received, 0);
            self.received -= taken;
        }
        Ok(replies)
    }
}
