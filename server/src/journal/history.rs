//! The replication stream: its name, its length and its most recent bytes.

use std::collections::{BTreeMap, VecDeque};

use slotwise_storage::DbIndex;
use slotwise_storage::rdb::ReplicationPosition;

use crate::node::random_id;

/// Redis keeps this much whatever `repl-backlog-size` says.
const MIN_BACKLOG_BYTES: usize = 16 * 1024;

pub struct History {
    pub id: String,
    /// The stream's name before the latest promotion, and the offset up to which that holds.
    pub earlier: Option<(String, u64)>,
    pub offset: u64,
    /// The database that our master's stream has selected at `offset`.
    pub db: DbIndex,
    /// The bytes that end at `offset`. Without a backlog the stream does not describe our data.
    backlog: Option<VecDeque<u8>>,
}

impl History {
    /// A stream that nobody else knows, and that is not being kept.
    pub fn unrelated(offset: u64) -> Self {
        Self { id: random_id(), earlier: None, offset, db: DbIndex::FIRST, backlog: None }
    }

    pub fn from_position(id: String, offset: u64, db: DbIndex) -> Self {
        Self { id, earlier: None, offset, db, backlog: Some(VecDeque::new()) }
    }

    pub fn is_kept(&self) -> bool {
        self.backlog.is_some()
    }

    pub fn start_keeping(&mut self) {
        self.backlog.get_or_insert_default();
    }

    pub fn backlog_len(&self) -> usize {
        self.backlog.as_ref().map_or(0, VecDeque::len)
    }

    /// The stream goes on under a new name. Replicas that know the old one can still join it.
    pub fn rename(&mut self, id: String) {
        let old = std::mem::replace(&mut self.id, id);
        self.earlier = self.is_kept().then_some((old, self.offset));
    }

    pub fn append(&mut self, bytes: &[u8], backlog_bytes: usize) {
        self.offset += bytes.len() as u64;
        let Some(backlog) = &mut self.backlog else { return };
        let limit = backlog_bytes.max(MIN_BACKLOG_BYTES);
        let kept = &bytes[bytes.len().saturating_sub(limit)..];
        backlog.drain(..(backlog.len() + kept.len()).saturating_sub(limit));
        backlog.extend(kept);
        backlog.shrink_to(2 * limit);
    }

    /// All that a replica lacks which has stream `id` up to `offset`, if we still have that.
    pub fn since(&self, id: &str, offset: u64) -> Option<Vec<u8>> {
        let is_named = |name: &String| name.eq_ignore_ascii_case(id);
        let shared_until = match &self.earlier {
            _ if is_named(&self.id) => self.offset,
            Some((name, until)) if is_named(name) => *until,
            _ => return None,
        };
        let backlog = self.backlog.as_ref().filter(|_| offset <= shared_until)?;
        let start = backlog.len().checked_sub((self.offset - offset).try_into().ok()?)?;
        Some(backlog.range(start..).copied().collect())
    }

    /// How a snapshot that is exact at `offset` names its place in the stream.
    pub fn position(&self, offset: u64) -> Option<ReplicationPosition> {
        let id = self.id.as_bytes().try_into().ok().filter(|_| self.is_kept())?;
        Some(ReplicationPosition { id, offset, stream_db: self.db })
    }
}

/// Puts the workers' chunks in the order of the offsets that they reserved.
#[derive(Default)]
pub struct Reorder(BTreeMap<u64, Vec<u8>>);

impl Reorder {
    pub fn insert(&mut self, offset: u64, chunk: Vec<u8>) {
        self.0.insert(offset, chunk);
    }

    /// The unbroken run of bytes that starts at `offset`.
    pub fn take_from(&mut self, offset: u64) -> Vec<u8> {
        let mut run = self.0.remove(&offset).unwrap_or_default();
        while let Some(chunk) = self.0.remove(&(offset + run.len() as u64)) {
            run.extend_from_slice(&chunk);
        }
        run
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn history(bytes: &[u8]) -> History {
        let mut history = History::from_position("old".into(), 100, DbIndex::FIRST);
        history.append(bytes, 0);
        history
    }

    #[test]
    fn a_replica_resumes_anywhere_in_the_backlog_and_nowhere_else() {
        let history = history(b"abc");
        let since = [99, 100, 102, 103, 104].map(|offset| history.since("old", offset));
        assert_eq!(since, [None, Some(b"abc".into()), Some(b"c".into()), Some(vec![]), None]);
        assert_eq!(history.since("other", 100), None);
    }

    #[test]
    fn the_old_name_holds_only_up_to_the_promotion() {
        let mut history = history(b"abc");
        history.rename("new".into());
        history.append(b"de", 0);
        assert_eq!(history.since("old", 103), Some(b"de".into()));
        assert_eq!(history.since("old", 104), None);
        assert_eq!(history.since("new", 104), Some(b"e".into()));
    }

    #[test]
    fn the_backlog_keeps_only_its_size() {
        let mut history = history(&[1; 3 * MIN_BACKLOG_BYTES]);
        history.append(&[2], 0);
        let oldest = history.offset - MIN_BACKLOG_BYTES as u64;
        assert_eq!(history.since("old", oldest - 1), None);
        assert_eq!(history.since("old", oldest).unwrap().last(), Some(&2));
    }

    #[test]
    fn a_gap_holds_back_later_chunks() {
        let mut reorder = Reorder::default();
        reorder.insert(12, b"c".into());
        assert_eq!(reorder.take_from(10), b"");
        reorder.insert(10, b"ab".into());
        assert_eq!(reorder.take_from(10), b"abc");
    }
}
