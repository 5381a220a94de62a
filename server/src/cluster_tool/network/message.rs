//! Commands, and the replies to them.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};
use std::time::Duration;

use slotwise_protocol::number::parse_i64;
use slotwise_protocol::request;

/// Deeper than any reply that the commands ask for.
const MAX_DEPTH: usize = 16;
const MAX_LINE_BYTES: u64 = 64 << 10;

#[derive(Clone, Debug)]
pub struct Command {
    /// The words that it began with, which hold no secret and no data.
    pub name: String,
    args: Vec<Vec<u8>>,
    /// How much longer than others it may take.
    pub allowance: Duration,
}

impl Command {
    pub fn new(words: impl Into<String>) -> Self {
        let name = words.into();
        Self { args: name.split(' ').map(Vec::from).collect(), name, allowance: Duration::ZERO }
    }

    pub fn arg(self, arg: impl AsRef<[u8]>) -> Self {
        self.args([arg])
    }

    pub fn args(mut self, args: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().to_vec()));
        self
    }

    /// Appends arguments that have spaces between them.
    pub fn words(self, words: impl AsRef<str>) -> Self {
        self.args(words.as_ref().split(' '))
    }

    pub fn allowing(self, allowance: Duration) -> Self {
        Self { allowance, ..self }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        request::encode(out, &self.args);
    }
}

impl<T: Into<String>> From<T> for Command {
    fn from(words: T) -> Self {
        Self::new(words)
    }
}

/// A RESP2 reply. Unlike a `Frame`, it is read as it arrives, so a long one is parsed only once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Text(Vec<u8>),
    Error(String),
    Integer(i64),
    Array(Vec<Reply>),
    Null,
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        Self::read_nested(input, 0)
    }

    fn read_nested(input: &mut impl BufRead, depth: usize) -> io::Result<Self> {
        let malformed = || io::Error::new(io::ErrorKind::InvalidData, "the reply is not RESP");
        let mut line = Vec::new();
        if input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let [kind, text @ .., b'\r', b'\n'] = &line[..] else { return Err(malformed()) };
        let length = || parse_i64(text).and_then(|it| u64::try_from(it).ok()).ok_or_else(malformed);
        Ok(match kind {
            b'+' => Self::Text(text.into()),
            b'-' => Self::Error(String::from_utf8_lossy(text).into()),
            b':' => Self::Integer(parse_i64(text).ok_or_else(malformed)?),
            b'$' | b'*' if text == b"-1" => Self::Null,
            b'$' => {
                let mut body = Vec::new();
                input.take(length()?).read_to_end(&mut body)?;
                input.read_exact(&mut [0; b"\r\n".len()])?;
                Self::Text(body)
            }
            b'*' if depth < MAX_DEPTH => {
                let items = (0..length()?).map(|_| Self::read_nested(input, depth + 1));
                Self::Array(items.collect::<io::Result<_>>()?)
            }
            _ => return Err(malformed()),
        })
    }

    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(bytes) = self { bytes } else { &[] }
    }

    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes())
    }

    pub fn integer(&self) -> i64 {
        if let Self::Integer(number) = self { *number } else { 0 }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    pub fn at(&self, index: usize) -> &Self {
        self.items().get(index).unwrap_or(&Self::Null)
    }

    /// Looks a name up in an array that stands for a map.
    pub fn field(&self, name: &str) -> &Self {
        let mut pairs = self.items().as_chunks().0.iter();
        pairs.find(|[key, _]| key.bytes() == name.as_bytes()).map_or(&Self::Null, |[_, it]| it)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAP: &[u8] = b"*4\r\n+a\r\n:-7\r\n$1\r\nb\r\n*3\r\n$3\r\nx\ny\r\n$-1\r\n-ERR no\r\n";

    #[test]
    fn a_reply_may_arrive_in_pieces_but_must_be_whole() {
        for cut in 0..MAP.len() {
            let reply = Reply::read(&mut MAP[..cut].chain(&MAP[cut..])).unwrap();
            assert_eq!(reply.field("a").integer(), -7);
            let rest = [Reply::Text("x\ny".into()), Reply::Null, Reply::Error("ERR no".into())];
            assert_eq!(reply.field("b").items(), rest);
            assert!(Reply::read(&mut &MAP[..cut]).is_err(), "{cut}");
        }
    }

    #[test]
    fn other_protocols_are_told_apart() {
        for input in ["HTTP/1.1 400\r\n", "$-2\r\n", &"*1\r\n".repeat(MAX_DEPTH + 1)] {
            let error = Reply::read(&mut input.as_bytes()).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidData);
        }
    }
}
