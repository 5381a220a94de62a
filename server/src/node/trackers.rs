//! Client-side caching: who may have a copy of which key.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bytes::Bytes;
use indexmap::IndexMap;
use parking_lot::{RwLock, RwLockReadGuard};
use smallvec::SmallVec;

use super::Address;

/// The clients that have CLIENT TRACKING on.
#[derive(Default)]
pub struct Trackers {
    registry: RwLock<Registry>,
    any: AtomicBool,
    /// How many keys the [`CachedKeys`] of all shards hold.
    cached_keys: AtomicUsize,
}

#[derive(Default)]
pub struct Registry {
    pub clients: HashMap<Address, Tracker>,
    /// The clients that hear of every key with a prefix, whether they have read it or not.
    pub prefixes: BTreeMap<Bytes, BTreeSet<Address>>,
}

#[derive(Clone, Debug)]
pub struct Tracker {
    /// The connection that gets its invalidations.
    pub recipient: Address,
    /// NOLOOP.
    pub skips_own_writes: bool,
    /// Empty unless it is in BCAST mode.
    pub prefixes: BTreeSet<Bytes>,
}

impl Trackers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.any.load(Relaxed)
    }

    pub fn registry(&self) -> RwLockReadGuard<'_, Registry> {
        self.registry.read()
    }

    pub fn cached_keys(&self) -> usize {
        self.cached_keys.load(Relaxed)
    }

    /// Starts, changes or ends a client's tracking.
    pub fn set(&self, client: Address, tracker: Option<Tracker>) {
        let Registry { clients, prefixes } = &mut *self.registry.write();
        for prefix in clients.remove(&client).into_iter().flat_map(|old| old.prefixes) {
            if prefixes.get_mut(&prefix).is_some_and(|all| all.remove(&client) && all.is_empty()) {
                prefixes.remove(&prefix);
            }
        }
        if let Some(tracker) = tracker {
            for prefix in &tracker.prefixes {
                prefixes.entry(prefix.clone()).or_default().insert(client);
            }
            clients.insert(client, tracker);
        }
        self.any.store(!clients.is_empty(), Relaxed);
    }
}

/// Sorted, so that a key with thousands of readers finds each quickly.
pub type Readers = SmallVec<[Address; 1]>;

/// The keys of one shard that tracking clients have read. As in Redis, databases are not told apart.
#[derive(Default)]
pub struct CachedKeys {
    readers: IndexMap<Bytes, Readers, ahash::RandomState>,
    copies: usize,
}

impl CachedKeys {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.readers.is_empty()
    }

    /// How many readers all keys have.
    pub fn copies(&self) -> usize {
        self.copies
    }

    pub fn remember(&mut self, key: &[u8], reader: Address, trackers: &Trackers) {
        let index = self.readers.get_index_of(key).unwrap_or_else(|| {
            trackers.cached_keys.fetch_add(1, Relaxed);
            self.readers.insert_full(Bytes::copy_from_slice(key), Readers::new()).0
        });
        let readers = &mut self.readers[index];
        if readers.binary_search(&reader).is_err() {
            // A key that never changes must not collect every client that has ever read it.
            if readers.len() == readers.capacity() {
                self.copies -= readers.len();
                let registry = trackers.registry();
                readers.retain(|reader| registry.clients.contains_key(reader));
                self.copies += readers.len();
            }
            let place = readers.partition_point(|it| *it < reader);
            readers.insert(place, reader);
            self.copies += 1;
        }
    }

    pub fn forget(&mut self, key: &[u8], trackers: &Trackers) -> Option<(Bytes, Readers)> {
        let (key, readers) = self.readers.swap_remove_entry(key)?;
        trackers.cached_keys.fetch_sub(1, Relaxed);
        self.copies -= readers.len();
        Some((key, readers))
    }

    /// Forgets any one key, if the node has more than `limit`.
    pub fn forget_surplus(
        &mut self,
        limit: usize,
        trackers: &Trackers,
    ) -> Option<(Bytes, Readers)> {
        let index = fastrand::choice(0..self.readers.len())?;
        let take_one = |count: usize| (count > limit).then(|| count - 1);
        trackers.cached_keys.fetch_update(Relaxed, Relaxed, take_one).ok()?;
        self.readers.swap_remove_index(index).inspect(|(_, readers)| self.copies -= readers.len())
    }

    pub fn clear(&mut self, trackers: &Trackers) {
        trackers.cached_keys.fetch_sub(std::mem::take(self).readers.len(), Relaxed);
    }
}
