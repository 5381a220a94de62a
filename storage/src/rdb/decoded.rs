//! What a file or a payload yields.

use std::fmt;

use slotwise_protocol::UnixMillis;

use crate::{OwnedValue, Value};

/// A value, in the form that takes the fewest copies to store.
pub enum Decoded<'a> {
    /// A string that lies in the input or in the decoder.
    Borrowed(&'a [u8]),
    /// Never an empty collection.
    Owned(OwnedValue),
}

#[derive(Debug)]
pub struct DecodedEntry<'a> {
    pub key: &'a [u8],
    pub value: Decoded<'a>,
    pub expiry: Option<UnixMillis>,
}

impl Decoded<'_> {
    pub fn view(&self) -> Value<'_> {
        match self {
            Self::Borrowed(string) => Value::String(string),
            Self::Owned(value) => value.view(),
        }
    }
}

impl fmt::Debug for Decoded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(f)
    }
}
