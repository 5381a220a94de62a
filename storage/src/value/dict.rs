//! The hash table of a large collection. It is a slot's [`Table`] over a dense array of items, so it
//! too grows in bounded steps and scans exactly, and a random item is a random index.

use std::sync::LazyLock;

use super::Debris;
use crate::arena::Handle;
use crate::chunked::Chunked;
use crate::key::{Hash, KeyHasher};
use crate::prefetch::Target;
use crate::table::{Hashes, Table};

/// Collections move between shards, so they all share one.
static HASHER: LazyLock<KeyHasher> = LazyLock::new(KeyHasher::random);

pub trait Item: Send + 'static {
    fn key(&self) -> &[u8];
    fn heap_bytes(&self) -> usize;
}

#[derive(Clone)]
pub struct Dict<T> {
    table: Table,
    items: Chunked<T>,
    item_heap_bytes: usize,
}

impl<T> Default for Dict<T> {
    fn default() -> Self {
        Self { table: Table::default(), items: Chunked::default(), item_heap_bytes: 0 }
    }
}

impl<T: Item> Dict<T> {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(HASHER.hash(key), key).map(|handle| self.nth(handle.index()))
    }

    /// The items have the indices below `len`, in no lasting order.
    pub fn nth(&self, index: usize) -> &T {
        &self.items[index]
    }

    pub fn iter_from(&self, first: usize) -> impl ExactSizeIterator<Item = &T> + Clone {
        (first..self.len()).map(|index| self.nth(index))
    }

    /// Returns the item that had the same key.
    pub fn insert(&mut self, item: T) -> Option<T> {
        let hash = HASHER.hash(item.key());
        let Some(handle) = self.find(hash, item.key()) else {
            self.push(hash, item);
            return None;
        };
        self.item_heap_bytes += item.heap_bytes();
        let old = std::mem::replace(&mut self.items[handle.index()], item);
        self.item_heap_bytes -= old.heap_bytes();
        Some(old)
    }

    /// Updates the item with this key, or else makes one. Returns whether it made one.
    pub fn update_or_insert(
        &mut self,
        key: &[u8],
        update: impl FnOnce(&mut T),
        make: impl FnOnce() -> T,
    ) -> bool {
        let hash = HASHER.hash(key);
        let Some(handle) = self.find(hash, key) else {
            self.push(hash, make());
            return true;
        };
        let item = &mut self.items[handle.index()];
        self.item_heap_bytes -= item.heap_bytes();
        update(item);
        self.item_heap_bytes += item.heap_bytes();
        false
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let hash = HASHER.hash(key);
        self.find(hash, key).map(|handle| self.take(hash, handle))
    }

    pub fn remove_nth(&mut self, index: usize) -> T {
        self.take(HASHER.hash(self.nth(index).key()), Handle::at(index))
    }

    /// Visits about `count` items from `cursor` on, and returns where to go on, or zero.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a T)) -> u64 {
        let (mut next, mut seen) = (u32::try_from(cursor).ok(), 0);
        while let Some(position) = next.filter(|_| seen < count.max(1)) {
            next = self.table.scan(position, &self.items, |handle| {
                seen += 1;
                visit(self.nth(handle.index()));
            });
        }
        next.map_or(0, u64::from)
    }

    pub fn heap_bytes(&self) -> usize {
        self.table.heap_bytes() + self.len() * size_of::<T>() + self.item_heap_bytes
    }

    pub fn into_debris(self) -> Debris {
        Box::new(self.items.into_chunks().map(drop).chain(self.table.into_debris()))
    }

    fn find(&self, hash: Hash, key: &[u8]) -> Option<Handle> {
        self.table.find(hash, |handle| self.nth(handle.index()).key() == key)
    }

    fn push(&mut self, hash: Hash, item: T) {
        let handle = Handle::at(self.len());
        self.item_heap_bytes += item.heap_bytes();
        self.items.push(item);
        self.table.insert(hash, handle, &self.items);
    }

    /// The last item fills the gap.
    fn take(&mut self, hash: Hash, handle: Handle) -> T {
        self.table.remove(hash, handle, &self.items);
        let (last, mut item) =
            (Handle::at(self.len()), self.items.pop().expect("there is an item"));
        if handle != last {
            self.table.repoint(HASHER.hash(item.key()), last, handle);
            item = std::mem::replace(&mut self.items[handle.index()], item);
        }
        self.item_heap_bytes -= item.heap_bytes();
        item
    }
}

impl<T: Item> FromIterator<T> for Dict<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut dict = Self::default();
        items.into_iter().for_each(|item| drop(dict.insert(item)));
        dict
    }
}

impl<T: Item> Hashes for Chunked<T> {
    fn prefetch(&self, handle: Handle) {
        if let [first, ..] = self[handle.index()].key() {
            Target::line_of(first).fetch();
        }
    }

    fn hash(&self, handle: Handle) -> Hash {
        HASHER.hash(self[handle.index()].key())
    }
}
