//! Turns operations into requests, and recognises their replies.
//!
//! A key is its number in decimal, padded with zeros. Its value follows from that number alone,
//! so any thread of any run can check what another has written.

use std::ops::Range;

use slotwise_protocol::{Slot, request};

use super::{Command, Load, Operation};

const CRLF: &[u8] = b"\r\n";
const OK: &[u8] = b"+OK\r\n";

pub struct Codec {
    get: Template,
    set: Template,
    /// The start of the reply to a GET that finds its key.
    value_header: Vec<u8>,
    value_bytes: usize,
    /// Room in which to spell a key for hashing.
    key: Vec<u8>,
}

/// A request for key 0, of which only the key's digits and the value change.
struct Template {
    bytes: Vec<u8>,
    key: Range<usize>,
}

impl Codec {
    pub fn new(load: &Load) -> Self {
        let key = vec![b'0'; load.key_bytes];
        let value_header = format!("${}\r\n", load.value_bytes).into_bytes();
        let get = Template::new(&[b"GET", &key]);
        let set = Template::new(&[b"SET", &key, &vec![0; load.value_bytes]]);
        Self { get, set, value_header, value_bytes: load.value_bytes, key }
    }

    /// Appends the request to `out`.
    #[inline]
    pub fn encode(&self, operation: Operation, out: &mut Vec<u8>) {
        match operation.command {
            Command::Get => self.get.append(operation.key, out),
            Command::Set => {
                self.set.append(operation.key, out);
                let end = out.len() - CRLF.len();
                write_value(operation.key, &mut out[end - self.value_bytes..end]);
            }
        }
    }

    /// The bytes that follow the expected reply, if `input` starts with all of it.
    #[inline]
    pub fn strip_expected<'a>(&self, operation: Operation, input: &'a [u8]) -> Option<&'a [u8]> {
        match operation.command {
            Command::Set => input.strip_prefix(OK),
            Command::Get => {
                let body = input.strip_prefix(&self.value_header[..])?;
                let (value, trailer) = body.split_at_checked(self.value_bytes)?;
                trailer.strip_prefix(CRLF).filter(|_| is_value(operation.key, value))
            }
        }
    }

    pub fn slot(&mut self, key: u64) -> Slot {
        self.key.fill(b'0');
        write_key(key, &mut self.key);
        Slot::of_key(&self.key)
    }
}

impl Template {
    fn new(args: &[&[u8]]) -> Self {
        let mut bytes = Vec::new();
        // The array's length is one digit with or without a value, so the key stays in place.
        request::encode(&mut bytes, &args[..2]);
        let key_end = bytes.len() - CRLF.len();
        bytes.clear();
        request::encode(&mut bytes, args);
        Self { bytes, key: key_end - args[1].len()..key_end }
    }

    #[inline]
    fn append(&self, key: u64, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        write_key(key, &mut out[start..][self.key.clone()]);
    }
}

/// `zeros` holds the digit 0 throughout.
#[inline]
fn write_key(number: u64, zeros: &mut [u8]) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    let start = zeros.len() - digits.len();
    zeros[start..].copy_from_slice(digits);
}

#[inline]
fn write_value(key: u64, value: &mut [u8]) {
    let (words, tail) = value.as_chunks_mut();
    for (at, word) in words.iter_mut().enumerate() {
        *word = value_word(key, at);
    }
    for (byte, expected) in tail.iter_mut().zip(value_word(key, words.len())) {
        *byte = expected;
    }
}

#[inline]
fn is_value(key: u64, value: &[u8]) -> bool {
    let (words, tail) = value.as_chunks();
    words.iter().enumerate().all(|(at, word)| *word == value_word(key, at))
        && tail.iter().zip(value_word(key, words.len())).all(|(byte, expected)| *byte == expected)
}

/// Eight bytes of a value. They depend on their position, so that a misplaced part shows, and lie
/// between `@` and `_`, so that no server stores the value as an integer.
#[inline]
fn value_word(key: u64, at: usize) -> [u8; 8] {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    let mixed = (!key ^ (at as u64).rotate_right(32)).wrapping_mul(GOLDEN_RATIO);
    (((mixed ^ (mixed >> 29)) & (0x1f * EACH_BYTE)) | (0x40 * EACH_BYTE)).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn operation(command: Command, key: u64) -> Operation {
        Operation { command, key, redirects: 0 }
    }

    fn value(key: u64, bytes: usize) -> Vec<u8> {
        let mut value = vec![0; bytes];
        write_value(key, &mut value);
        value
    }

    #[test]
    fn requests_carry_the_padded_key_and_its_value() {
        let codec = Codec::new(&Load { key_bytes: 10, value_bytes: 11, ..Load::default() });
        let (mut sent, mut expected) = (Vec::new(), Vec::new());
        codec.encode(operation(Command::Set, 4711), &mut sent);
        codec.encode(operation(Command::Get, 5), &mut sent);
        request::encode(&mut expected, &[&b"SET"[..], b"0000004711", &value(4711, 11)]);
        request::encode(&mut expected, &["GET", "0000000005"]);
        assert_eq!(sent, expected);
    }

    #[test]
    fn a_reply_passes_only_whole_and_right_in_every_byte() {
        for value_bytes in [0, 1, 8, 21] {
            let codec = Codec::new(&Load { value_bytes, ..Load::default() });
            let get = operation(Command::Get, 7);
            let reply = [&codec.value_header, &value(7, value_bytes), CRLF].concat();
            assert_eq!(codec.strip_expected(get, &reply), Some(&[][..]));
            for at in 0..reply.len() {
                let mut damaged = reply.clone();
                damaged[at] ^= 1;
                assert_eq!(codec.strip_expected(get, &damaged), None, "byte {at}");
                assert_eq!(codec.strip_expected(get, &reply[..at]), None, "{at} bytes");
            }
        }
    }

    #[test]
    fn values_differ_between_keys_and_along_their_length() {
        let words = (0..100).flat_map(|key| (0..100).map(move |at| value_word(key, at)));
        assert_eq!(words.collect::<HashSet<_>>().len(), 100 * 100);
    }
}
