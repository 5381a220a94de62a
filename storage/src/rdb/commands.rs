//! Entries as the commands that make them anew, for a node that takes them while it serves.

use slotwise_protocol::{UnixMillis, request};

use super::{Compression, dump};
use crate::Entry;

pub fn entry(out: &mut Vec<u8>, entry: Entry<'_>, compression: Compression) {
    match (entry.value.string(), entry.expiry) {
        (Ok(string), None) => request::encode(out, &[b"SET", entry.key, string]),
        _ => restore(out, entry.key, entry.expiry, &dump(entry.value, compression)),
    }
}

pub fn restore(out: &mut Vec<u8>, key: &[u8], expiry: Option<UnixMillis>, payload: &[u8]) {
    let mut digits = itoa::Buffer::new();
    // Zero stands for no expiry.
    let expiry = digits.format(expiry.map_or(0, |expiry| expiry.0.max(1))).as_bytes();
    request::encode(out, &[b"RESTORE", key, expiry, payload, b"ABSTTL"]);
}
