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

use std::mem;

use slab::Slab;
use slotwise_protocol::UnixMillis;

use crate::arena::{Arena, Handle, MAX_CELL_BYTES, SizeClass};

const HEADER_BYTES: usize = 5;
const EXPIRY_BYTES: usize = 8;
const HAS_EXPIRY: u8 = 1 << 0;
const IS_LARGE: u8 = 1 << 1;
/// With room for an expiry, so that gaining one never makes a small entry large.
const MAX_SMALL_BYTES: usize = MAX_CELL_BYTES - HEADER_BYTES - EXPIRY_BYTES;

/// A key with all that is stored under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// The last millisecond in which the key exists.
    pub expiry: Option<UnixMillis>,
}

impl Entry<'_> {
    #[inline]
    pub fn has_expired(&self, now: UnixMillis) -> bool {
        self.expiry.is_some_and(|expiry| expiry < now)
    }
}

/// The entries of one database. A change may move an entry, and then returns its new handle.
#[derive(Default)]
pub(crate) struct Entries {
    arena: Arena,
    large: Slab<Large>,
    large_bytes: usize,
}

struct Large {
    key: Box<[u8]>,
    value: Vec<u8>,
}

impl Large {
    fn heap_bytes(&self) -> usize {
        self.key.len() + self.value.capacity()
    }
}

/// What a cell holds besides the expiry.
#[derive(Clone, Copy)]
enum Body<'a> {
    Small { key: &'a [u8], value: &'a [u8] },
    Large { index: usize },
}

impl Entries {
    pub fn arena(&self) -> &Arena {
        &self.arena
    }

    #[inline(always)]
    pub fn get(&self, handle: Handle) -> Entry<'_> {
        match decode(self.arena.cell(handle)) {
            (Body::Small { key, value }, expiry) => Entry { key, value, expiry },
            (Body::Large { index }, expiry) => {
                let Large { key, value } = &self.large[index];
                Entry { key, value, expiry }
            }
        }
    }

    pub fn insert(&mut self, entry: Entry<'_>) -> Handle {
        let body = self.body_for(entry);
        let handle = self.arena.allocate(size_class(body, entry.expiry));
        encode(self.arena.cell_mut(handle), body, entry.expiry);
        handle
    }

    #[inline]
    pub fn replace(&mut self, handle: Handle, entry: Entry<'_>) -> Handle {
        self.release_large(handle);
        let body = self.body_for(entry);
        self.rewrite(handle, body, entry.expiry)
    }

    pub fn remove(&mut self, handle: Handle) {
        self.release_large(handle);
        self.arena.free(handle);
    }

    pub fn set_expiry(&mut self, handle: Handle, expiry: Option<UnixMillis>) -> Handle {
        let cell = self.arena.cell_mut(handle);
        if let (Some(expiry), (_, Some(_))) = (expiry, decode(cell)) {
            cell[HEADER_BYTES..][..EXPIRY_BYTES].copy_from_slice(&expiry.0.to_le_bytes());
            return handle;
        }
        let old_cell = cell.to_vec();
        self.rewrite(handle, decode(&old_cell).0, expiry)
    }

    /// Overwrites the value from `offset` on, first padding it with zeros as far as needed.
    pub fn write_at(&mut self, handle: Handle, offset: usize, bytes: &[u8]) -> Handle {
        match decode(self.arena.cell(handle)) {
            (Body::Large { index }, _) => {
                let large = &mut self.large[index];
                self.large_bytes -= large.heap_bytes();
                splice(&mut large.value, offset, bytes);
                self.large_bytes += large.heap_bytes();
                handle
            }
            (Body::Small { key, value }, expiry) => {
                let (key, mut value) = (key.to_vec(), value.to_vec());
                splice(&mut value, offset, bytes);
                self.replace(handle, Entry { key: &key, value: &value, expiry })
            }
        }
    }

    pub fn used_bytes(&self) -> usize {
        self.arena.used_bytes() + self.large.len() * size_of::<Large>() + self.large_bytes
    }

    /// Frees one allocation for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.arena.into_pages().map(drop).chain(self.large.into_iter().map(drop))
    }

    #[inline]
    fn body_for<'a>(&mut self, Entry { key, value, .. }: Entry<'a>) -> Body<'a> {
        if key.len() + value.len() <= MAX_SMALL_BYTES {
            return Body::Small { key, value };
        }
        let large = Large { key: key.into(), value: value.into() };
        self.large_bytes += large.heap_bytes();
        Body::Large { index: self.large.insert(large) }
    }

    #[inline]
    fn release_large(&mut self, handle: Handle) {
        if let (Body::Large { index }, _) = decode(self.arena.cell(handle)) {
            self.large_bytes -= self.large.remove(index).heap_bytes();
        }
    }

    #[inline]
    fn rewrite(
        &mut self,
        mut handle: Handle,
        body: Body<'_>,
        expiry: Option<UnixMillis>,
    ) -> Handle {
        let class = size_class(body, expiry);
        if class != SizeClass::fitting(self.arena.cell(handle).len()) {
            let old = mem::replace(&mut handle, self.arena.allocate(class));
            self.arena.free(old);
        }
        encode(self.arena.cell_mut(handle), body, expiry);
        handle
    }
}

fn splice(value: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    if end > value.capacity() {
        // An eighth to spare keeps appends linear without doubling a huge value.
        value.reserve_exact(end + end / 8 - value.len());
    }
    value.resize(end.max(value.len()), 0);
    value[offset..end].copy_from_slice(bytes);
}

#[inline]
fn size_class(body: Body<'_>, expiry: Option<UnixMillis>) -> SizeClass {
    let body_bytes = match body {
        Body::Small { key, value } => key.len() + value.len(),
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
        Body::Small { key, value } => {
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

#[inline]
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
    (Body::Small { key, value: &rest[..word >> 16] }, expiry)
}
