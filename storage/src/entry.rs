//! How a key, its value and its expiry lie in a cell.
//!
//! ```text
//!          ┌───────┬─────────┬───────────┬╌╌╌╌╌╌╌╌┬─────┬───────┐
//! small    │ flags │ key_len │ value_len │ expiry │ key │ value │
//!          ├───────┼─────────┴───────────┼╌╌╌╌╌╌╌╌┼─────┴───────┘
//! large    │ flags │ index in `large`    │ expiry │
//!          └───────┴─────────────────────┴╌╌╌╌╌╌╌╌┘
//! bytes        1        2          2       0 or 8
//! ```
//!
//! The flags also hold a small value's kind. It is a string or a packed collection.

use std::mem;

use slab::Slab;
use slotwise_protocol::UnixMillis;

use crate::arena::{Arena, Handle, MAX_CELL_BYTES, SizeClass};
use crate::value::{
    Collection, Debris, Kind, MAX_DEBRIS_PILES, OwnedValue, Stored, Value, WrongType,
};

const HEADER_BYTES: usize = 5;
const EXPIRY_BYTES: usize = 8;
const HAS_EXPIRY: u8 = 1 << 0;
const IS_LARGE: u8 = 1 << 1;
const KIND_SHIFT: u32 = 2;
/// With room for an expiry, so that gaining one never makes a small entry large.
const MAX_SMALL_BYTES: usize = MAX_CELL_BYTES - HEADER_BYTES - EXPIRY_BYTES;
/// A collection that takes more is not freed by the command that removes it.
const MAX_BYTES_FREED_AT_ONCE: usize = 64 << 10;

/// A key with all that is stored under it.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    pub value: Value<'a>,
    /// The last millisecond in which the key exists.
    pub expiry: Option<UnixMillis>,
}

impl Entry<'_> {
    #[inline]
    pub fn has_expired(&self, now: UnixMillis) -> bool {
        self.expiry.is_some_and(|expiry| expiry < now)
    }
}

/// A value on its way in.
pub(crate) enum Incoming<'a> {
    String(&'a [u8]),
    Owned(OwnedValue),
}

/// The entries of one database. A change may move an entry, and then returns its new handle.
#[derive(Default)]
pub(crate) struct Entries {
    arena: Arena,
    large: Slab<Large>,
    large_bytes: usize,
    /// Collections that were removed, and are still to be freed.
    pub debris: Vec<Debris>,
}

struct Large {
    key: Box<[u8]>,
    value: OwnedValue,
}

/// What a cell holds besides the expiry.
#[derive(Clone, Copy)]
enum Body<'a> {
    Small { key: &'a [u8], kind: Kind, value: &'a [u8] },
    Large { index: usize },
}

impl Entries {
    pub fn arena(&self) -> &Arena {
        &self.arena
    }

