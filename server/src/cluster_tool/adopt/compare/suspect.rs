//! A key that has yet to be seen equal on master and replica.

use std::fmt;

use slotwise_protocol::UnixMillis;

use super::Key;
use super::content::Content;

const SHOWN_BYTES: usize = 100;

pub struct Suspect {
    pub key: Key,
    /// On the master and on the replica, at the last look.
    seen: Option<(Content, Content)>,
    pub has_changed: bool,
}

impl Suspect {
    pub fn new(key: Key) -> Self {
        Self { key, seen: None, has_changed: false }
    }

    /// What is known after another look, or `None` if that has cleared the key.
    pub fn after(&self, seen: (Content, Content), now: UnixMillis) -> Option<Self> {
        let essence = |(original, copy): (Content, Content)| (original.essence(), copy.essence());
        (!Content::agree(&seen.0, &seen.1, now)).then(|| Self {
            key: self.key.clone(),
            seen: Some(seen),
            has_changed: self.has_changed
                || self.seen.is_some_and(|it| essence(it) != essence(seen)),
        })
    }
}

impl fmt::Display for Suspect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.key[..self.key.len().min(SHOWN_BYTES)].escape_ascii())
    }
}
