//! A blocking client that sends exactly what it is given.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};

use slotwise_protocol::request;

use super::{PATIENCE, Value, field};

pub fn encode(args: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    request::encode(&mut bytes, args);
    bytes
}

fn encode_words(command: &str) -> Vec<u8> {
    encode(&command.split(' ').collect::<Vec<_>>())
}

/// A command given as one string is split at each space.
pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn connect(port: u16) -> io::Result<Self> {
        TcpStream::connect((Ipv4Addr::LOCALHOST, port)).and_then(Self::over)
    }

    pub fn over(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn stream(&self) -> &TcpStream {
        self.0.get_ref()
    }

    /// For what is not a reply, such as a snapshot.
    pub fn reader(&mut self) -> &mut impl BufRead {
        &mut self.0
    }

    #[track_caller]
    pub fn write(&mut self, bytes: &[u8]) {
        self.stream().write_all(bytes).expect("the server takes the request");
    }

    #[track_caller]
    pub fn send(&mut self, command: &str) {
        self.write(&encode_words(command));
    }

    pub fn try_read(&mut self) -> io::Result<Value> {
        Value::read(&mut self.0)
    }

    #[track_caller]
    pub fn read(&mut self) -> Value {
        self.try_read().expect("the server replies")
    }

    pub fn try_call(&mut self, command: &str) -> io::Result<Value> {
        self.stream().write_all(&encode_words(command))?;
        self.try_read()
    }

    #[track_caller]
    pub fn call(&mut self, command: &str) -> Value {
        match self.try_call(command) {
            Ok(reply) => reply,
            Err(error) => panic!("no reply to {command}: {error}"),
        }
    }

    #[track_caller]
    pub fn call_args(&mut self, args: &[impl AsRef<[u8]>]) -> Value {
        self.write(&encode(args));
        self.read()
    }

    #[track_caller]
    pub fn ok(&mut self, command: &str) {
        assert_eq!(self.call(command), "OK", "{command}");
    }

    /// Writes every command before it reads any reply.
    #[track_caller]
    pub fn pipeline(&mut self, commands: impl IntoIterator<Item: AsRef<str>>) -> Vec<Value> {
        let requests: Vec<_> = commands.into_iter().map(|c| encode_words(c.as_ref())).collect();
        self.write(&requests.concat());
        requests.iter().map(|_| self.read()).collect()
    }

    /// A field of INFO, or an empty string if there is none.
    #[track_caller]
    pub fn info(&mut self, name: &str) -> String {
        field(self.call("INFO everything").text(), name).unwrap_or_default().to_owned()
    }

    /// Waits for the server to close the connection, with nothing more sent.
    #[track_caller]
    pub fn expect_closed(&mut self) {
        match self.0.fill_buf() {
            Ok(rest) => assert!(rest.is_empty(), "got {} and no close", rest.escape_ascii()),
            Err(error) => assert_eq!(error.kind(), io::ErrorKind::ConnectionReset),
        }
    }
}
