//! What has happened to keys, for the clients that wait for them, cache them or subscribe to them.

use std::ops::Range;

use super::{Event, EventClasses};
use crate::DbIndex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice<Key> {
    /// A key was written or removed. One command may say so several times.
    Changed(DbIndex, Key),
    /// The store has removed a key of its own accord: it expired or was evicted.
    Dropped(DbIndex, Key),
    Event(DbIndex, Key, Event),
    /// One database was emptied, or all.
    Flushed(Option<DbIndex>),
    /// A database has exchanged its keys for those of another.
    Swapped(DbIndex),
}

/// Which notices anybody wants. The rest cost one branch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interest {
    pub changes: bool,
    pub events: EventClasses,
}

/// In the order in which they happened.
#[derive(Debug, Default)]
pub struct Notices {
    pub interest: Interest,
    /// Each with its range of `keys`.
    notices: Vec<Notice<Range<usize>>>,
    keys: Vec<u8>,
}

impl Notices {
    /// A flush of a slot can leave millions of notices, whose memory is not worth keeping.
    const KEPT_CAPACITY: usize = 4096;

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.notices.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Notice<&[u8]>> {
        self.notices.iter().cloned().map(|notice| match notice {
            Notice::Changed(db, key) => Notice::Changed(db, &self.keys[key]),
            Notice::Dropped(db, key) => Notice::Dropped(db, &self.keys[key]),
            Notice::Event(db, key, event) => Notice::Event(db, &self.keys[key], event),
            Notice::Flushed(db) => Notice::Flushed(db),
            Notice::Swapped(db) => Notice::Swapped(db),
        })
    }

    pub fn clear(&mut self) {
        self.notices.clear();
        self.keys.clear();
        self.notices.shrink_to(Self::KEPT_CAPACITY);
        self.keys.shrink_to(Self::KEPT_CAPACITY);
    }

    #[inline]
    pub(crate) fn note_change(&mut self, db: DbIndex, key: &[u8]) {
        if self.interest.changes {
            self.note(key, |key| Notice::Changed(db, key));
        }
    }

    #[inline]
    pub(crate) fn note_event(&mut self, db: DbIndex, key: &[u8], event: Event) {
        if self.interest.events.intersects(event.class) {
            self.note(key, |key| Notice::Event(db, key, event));
        }
    }

    pub(super) fn note_drop(&mut self, db: DbIndex, key: &[u8]) {
        if self.interest.changes {
            self.note(key, |key| Notice::Dropped(db, key));
        }
    }

    pub(crate) fn note_flush(&mut self, db: Option<DbIndex>) {
        self.notices.extend(self.interest.changes.then_some(Notice::Flushed(db)));
    }

    pub(crate) fn note_swap(&mut self, db: DbIndex) {
        self.notices.extend(self.interest.changes.then_some(Notice::Swapped(db)));
    }

    #[inline(never)]
    fn note(&mut self, key: &[u8], notice: impl FnOnce(Range<usize>) -> Notice<Range<usize>>) {
        let start = self.keys.len();
        self.keys.extend_from_slice(key);
        self.notices.push(notice(start..self.keys.len()));
    }
}
