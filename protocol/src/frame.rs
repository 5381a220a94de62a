//! Reads replies, as a client does.

use memchr::memchr;

use crate::number::parse_i64;

/// Deeper than any reply that Redis builds by itself, and shallow enough for any stack.
const MAX_DEPTH: usize = 32;

/// One RESP2 reply. It borrows its text from the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Status(&'a [u8]),
    Error(&'a [u8]),
    Integer(i64),
    Bulk(&'a [u8]),
    Null,
    Array(Vec<Frame<'a>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    /// Read more and try again.
    #[error("the reply is incomplete")]
    Incomplete,
    #[error("the reply is not RESP2")]
    Malformed,
}

impl<'a> Frame<'a> {
    /// Decodes the reply at the front of `input`, and returns it with the bytes that follow.
    #[inline]
    pub fn decode(input: &'a [u8]) -> Result<(Self, &'a [u8]), FrameError> {
        Self::decode_nested(input, 0)
    }

    fn decode_nested(input: &'a [u8], depth: usize) -> Result<(Self, &'a [u8]), FrameError> {
        let (line, mut rest) =
            input.split_at(memchr(b'\n', input).ok_or(FrameError::Incomplete)? + 1);
        let [kind, text @ .., b'\r', b'\n'] = line else { return Err(FrameError::Malformed) };
        let number = || parse_i64(text).ok_or(FrameError::Malformed);
        let length = || usize::try_from(number()?).or(Err(FrameError::Malformed));
        let frame = match kind {
            b'+' => Self::Status(text),
            b'-' => Self::Error(text),
            b':' => Self::Integer(number()?),
            b'$' | b'*' if text == b"-1" => Self::Null,
            b'$' => {
                let body = rest.split_off(..length()? + 2).ok_or(FrameError::Incomplete)?;
                Self::Bulk(body.strip_suffix(b"\r\n").ok_or(FrameError::Malformed)?)
            }
            b'*' if depth < MAX_DEPTH => {
                let mut items = Vec::new();
                for _ in 0..length()? {
                    let (item, after) = Self::decode_nested(rest, depth + 1)?;
                    items.push(item);
                    rest = after;
                }
                Self::Array(items)
            }
            _ => return Err(FrameError::Malformed),
        };
        Ok((frame, rest))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const NESTED: &[u8] = b"*4\r\n+OK\r\n:-7\r\n*2\r\n$3\r\na\nb\r\n$-1\r\n-ERR no\r\n";

    #[test]
    fn nested_replies_are_decoded() {
        let inner = Frame::Array(vec![Frame::Bulk(b"a\nb"), Frame::Null]);
        let items = vec![Frame::Status(b"OK"), Frame::Integer(-7), inner, Frame::Error(b"ERR no")];
        assert_eq!(Frame::decode(NESTED), Ok((Frame::Array(items), &[][..])));
    }

    #[test]
    fn every_prefix_is_incomplete() {
        for len in 0..NESTED.len() {
            assert_eq!(Frame::decode(&NESTED[..len]), Err(FrameError::Incomplete), "{len}");
        }
    }

    #[test]
    fn other_text_is_malformed() {
        let bottomless = "*1\r\n".repeat(MAX_DEPTH + 1);
        for input in ["HTTP/1.1 400\r\n", "+OK\n", ":x\r\n", "$-2\r\n", "$1\r\nabc", &bottomless] {
            assert_eq!(Frame::decode(input.as_bytes()), Err(FrameError::Malformed), "{input}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_frame_in_noise_needs_all_of_its_bytes_and_no_others(
            noise in "([-+:$*](-1|[0-3])\r\n|a{0,3}\r\n|[$\r\n]){0,12}",
        ) {
            let noise = noise.as_bytes();
            let whole = Frame::decode(noise);
            for len in 0..noise.len() {
                let early = Frame::decode(&noise[..len]);
                match &whole {
                    Ok((frame, rest)) => {
                        let following = noise.get(noise.len() - rest.len()..len);
                        let expected = following.map(|following| (frame.clone(), following));
                        prop_assert_eq!(early, expected.ok_or(FrameError::Incomplete));
                    }
                    Err(_) => prop_assert!(early == whole || early == Err(FrameError::Incomplete)),
                }
            }
        }
    }
}
