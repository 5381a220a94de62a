//! Parses requests in place.
//!
//! A request is an array of bulk strings or, for people at a terminal, one line of words. The
//! parser never reserves memory for a length that a header announces: it only notes where the
//! arguments lie in bytes that have arrived.

#[cfg(test)]
mod tests;

use memchr::memchr;

use crate::number::parse_i64;
use crate::{OwnedArgs, Protocol, Reply, Span, words};

/// The longest inline request or length header.
const MAX_LINE_BYTES: usize = 64 * 1024;
/// Before AUTH, a request may be no larger than the largest HELLO.
const MAX_UNAUTHENTICATED_ARGS: usize = 10;
const MAX_UNAUTHENTICATED_BULK_BYTES: usize = 16 * 1024;

/// Input after which the stream cannot be followed any further. The texts are Redis's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("too big mbulk count string")]
    ArrayHeaderTooLong,
    #[error("invalid multibulk length")]
    InvalidArrayLength,
    #[error("unauthenticated multibulk length")]
    UnauthenticatedArrayLength,
    #[error("too big bulk count string")]
    BulkHeaderTooLong,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("invalid bulk length")]
    InvalidBulkLength,
    #[error("unauthenticated bulk length")]
    UnauthenticatedBulkLength,
}

/// How large a request may be.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bulk_bytes: usize,
    pub authenticated: bool,
}

/// What stands at the front of the input. A request may have no arguments; it gets no reply.
#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    Incomplete,
    /// The first `len` bytes are an array. Its arguments were appended to the caller's spans.
    Array {
        len: usize,
    },
    /// The first `len` bytes are a line of words.
    Inline {
        len: usize,
        args: Box<OwnedArgs>,
    },
}

/// One connection's parser. It remembers how much of an incomplete array it has checked, so that
/// a request that arrives in many pieces is read twice in all, not once for each piece.
#[derive(Debug, Default)]
pub struct Parser {
    unfinished: Option<Position>,
}

#[derive(Clone, Copy, Debug)]
struct Position {
    offset: usize,
    args_left: usize,
}

impl Parser {
    /// Parses the request at the front of `input`. After [`Parsed::Incomplete`], the next call
    /// must pass the same bytes with more behind them.
    #[inline]
    pub fn parse(
        &mut self,
        input: &[u8],
        limits: Limits,
        spans: &mut Vec<Span>,
    ) -> Result<Parsed, ProtocolError> {
        match input.first() {
            None => return Ok(Parsed::Incomplete),
            Some(b'*') => {}
            Some(_) => return parse_inline(input),
        }
        if let Some(position) = &mut self.unfinished {
            position.advance(input, limits, |_| {})?;
            if position.args_left > 0 {
                return Ok(Parsed::Incomplete);
            }
            self.unfinished = None;
        }

        let Some(mut position) = array_header(input, limits)? else {
            return Ok(Parsed::Incomplete);
        };
        let earlier_spans = spans.len();
        let advanced = position.advance(input, limits, |span| spans.push(span));
        if position.args_left == 0 {
            return Ok(Parsed::Array { len: position.offset });
        }
        spans.truncate(earlier_spans);
        self.unfinished = Some(position);
        advanced.map(|()| Parsed::Incomplete)
    }
}

impl Position {
    /// Moves past every argument that has arrived whole.
    #[inline]
    fn advance(
        &mut self,
        input: &[u8],
        limits: Limits,
        mut found: impl FnMut(Span),
    ) -> Result<(), ProtocolError> {
        while self.args_left > 0 {
            let Some((header_bytes, len)) = bulk_header(&input[self.offset..], limits)? else {
                break;
            };
            let start = self.offset + header_bytes;
            // Like Redis, skip the two bytes after the value unseen.
            if input.len() - start < len + 2 {
                break;
            }
            found(start..start + len);
            self.offset = start + len + 2;
            self.args_left -= 1;
        }
        Ok(())
    }
}

#[inline]
fn array_header(input: &[u8], limits: Limits) -> Result<Option<Position>, ProtocolError> {
    let Some(header) = Header::read(input, ProtocolError::ArrayHeaderTooLong)? else {
        return Ok(None);
    };
    let count = header.number.filter(|&count| count <= i32::MAX.into());
    let args_left = count.ok_or(ProtocolError::InvalidArrayLength)?.max(0) as usize;
    if !limits.authenticated && args_left > MAX_UNAUTHENTICATED_ARGS {
        return Err(ProtocolError::UnauthenticatedArrayLength);
    }
    Ok(Some(Position { offset: header.len, args_left }))
}

/// The length of the header, and the length that it announces.
#[inline]
fn bulk_header(input: &[u8], limits: Limits) -> Result<Option<(usize, usize)>, ProtocolError> {
    let Some(header) = Header::read(input, ProtocolError::BulkHeaderTooLong)? else {
        return Ok(None);
    };
    if input[0] != b'$' {
        return Err(ProtocolError::ExpectedBulk(input[0]));
    }
    let len = (header.number.and_then(|len| usize::try_from(len).ok()))
        .filter(|&len| len <= limits.max_bulk_bytes)
        .ok_or(ProtocolError::InvalidBulkLength)?;
    if !limits.authenticated && len > MAX_UNAUTHENTICATED_BULK_BYTES {
        return Err(ProtocolError::UnauthenticatedBulkLength);
    }
    Ok(Some((header.len, len)))
}

/// A type byte, a number and a line break.
struct Header {
    len: usize,
    number: Option<i64>,
}

impl Header {
    #[inline]
    fn read(input: &[u8], too_long: ProtocolError) -> Result<Option<Self>, ProtocolError> {
        let digit = |byte: &u8| i64::from(byte - b'0');
        match input {
            [_, ones @ b'0'..=b'9', b'\r', _, ..] => {
                Ok(Some(Self { len: 4, number: Some(digit(ones)) }))
            }
            [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
                Ok(Some(Self { len: 5, number: Some(digit(tens) * 10 + digit(ones)) }))
            }
            _ => Self::read_any(input, too_long),
        }
    }

    fn read_any(input: &[u8], too_long: ProtocolError) -> Result<Option<Self>, ProtocolError> {
        match memchr(b'\r', input) {
            Some(end) if end + 2 <= input.len() => {
                Ok(Some(Self { len: end + 2, number: input.get(1..end).and_then(parse_i64) }))
            }
            None if input.len() > MAX_LINE_BYTES => Err(too_long),
            _ => Ok(None),
        }
    }
}

#[cold]
fn parse_inline(input: &[u8]) -> Result<Parsed, ProtocolError> {
    match memchr(b'\n', input) {
        Some(end) => {
            let words = words::split(&input[..end]).or(Err(ProtocolError::UnbalancedQuotes))?;
            Ok(Parsed::Inline { len: end + 1, args: Box::new(words.iter().collect()) })
        }
        None if input.len() > MAX_LINE_BYTES => Err(ProtocolError::InlineTooLong),
        None => Ok(Parsed::Incomplete),
    }
}

/// Appends a request to `out`, as a client sends it.
#[inline]
pub fn encode(out: &mut Vec<u8>, args: &[impl AsRef<[u8]>]) {
    Reply::new(out, Protocol::Resp2).bulks(args);
}
