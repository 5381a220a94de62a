//! The values and the keys that are too large for a cell.

use std::mem;

use crate::chunked::Chunked;
use crate::pager;
use crate::value::{Debris, Kind, MAX_DEBRIS_PILES, OwnedValue, allocated};

/// A collection that takes more is not freed by the command that removes it.
const MAX_BYTES_FREED_AT_ONCE: usize = 64 << 10;
/// A few collections can grow this far with too few cells for the arena to start the pager.
const MIN_BYTES_FOR_HUGE_PAGES: usize = 16 << 20;

/// Names a large value or key for as long as it exists, wherever its cell moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LargeId(u32);

impl LargeId {
    #[inline]
    pub(super) fn read(bytes: &[u8]) -> Self {
        Self(u32::from_le_bytes(*bytes.first_chunk().expect("the form promises it")))
    }

    pub(super) fn to_bytes(self) -> [u8; 4] {
        self.0.to_le_bytes()
    }
}

#[derive(Default)]
pub struct Large {
    values: Shelf<OwnedValue>,
    keys: Shelf<Box<[u8]>>,
    bytes: usize,
    by_kind: [usize; Kind::ALL.len()],
    /// Collections that were removed, and are still to be freed.
    pub debris: Vec<Debris>,
}

impl Large {
    #[inline]
    pub fn value(&self, id: LargeId) -> &OwnedValue {
        self.values.get(id)
    }

    pub fn key(&self, id: LargeId) -> &[u8] {
        self.keys.get(id)
    }

    pub fn add_value(&mut self, value: OwnedValue) -> LargeId {
        if let OwnedValue::String(string) = &value {
            pager::nominate(string);
        }
        self.bytes += value_bytes(&value);
        self.by_kind[value.view().kind() as usize] += 1;
        self.values.insert(value)
    }

    pub fn add_key(&mut self, key: &[u8]) -> LargeId {
        self.bytes += key_bytes(key);
        self.keys.insert(key.into())
    }

    /// Keeps the totals right. `change` keeps the kind.
    #[inline]
    pub fn change<T>(&mut self, id: LargeId, change: impl FnOnce(&mut OwnedValue) -> T) -> T {
        let value = self.values.get_mut(id);
        self.bytes -= value_bytes(value);
        let result = change(value);
        self.bytes += value_bytes(value);
        if self.bytes >= MIN_BYTES_FOR_HUGE_PAGES {
            pager::start();
        }
        result
    }

    /// Leaves an empty string in the value's place.
    pub fn take(&mut self, id: LargeId) -> OwnedValue {
        let value = self.change(id, |value| mem::replace(value, OwnedValue::String(Vec::new())));
        self.by_kind[value.view().kind() as usize] -= 1;
        self.by_kind[Kind::String as usize] += 1;
        value
    }

    pub fn remove_value(&mut self, id: LargeId) {
        let value = self.values.remove(id);
        self.bytes -= value_bytes(&value);
        self.by_kind[value.view().kind() as usize] -= 1;
        self.dispose_of(value);
    }

    pub fn remove_key(&mut self, id: LargeId) {
        self.bytes -= key_bytes(&self.keys.remove(id));
    }

    /// Frees a value, in the background if that takes long.
    pub fn dispose_of(&mut self, value: OwnedValue) {
        if value.heap_bytes() > MAX_BYTES_FREED_AT_ONCE && self.debris.len() < MAX_DEBRIS_PILES {
            self.debris.extend(value.into_debris());
        }
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.bytes
    }

    pub fn holds(&self, kind: Kind) -> bool {
        self.by_kind[kind as usize] > 0
    }

    /// Frees a bounded amount of memory for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        let in_steps = |value: OwnedValue| value.into_debris().into_iter().flatten().chain([()]);
        let values = self.values.into_items().flat_map(in_steps);
        values.chain(self.keys.into_items().map(drop)).chain(self.debris.into_iter().flatten())
    }
}

#[inline]
pub fn value_bytes(value: &OwnedValue) -> usize {
    size_of::<OwnedValue>() + value.heap_bytes()
}

pub fn key_bytes(key: &[u8]) -> usize {
    size_of::<Box<[u8]>>() + allocated(key.len())
}

/// A slab that grows in bounded steps.
struct Shelf<T> {
    items: Chunked<Option<T>>,
    vacant: Chunked<LargeId>,
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self { items: Chunked::default(), vacant: Chunked::default() }
    }
}

impl<T> Shelf<T> {
    #[inline]
    fn get(&self, id: LargeId) -> &T {
        self.items[id.0 as usize].as_ref().expect("a cell names it")
    }

    #[inline]
    fn get_mut(&mut self, id: LargeId) -> &mut T {
        self.items[id.0 as usize].as_mut().expect("a cell names it")
    }

    fn insert(&mut self, item: T) -> LargeId {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.items.push(None);
            LargeId((self.items.len() - 1).try_into().expect("there are fewer than cells"))
        });
        self.items[id.0 as usize] = Some(item);
        id
    }

    fn remove(&mut self, id: LargeId) -> T {
        self.vacant.push(id);
        self.items[id.0 as usize].take().expect("a cell names it")
    }

    fn into_items(self) -> impl Iterator<Item = T> {
        self.items.into_chunks().flatten().flatten()
    }
}
