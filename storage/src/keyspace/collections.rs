//! Reading and changing collections. A missing key reads as an empty one, and an empty one is removed.

use slotwise_protocol::UnixMillis;

use super::{Keyspace, Scope};
use crate::arena::Handle;
use crate::entry::Incoming;
use crate::shard::Opened;
use crate::value::{Edited, Room};
use crate::{
    Collection, Editor, Event, Key, Kind, OwnedValue, PackingLimits, Stored, Value, View, WrongType,
};

/// A new collection up to this size is built on the stack.
const NEW_COLLECTION_BYTES: usize = 256;

impl Keyspace<'_> {
    /// Counts a hit or a miss.
    #[inline]
    pub fn read_as<C: Collection>(&mut self, key: Key<'_>) -> Result<View<'_, C>, WrongType> {
        self.read(key).map_or(Ok(View::EMPTY), |entry| C::view_of(entry.value))
    }

    /// Counts nothing, as before a write.
    #[inline]
    pub fn peek_as<C: Collection>(&mut self, key: Key<'_>) -> Result<View<'_, C>, WrongType> {
        self.peek(key).map_or(Ok(View::EMPTY), |entry| C::view_of(entry.value))
    }

    /// The values of several keys at once. Each is [`read`](Self::read) in turn, as far as the first
    /// whose kind `admits` refuses.
    pub fn read_all(
        &mut self,
        keys: &[Key<'_>],
        admits: impl Fn(Kind) -> bool,
    ) -> Result<Vec<Option<Value<'_>>>, WrongType> {
        let Scope { db, now, .. } = self.scope;
        let find = |&key: &Key<'_>| {
            let Some((Opened { database, meter, .. }, handle, uses)) = self.find_for_client(key)
            else {
                return Ok(None);
            };
            let entry =
                database.restamp(handle, |old| uses.stamp(meter, key.locator, Some(old), now));
            if admits(entry.value.kind()) { Ok(Some(handle)) } else { Err(WrongType) }
        };
        // A later lookup may remove an expired key, but that moves no other.
        let handles = keys.iter().map(find).collect::<Result<Vec<_>, _>>()?;
        let value_of = |(key, handle): (&Key<'_>, Option<Handle>)| {
            Some(self.shards.owner(key.locator.slot()).database(db)?.entry(handle?).value)
        };
        Ok(keys.iter().zip(handles).map(value_of).collect())
    }

    /// Has `edit` change a collection. If it changes nothing, nothing is logged and no watch breaks.
    pub fn edit<C: Collection, T>(
        &mut self,
        key: Key<'_>,
        limits: &PackingLimits,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> Result<T, WrongType> {
        let (opened, Some(handle)) = self.find(key) else {
            return Ok(self.edit_new(key, limits, edit));
        };
        let (result, has_changed) = opened.database.edit(key, handle, limits, edit)?;
        if has_changed {
            self.open_to_change(key);
        }
        Ok(result)
    }

    fn edit_new<C: Collection, T>(
        &mut self,
        key: Key<'_>,
        limits: &PackingLimits,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> T {
        let (mut bytes, mut spill) = ([0; NEW_COLLECTION_BYTES], Stored::default());
        let (result, edited) = spill.edit_in(Room { bytes: &mut bytes, len: 0 }, limits, edit);
        match edited {
            Edited::Unchanged => {}
            Edited::InRoom { len } => {
                if !Value::from_flat(C::KIND, &bytes[..len]).is_empty_collection() {
                    self.put(key, Incoming::Flat(C::KIND, &bytes[..len]), None);
                }
            }
            Edited::Outgrown => self.store(key, spill.into(), None),
        }
        result
    }

    /// Stores a value in the place of one of any kind. An empty collection removes the key.
    pub fn store(&mut self, key: Key<'_>, value: OwnedValue, expiry: Option<UnixMillis>) {
        if value.view().is_empty_collection() {
            self.remove(key);
        } else {
            self.put(key, Incoming::Owned(value), expiry);
        }
    }

    /// Like [`edit`](Self::edit). A change publishes `event`, and then `del` if it left nothing.
    #[inline]
    pub fn edit_and_notify<C: Collection, T>(
        &mut self,
        key: Key<'_>,
        limits: &PackingLimits,
        event: Event,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> Result<T, WrongType> {
        let (result, has_changed) =
            self.edit(key, limits, |editor| (edit(editor), editor.has_changed()))?;
        if has_changed {
            self.notify(event, key);
            let is_del_wanted = self.effects.notices.interest.events.intersects(Event::DEL.class);
            if is_del_wanted && self.find_unused(key).1.is_none() {
                self.notify(Event::DEL, key);
            }
        }
        Ok(result)
    }

    /// Stores a command's result with no expiry, and publishes `event`. An empty collection
    /// [removes](Self::remove_and_notify) the key instead.
    pub fn store_and_notify(&mut self, key: Key<'_>, result: OwnedValue, event: Event) {
        if result.view().is_empty_collection() {
            self.remove_and_notify(key);
        } else {
            self.store(key, result, None);
            self.notify(event, key);
        }
    }

    /// Breaks the watches and cached copies of a key as a change would, but logs and counts nothing.
    pub fn invalidate(&mut self, key: Key<'_>) {
        self.effects.notices.note_change(self.scope.db, key.bytes);
        self.shards.owning(key.locator.slot()).open(self.scope.db).watchers.touch(key.bytes);
    }

    /// Like [`remove`](Self::remove), and publishes `del` if the key existed.
    pub fn remove_and_notify(&mut self, key: Key<'_>) -> bool {
        let existed = self.remove(key);
        if existed {
            self.notify(Event::DEL, key);
        }
        existed
    }
}
