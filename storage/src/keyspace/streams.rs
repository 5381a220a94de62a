//! Changing streams, where not every change counts as one to the key.

use super::Keyspace;
use crate::stream::{Change, IfMissing};
use crate::{Key, Stream, WrongType};

impl Keyspace<'_> {
    /// `None` if the key is missing and stays so. An `edit` that fails must have changed nothing.
    pub fn edit_stream<T, E: From<WrongType>>(
        &mut self,
        key: Key<'_>,
        if_missing: IfMissing,
        edit: impl FnOnce(&mut Stream) -> Result<(T, Change), E>,
    ) -> Result<Option<T>, E> {
        let (opened, Some(handle)) = self.find(key) else {
            if if_missing == IfMissing::Skip {
                return Ok(None);
            }
            let mut stream = Stream::default();
            let (result, _) = edit(&mut stream)?;
            self.store(key, stream.into(), None);
            return Ok(Some(result));
        };
        let (result, change) = opened.database.edit_stream(handle, edit)??;
        match change {
            Change::Nothing => {}
            Change::Bookkeeping | Change::Readers => {
                *opened.changes += 1;
                self.has_unlogged_changes = true;
                if change == Change::Readers {
                    self.effects.notices.note_change(self.scope.db, key.bytes);
                }
            }
            Change::Entries => _ = self.open_to_change(key),
        }
        Ok(Some(result))
    }

    /// What `log` logs reaches a replica as one unit.
    pub fn log_in_transaction(&mut self, log: impl FnOnce(&mut Self)) {
        self.effects.log.begin_transaction();
        log(self);
        self.effects.log.end_transaction();
    }
}

#[cfg(test)]
mod tests {
    use slotwise_protocol::UnixMillis;

    use super::*;
    use crate::{DbIndex, Effects, ExpiredKeys, KeyHasher, Scope, Shard, Watch};

    #[test]
    fn only_a_change_to_the_entries_breaks_a_watch() {
        let (hasher, now) = (KeyHasher::seeded(1), UnixMillis(0));
        let (mut shard, mut effects) = (Shard::new(hasher.clone()), Effects::default());
        let scope = Scope { db: DbIndex::FIRST, now, expired_keys: ExpiredKeys::Delete };
        let mut keyspace = Keyspace::new(&mut shard, &hasher, &mut effects, scope);
        let (key, watch) = (hasher.key(b"s"), Watch::default());
        keyspace.store(key, Stream::default().into(), None);
        keyspace.watch(key, &watch);
        for change in [Change::Nothing, Change::Bookkeeping, Change::Readers, Change::Entries] {
            let edited = keyspace.edit_stream(key, IfMissing::Skip, |_| Ok(((), change)));
            assert_eq!(edited, Ok::<_, WrongType>(Some(())));
            assert_eq!(watch.is_broken(now), change == Change::Entries);
        }
    }
}
