//! The keys as one command sees them.
//!
//! A [`Keyspace`] finds each key's shard, applies expiry, counts, and notes what replicas must be
//! told, so a handler knows neither how many workers there are nor whether anything is logged.

mod collections;
mod many;
mod streams;
#[cfg(test)]
mod tests;
mod usage;

use arrayvec::ArrayVec;
use slotwise_protocol::{Args, UnixMillis};

pub use self::many::{Cursor, Release};
use self::usage::Uses;
use crate::arena::Handle;
use crate::entry::Incoming;
use crate::shard::Opened;
use crate::{DbIndex, Effects, Entry, Event, Key, KeyHasher, Prefetch, Shards, Watch, WrongType};

const OVERLAPPED_KEYS: usize = 32;

/// The circumstances in which a command runs.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    pub db: DbIndex,
    /// Time stands still during a command.
    pub now: UnixMillis,
    pub expired_keys: ExpiredKeys,
}

/// What becomes of a key whose time has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiredKeys {
    /// On a master.
    Delete,
    /// On a replica, which waits for its master's DEL, and on a master whose writes are paused.
    Hide,
    /// For the commands of our master, which alone decides when a key is gone.
    Keep,
}

/// The expiry that a key gets with a new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Never,
    At(UnixMillis),
    Unchanged,
}

impl From<Option<UnixMillis>> for Expiry {
    fn from(expiry: Option<UnixMillis>) -> Self {
        expiry.map_or(Self::Never, Self::At)
    }
}

pub struct Keyspace<'a> {
    shards: &'a mut dyn Shards,
    hasher: &'a KeyHasher,
    effects: &'a mut Effects,
    scope: Scope,
    uses: Uses,
    has_unlogged_changes: bool,
}

impl<'a> Keyspace<'a> {
    #[inline]
    pub fn new(
        shards: &'a mut dyn Shards,
        hasher: &'a KeyHasher,
        effects: &'a mut Effects,
        scope: Scope,
    ) -> Self {
        Self { shards, hasher, effects, scope, uses: Uses::default(), has_unlogged_changes: false }
    }

    #[inline]
    pub fn scope(&self) -> Scope {
        self.scope
    }

