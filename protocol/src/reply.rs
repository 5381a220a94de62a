//! Writes replies in the protocol version that a connection chose.

use std::fmt::Display;
use std::io::Write;

use crate::double;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// Appends replies to a buffer. An aggregate is its header followed by that many replies.
pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    protocol: Protocol,
    /// The length of `out` from which bulk strings are left out.
    end: usize,
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, protocol: Protocol) -> Self {
        Self { out, protocol, end: usize::MAX }
    }

    /// For a client that is disconnected once it has `max_bytes` to read. What is written stops
    /// growing much beyond that, and is then no valid reply.
    #[inline]
    pub fn bounded(out: &'a mut Vec<u8>, protocol: Protocol, max_bytes: usize) -> Self {
        Self { end: out.len().saturating_add(max_bytes), out, protocol }
    }

    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Changes the version for what is written from here on, as HELLO does for its own reply.
    pub fn switch_to(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    #[inline]
    pub fn ok(&mut self) {
        self.out.extend_from_slice(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl Display) {
        self.line(b'+', text);
    }

    /// `message` starts with its code, as in `ERR syntax error`.
    #[cold]
    pub fn error(&mut self, message: impl Display) {
        self.line(b'-', message);
    }

    #[inline]
    pub fn integer(&mut self, value: impl itoa::Integer) {
        self.number(b':', value);
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        if self.out.len() >= self.end {
            return;
        }
        // One reservation, so that the trailer never doubles the buffer of a huge value.
        self.out.reserve(value.len() + MAX_HEADER_BYTES + CRLF.len());
        self.header(b'$', value.len());
        if value.len() <= COPY_STEP_BYTES {
            self.out.extend_from_slice(value);
        } else {
            append_in_steps(self.out, value);
        }
        self.out.extend_from_slice(CRLF);
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    pub fn double(&mut self, value: f64) {
        self.spelled_double(double::shortest(value));
    }

    /// A double that its command writes out in a way of its own.
    pub fn spelled_double(&mut self, text: impl AsRef<[u8]>) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 => {
                self.out.push(b',');
                self.out.extend_from_slice(text.as_ref());
                self.out.extend_from_slice(CRLF);
            }
        }
    }

    pub fn double_or_null(&mut self, value: Option<f64>) {
        match value {
            Some(value) => self.double(value),
            None => self.null(),
        }
    }

    #[inline]
    pub fn null(&mut self) {
        match self.protocol {
            Protocol::Resp2 => self.out.extend_from_slice(b"$-1\r\n"),
            Protocol::Resp3 => self.out.extend_from_slice(b"_\r\n"),
        }
    }

    pub fn null_array(&mut self) {
        match self.protocol {
            Protocol::Resp2 => self.out.extend_from_slice(b"*-1\r\n"),
            Protocol::Resp3 => self.null(),
        }
    }

    /// Text for people to read, such as INFO's.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 => {
                self.header(b'=', b"txt:".len() + text.len());
                for part in [b"txt:", text, CRLF] {
                    self.out.extend_from_slice(part);
                }
            }
        }
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    pub fn map(&mut self, pairs: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs * 2),
            Protocol::Resp3 => self.header(b'%', pairs),
        }
    }

    pub fn set(&mut self, len: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(len),
            Protocol::Resp3 => self.header(b'~', len),
        }
    }

    /// Starts a message that answers no request.
    pub fn push(&mut self, len: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(len),
            Protocol::Resp3 => self.header(b'>', len),
        }
    }

    /// Replies that are encoded already.
    pub fn encoded(&mut self, replies: &[u8]) {
        self.out.extend_from_slice(replies);
    }

    /// A whole array of bulk strings.
    pub fn bulks<I>(&mut self, values: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    /// Most lengths have one or two digits, and a copy of a fixed size needs no call to `memcpy`.
    #[inline]
    fn header(&mut self, kind: u8, len: usize) {
        let digit = |value: usize| b'0' + value as u8;
        match len {
            0..10 => self.out.extend_from_slice(&[kind, digit(len), b'\r', b'\n']),
            10..100 => {
                self.out.extend_from_slice(&[kind, digit(len / 10), digit(len % 10), b'\r', b'\n']);
            }
            _ => self.number(kind, len),
        }
    }

    fn number(&mut self, kind: u8, value: impl itoa::Integer) {
        self.out.push(kind);
        self.out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        self.out.extend_from_slice(CRLF);
    }

    /// Line breaks become spaces, so that text from a client cannot forge a second reply.
    fn line(&mut self, kind: u8, text: impl Display) {
        self.out.push(kind);
        let start = self.out.len();
        write!(self.out, "{text}").expect("writing to a Vec cannot fail");
        for byte in self.out[start..].iter_mut().filter(|byte| CRLF.contains(byte)) {
            *byte = b' ';
        }
        self.out.extend_from_slice(CRLF);
    }
}

const CRLF: &[u8] = b"\r\n";
/// A type byte, the twenty digits of `u64::MAX` and a line break.
const MAX_HEADER_BYTES: usize = 1 + 20 + 2;
/// glibc copies more than this with `rep movsb`. AMD's Zen runs that several times slower when the
/// target lies a few bytes further into its page than the source, as it does behind a header.
const COPY_STEP_BYTES: usize = 2048;

#[inline(never)]
fn append_in_steps(out: &mut Vec<u8>, bytes: &[u8]) {
    bytes.chunks(COPY_STEP_BYTES).for_each(|step| out.extend_from_slice(step));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(write: impl Fn(&mut Reply<'_>)) -> [String; 2] {
        [Protocol::Resp2, Protocol::Resp3].map(|protocol| {
            let mut out = Vec::new();
            write(&mut Reply::new(&mut out, protocol));
            String::from_utf8(out).unwrap()
        })
    }

    #[test]
    fn resp3_types_fall_back_in_resp2() {
        assert_eq!(written(|reply| reply.null()), ["$-1\r\n", "_\r\n"]);
        assert_eq!(written(|reply| reply.double(1.5)), ["$3\r\n1.5\r\n", ",1.5\r\n"]);
        assert_eq!(written(|reply| reply.map(2)), ["*4\r\n", "%2\r\n"]);
        assert_eq!(written(|reply| reply.set(2)), ["*2\r\n", "~2\r\n"]);
        assert_eq!(written(|reply| reply.text("hi")), ["$2\r\nhi\r\n", "=6\r\ntxt:hi\r\n"]);
    }

    #[test]
    fn lengths_of_every_width_are_decimal() {
        for len in [0, 9, 10, 99, 100, 12345] {
            let value = "x".repeat(len);
            assert_eq!(written(|reply| reply.bulk(&value))[0], format!("${len}\r\n{value}\r\n"));
        }
    }

    #[test]
    fn an_error_stays_on_one_line() {
        assert_eq!(written(|reply| reply.error("ERR a\r\n+OK"))[0], "-ERR a  +OK\r\n");
    }
}