    #[inline(always)]
    pub fn get(&self, handle: Handle) -> Entry<'_> {
        match decode(self.arena.cell(handle)) {
            (Body::Small { key, kind, value }, expiry) => {
                Entry { key, value: Value::from_flat(kind, value), expiry }
            }
            (Body::Large { index }, expiry) => {
                let Large { key, value } = &self.large[index];
                Entry { key, value: value.view(), expiry }
            }
        }
    }

    #[inline(always)]
    pub fn key(&self, handle: Handle) -> &[u8] {
        match decode(self.arena.cell(handle)).0 {
            Body::Small { key, .. } => key,
            Body::Large { index } => &self.large[index].key,
        }
    }

    #[inline(always)]
    pub fn expiry(&self, handle: Handle) -> Option<UnixMillis> {
        decode(self.arena.cell(handle)).1
    }

    /// Stores an entry, in the place of `old` if there is one.
    #[inline]
    pub fn put(
        &mut self,
        old: Option<Handle>,
        key: &[u8],
        value: Incoming<'_>,
        expiry: Option<UnixMillis>,
    ) -> Handle {
        old.into_iter().for_each(|old| self.release_large(old));
        let view = match &value {
            Incoming::String(bytes) => Value::String(bytes),
            Incoming::Owned(value) => value.view(),
        };
        if let Some(flat) = view.flat().filter(|flat| key.len() + flat.len() <= MAX_SMALL_BYTES) {
            return self.write_cell(
                old,
                Body::Small { key, kind: view.kind(), value: flat },
                expiry,
            );
        }
        let value = match value {
            Incoming::String(bytes) => OwnedValue::String(bytes.into()),
            Incoming::Owned(value) => value,
        };
        self.large_bytes += key.len() + value.heap_bytes();
        let index = self.large.insert(Large { key: key.into(), value });
        self.write_cell(old, Body::Large { index }, expiry)
    }

    pub fn remove(&mut self, handle: Handle) {
        self.release_large(handle);
        self.arena.free(handle);
    }

    /// The entry's value, without a copy if it is large. The entry must then be given one with
    /// [`give_back`](Self::give_back), or be removed.
    pub fn take(&mut self, handle: Handle) -> OwnedValue {
        let (Body::Large { index }, _) = decode(self.arena.cell(handle)) else {
            return self.get(handle).value.into_owned();
        };
        let value = mem::replace(&mut self.large[index].value, OwnedValue::String(Vec::new()));
        self.large_bytes -= value.heap_bytes();
        value
    }

    /// Like [`take`](Self::take), but it leaves an entry of another kind alone.
    pub fn take_as<C: Collection>(&mut self, handle: Handle) -> Result<Stored<C>, WrongType> {
        C::view_of(self.get(handle).value)?;
        match decode(self.arena.cell(handle)) {
            (Body::Small { value, .. }, _) => Ok(Stored::copied_from_cell(value)),
            (Body::Large { .. }, _) => C::stored_in(self.take(handle)),
        }
    }

    pub fn give_back(&mut self, handle: Handle, key: &[u8], value: OwnedValue) -> Handle {
        match decode(self.arena.cell(handle)) {
            (Body::Small { .. }, expiry) => {
                self.put(Some(handle), key, Incoming::Owned(value), expiry)
            }
            (Body::Large { index }, _) => {
                self.large_bytes += value.heap_bytes();
                self.large[index].value = value;
                handle
            }
        }
    }

    pub fn set_expiry(&mut self, handle: Handle, expiry: Option<UnixMillis>) -> Handle {
        let cell = self.arena.cell_mut(handle);
        if let (Some(expiry), (_, Some(_))) = (expiry, decode(cell)) {
            cell[HEADER_BYTES..][..EXPIRY_BYTES].copy_from_slice(&expiry.0.to_le_bytes());
            return handle;
        }
        let old_cell = cell.to_vec();
        self.write_cell(Some(handle), decode(&old_cell).0, expiry)
    }

    pub fn used_bytes(&self) -> usize {
        self.arena.used_bytes() + self.large.len() * size_of::<Large>() + self.large_bytes
    }

    /// Frees a bounded amount of memory for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        let in_steps =
            |(_, large): (_, Large)| large.value.into_debris().into_iter().flatten().chain([()]);
        let values =
            self.large.into_iter().flat_map(in_steps).chain(self.debris.into_iter().flatten());
        self.arena.into_debris().chain(values)
    }

    #[inline]
    fn release_large(&mut self, handle: Handle) {
        if let (Body::Large { index }, _) = decode(self.arena.cell(handle)) {
            let Large { key, value } = self.large.remove(index);
            self.large_bytes -= key.len() + value.heap_bytes();
            if value.heap_bytes() > MAX_BYTES_FREED_AT_ONCE && self.debris.len() < MAX_DEBRIS_PILES
            {
                self.debris.extend(value.into_debris());
            }
        }
    }

    #[inline]
    fn write_cell(
        &mut self,
        old: Option<Handle>,
        body: Body<'_>,
        expiry: Option<UnixMillis>,
    ) -> Handle {
        let class = size_class(body, expiry);
        let fitting = old.filter(|&old| class == SizeClass::fitting(self.arena.cell(old).len()));
        let handle = fitting.unwrap_or_else(|| {
            let new = self.arena.allocate(class);
            old.into_iter().for_each(|old| self.arena.free(old));
            new
        });
        encode(self.arena.cell_mut(handle), body, expiry);
        handle
    }
}

#[inline]
fn size_class(body: Body<'_>, expiry: Option<UnixMillis>) -> SizeClass {
    let body_bytes = match body {
        Body::Small { key, value, .. } => key.len() + value.len(),
        Body::Large { .. } => 0,
    };
    SizeClass::fitting(HEADER_BYTES + expiry.map_or(0, |_| EXPIRY_BYTES) + body_bytes)
}

#[inline]
fn encode(cell: &mut [u8], body: Body<'_>, expiry: Option<UnixMillis>) {
    let (header, mut rest) = cell.split_at_mut(HEADER_BYTES);
    let mut append = |bytes: &[u8]| {
        rest.split_off_mut(..bytes.len()).expect("the class fits the entry").copy_from_slice(bytes);
    };
    let mut flags = 0;
    if let Some(expiry) = expiry {
        flags |= HAS_EXPIRY;
        append(&expiry.0.to_le_bytes());
    }
    let word = match body {
        Body::Small { key, kind, value } => {
            flags |= (kind as u8) << KIND_SHIFT;
            append(key);
            append(value);
            key.len() | value.len() << 16
        }
        Body::Large { index } => {
            flags |= IS_LARGE;
            index
        }
    };
    header[0] = flags;
    header[1..].copy_from_slice(&(word as u32).to_le_bytes());
}

#[inline(always)]
fn decode(cell: &[u8]) -> (Body<'_>, Option<UnixMillis>) {
    let (&[flags, word @ ..], mut rest) =
        cell.split_first_chunk::<HEADER_BYTES>().expect("every cell has a header");
    let word = u32::from_le_bytes(word) as usize;
    let mut expiry = None;
    if flags & HAS_EXPIRY != 0 {
        let (bytes, after) = rest.split_first_chunk().expect("the flag promises an expiry");
        (expiry, rest) = (Some(UnixMillis(i64::from_le_bytes(*bytes))), after);
    }
    if flags & IS_LARGE != 0 {
        return (Body::Large { index: word }, expiry);
    }
    let (key, rest) = rest.split_at(word & 0xffff);
    let kind = Kind::ALL.get(usize::from(flags >> KIND_SHIFT)).copied().unwrap_or(Kind::String);
    (Body::Small { key, kind, value: &rest[..word >> 16] }, expiry)
}