    #[inline]
    pub fn key<'k>(&self, bytes: &'k [u8]) -> Key<'k> {
        self.hasher.key(bytes)
    }

    /// Runs `work` on another database.
    pub fn in_database<T>(&mut self, db: DbIndex, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::mem::replace(&mut self.scope.db, db);
        let result = work(self);
        self.scope.db = own;
        result
    }

    /// Has `visit` take each key in turn, with the cache misses of their lookups overlapped.
    pub fn for_each_key<'k>(
        &mut self,
        names: impl Iterator<Item = &'k [u8]>,
        mut visit: impl FnMut(&mut Self, Key<'k>),
    ) {
        let (hasher, db) = (self.hasher, self.scope.db);
        let mut keys = names.map(|name| hasher.key(name)).peekable();
        while keys.peek().is_some() {
            let group: ArrayVec<_, OVERLAPPED_KEYS> = keys.by_ref().take(OVERLAPPED_KEYS).collect();
            for stage in Prefetch::STAGES {
                let target = |key: &Key<'_>| {
                    self.shards.owning(key.locator.slot()).target(stage, db, key.locator)
                };
                let targets: ArrayVec<_, OVERLAPPED_KEYS> =
                    group.iter().filter_map(target).collect();
                targets.iter().for_each(|target| target.fetch());
            }
            group.into_iter().for_each(|key| visit(self, key));
        }
    }

    /// Looks a key up for a client to read, counting a hit or a miss.
    #[inline(always)]
    pub fn read(&mut self, key: Key<'_>) -> Option<Entry<'_>> {
        let now = self.scope.now;
        let (Opened { database, meter, .. }, handle, uses) = self.find_for_client(key)?;
        Some(database.restamp(handle, |old| uses.stamp(meter, key.locator, Some(old), now)))
    }

    /// Like [`read`](Self::read), for a question about the key that is no use of its value.
    pub fn inspect(&mut self, key: Key<'_>) -> Option<Entry<'_>> {
        let (opened, handle, _) = self.find_for_client(key)?;
        Some(opened.database.entry(handle))
    }

    /// Looks a key up without counting a hit or a miss, as before a write.
    #[inline]
    pub fn peek(&mut self, key: Key<'_>) -> Option<Entry<'_>> {
        let now = self.scope.now;
        let (Opened { database, meter, .. }, handle, _, uses) = self.look_up(key);
        Some(database.restamp(handle?, |old| uses.stamp(meter, key.locator, Some(old), now)))
    }

    /// Like [`read`](Self::read), for a command on strings.
    #[inline]
    pub fn read_string(&mut self, key: Key<'_>) -> Result<Option<&[u8]>, WrongType> {
        self.read(key).map(|entry| entry.value.string()).transpose()
    }

    /// Like [`peek`](Self::peek), for a command on strings.
    #[inline]
    pub fn peek_string(&mut self, key: Key<'_>) -> Result<Option<&[u8]>, WrongType> {
        self.peek(key).map(|entry| entry.value.string()).transpose()
    }

    /// Stores a string, in the place of a value of any kind.
    #[inline]
    pub fn set(&mut self, key: Key<'_>, value: &[u8], expiry: Expiry) {
        let expiry = match expiry {
            Expiry::Never => None,
            Expiry::At(expiry) => Some(expiry),
            Expiry::Unchanged => self.peek(key).and_then(|entry| entry.expiry),
        };
        self.put(key, Incoming::string(value), expiry);
    }

    /// Overwrites a string from `offset` on. A missing key starts empty, and a gap fills with zeros.
    pub fn write_at(&mut self, key: Key<'_>, offset: usize, bytes: &[u8]) -> Result<(), WrongType> {
        let (opened, found) = self.find(key);
        found.map(|handle| opened.database.entry(handle).value.string()).transpose()?;
        if found.is_none() {
            self.notify(Event::NEW_KEY, key);
        }
        let now = self.scope.now;
        let (Opened { database, meter, .. }, uses) = self.open_to_use(key);
        let handle = found.unwrap_or_else(|| {
            let stamp = |old| uses.stamp(meter, key.locator, old, now);
            database.set(key, Incoming::string(b""), None, stamp);
            database.find(key).expect("the key was just set")
        });
        database.edit_string(key, handle, |string| splice(string, offset, bytes));
        Ok(())
    }

    /// Returns whether the key exists.
    pub fn set_expiry(&mut self, key: Key<'_>, expiry: Option<UnixMillis>) -> bool {
        let Some(handle) = self.find(key).1 else { return false };
        self.open_to_change(key).database.set_expiry(key.locator, handle, expiry);
        true
    }

    /// Returns whether the key existed.
    pub fn remove(&mut self, key: Key<'_>) -> bool {
        let Some(handle) = self.find_unused(key).1 else { return false };
        self.open_to_change(key).database.remove(key.locator, handle);
        true
    }

    /// Gives `to` in database `db` the value and expiry of `from`. Returns whether `from` exists.
    pub fn copy(&mut self, from: Key<'_>, db: DbIndex, to: Key<'_>) -> bool {
        let Some(entry) = self.peek(from) else { return false };
        let (value, expiry) = (entry.value.into_owned(), entry.expiry);
        self.in_database(db, |keyspace| keyspace.store(to, value, expiry));
        true
    }

    /// Like [`copy`](Self::copy), but it removes `from`, and takes no longer for a large value.
    pub fn rename(&mut self, from: Key<'_>, db: DbIndex, to: Key<'_>) -> bool {
        let Some(handle) = self.find(from).1 else { return false };
        let database = self.open_to_change(from).database;
        let (expiry, stamp) = (database.entry(handle).expiry, database.stamp(handle));
        let value = database.take(from.locator, handle);
        self.in_database(db, |keyspace| {
            keyspace.announce_if_new(to);
            keyspace.open_to_change(to).database.set(to, Incoming::Owned(value), expiry, |_| stamp);
        });
        true
    }

    pub fn watch(&mut self, key: Key<'_>, watch: &Watch) {
        let (opened, handle) = self.find_unused(key);
        let expiry = handle.and_then(|handle| opened.database.entry(handle).expiry);
        opened.watchers.add(key.bytes, expiry, watch);
    }

    /// Publishes a keyspace event, if its class is turned on. The store itself publishes only
    /// `new`, `keymiss`, `expired` and `evicted`.
    #[inline]
    pub fn notify(&mut self, event: Event, key: Key<'_>) {
        self.effects.notices.note_event(self.scope.db, key.bytes, event);
    }

    pub fn note_sanitized_payload(&mut self, key: Key<'_>) {
        self.shards.owning(key.locator.slot()).stats.sanitized_payloads += 1;
    }

    /// Logs the changes made so far as `command`, in place of the command that made them. That is
    /// for commands which would do something else if they ran later or on another machine.
    #[inline]
    pub fn log_as(&mut self, command: &[&[u8]]) {
        self.effects.log.record(self.scope.db, command);
        self.has_unlogged_changes = false;
    }

    /// Ends a command, logging it as it came if it changed anything that is not logged yet.
    #[inline]
    pub fn finish(&mut self, command: Args<'_>) {
        self.uses.end_command();
        if self.has_unlogged_changes {
            self.effects.log.record_verbatim(self.scope.db, command);
        }
    }

    #[inline(always)]
    fn put(&mut self, key: Key<'_>, value: Incoming<'_>, expiry: Option<UnixMillis>) {
        self.announce_if_new(key);
        let now = self.scope.now;
        let (Opened { database, meter, .. }, uses) = self.open_to_use(key);
        database.set(key, value, expiry, |old| uses.stamp(meter, key.locator, old, now));
    }

    /// Before a key is set. One that has expired is removed first, if anybody would notice.
    #[inline]
    fn announce_if_new(&mut self, key: Key<'_>) {
        let wanted = self.effects.notices.interest.events;
        if wanted.intersects(Event::EXPIRED.class | Event::NEW_KEY.class)
            && self.find_unused(key).1.is_none()
        {
            self.notify(Event::NEW_KEY, key);
        }
    }

    /// Finds a key, which counts as a use of it.
    #[inline(always)]
    fn find(&mut self, key: Key<'_>) -> (Opened<'_>, Option<Handle>) {
        let now = self.scope.now;
        let (opened, handle, _, uses) = self.look_up(key);
        if let Some(handle) = handle {
            let stamp = |old| uses.stamp(opened.meter, key.locator, Some(old), now);
            opened.database.set_stamp(handle, stamp);
        }
        (opened, handle)
    }

    #[inline(always)]
    fn find_unused(&mut self, key: Key<'_>) -> (Opened<'_>, Option<Handle>) {
        let (opened, handle, ..) = self.look_up(key);
        (opened, handle)
    }

    /// Counts a hit or a miss.
    #[inline(always)]
    fn find_for_client(&mut self, key: Key<'_>) -> Option<(Opened<'_>, Handle, &mut Uses)> {
        let db = self.scope.db;
        let (opened, handle, effects, uses) = self.look_up(key);
        let Some(handle) = handle else {
            opened.stats.misses += 1;
            effects.notices.note_event(db, key.bytes, Event::KEY_MISS);
            return None;
        };
        opened.stats.hits += 1;
        Some((opened, handle, uses))
    }

    /// Applies expiry. It also lends the parts of `self` that the result would otherwise lock up.
    #[inline(always)]
    fn look_up(&mut self, key: Key<'_>) -> (Opened<'_>, Option<Handle>, &mut Effects, &mut Uses) {
        let Scope { db, now, expired_keys } = self.scope;
        let opened = self.shards.owning(key.locator.slot()).open(db);
        let mut handle = opened.database.find(key);
        if let Some(found) = handle
            && opened.database.has_expired(found, now)
            && expired_keys != ExpiredKeys::Keep
        {
            handle = None;
            if expired_keys == ExpiredKeys::Delete {
                opened.database.remove(key.locator, found);
                opened.stats.expired += 1;
                self.effects.note_removal(db, key.bytes, Event::EXPIRED);
            }
        }
        (opened, handle, self.effects, &mut self.uses)
    }

    #[inline]
    fn open_to_change(&mut self, key: Key<'_>) -> Opened<'_> {
        self.open_to_use(key).0
    }

    #[inline]
    fn open_to_use(&mut self, key: Key<'_>) -> (Opened<'_>, &mut Uses) {
        self.has_unlogged_changes = true;
        self.effects.notices.note_change(self.scope.db, key.bytes);
        let opened = self.shards.owning(key.locator.slot()).open(self.scope.db);
        opened.watchers.touch(key.bytes);
        *opened.changes += 1;
        (opened, &mut self.uses)
    }
}

impl Scope {
    fn shows(&self, entry: Entry<'_>) -> bool {
        self.expired_keys == ExpiredKeys::Keep || !entry.has_expired(self.now)
    }
}

fn splice(string: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    if end > string.capacity() {
        // An eighth to spare keeps appends linear without doubling a huge value.
        string.reserve_exact(end + end / 8 - string.len());
    }
    string.resize(end.max(string.len()), 0);
    string[offset..end].copy_from_slice(bytes);
}
