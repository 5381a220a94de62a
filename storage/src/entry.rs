//! How a key, its value, its expiry and its record of use lie in a cell.
//!
//! ```text
//!          ┌────────┬╌╌╌╌╌╌╌╌┬─────┬───────┬╌╌╌╌╌╌╌┐
//! small    │ header │ expiry │ key │ value │ slack │
//!          ├────────┼╌╌╌╌╌╌╌╌┼─────┴───────┴────┬╌╌┘
//! large    │ header │ expiry │ index in `large` │
//!          └────────┴╌╌╌╌╌╌╌╌┴──────────────────┘
//! bytes        8      0 or 8
//!
//!          ┌───────────┬─────────┬───────┬──────┬────────────┐
//! header   │   stamp   │ key_len │ slack │ form │ has_expiry │
//!          └───────────┴─────────┴───────┴──────┴────────────┘
//! bits          42         10        8      3         1
//! ```
//!
//! The form is a small value's kind (it is a string or a packed collection), or says that the entry
//! is large. A value's length follows from its slack, which takes fewer bits.

use std::mem;

use slab::Slab;
use slotwise_protocol::UnixMillis;

use crate::arena::{Arena, Handle, MAX_CELL_BYTES, SizeClass};
use crate::eviction::Stamp;
use crate::value::{
    Collection, Debris, Kind, MAX_DEBRIS_PILES, OwnedValue, Stored, Value, WrongType,
};

const HEADER_BYTES: usize = 8;
const EXPIRY_BYTES: usize = 8;
const HAS_EXPIRY: u64 = 1;
const FORM: Field = Field { shift: 1, bits: 3 };
const SLACK: Field = FORM.followed_by(8);
const KEY_LEN: Field = SLACK.followed_by(10);
const STAMP: Field = KEY_LEN.followed_by(Stamp::BITS);
const LARGE_FORM: u64 = FORM.max();
const _: () = assert!(STAMP.shift + STAMP.bits == u64::BITS);
const _: () = assert!(Kind::ALL.len() as u64 <= LARGE_FORM);

/// With room for an expiry, so that gaining one never makes a small entry large.
const MAX_SMALL_BYTES: usize = MAX_CELL_BYTES - HEADER_BYTES - EXPIRY_BYTES;
/// A collection that takes more is not freed by the command that removes it.
const MAX_BYTES_FREED_AT_ONCE: usize = 64 << 10;

/// Some bits of the header.
#[derive(Clone, Copy)]
struct Field {
    shift: u32,
    bits: u32,
}

impl Field {
    const fn followed_by(self, bits: u32) -> Self {
        Self { shift: self.shift + self.bits, bits }
    }

    const fn max(self) -> u64 {
        (1 << self.bits) - 1
    }

    #[inline(always)]
    fn of(self, header: u64) -> u64 {
        header >> self.shift & self.max()
    }

    #[inline(always)]
    fn holding(self, value: u64) -> u64 {
        debug_assert!(value <= self.max());
        value << self.shift
    }
}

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
    tally: Tally,
    /// Collections that were removed, and are still to be freed.
    pub debris: Vec<Debris>,
}

struct Large {
    key: Box<[u8]>,
    value: OwnedValue,
}

impl Large {
    fn bytes(&self) -> usize {
        size_of::<Self>() + allocated(self.key.len()) + bytes_of(&self.value)
    }
}

/// Of the large entries.
#[derive(Default)]
struct Tally {
    bytes: usize,
    by_kind: [usize; LARGE_FORM as usize],
}

impl Tally {
    #[inline]
    fn add(&mut self, large: &Large) {
        self.bytes += large.bytes();
        self.by_kind[large.value.view().kind() as usize] += 1;
    }

    #[inline]
    fn remove(&mut self, large: &Large) {
        self.bytes -= large.bytes();
        self.by_kind[large.value.view().kind() as usize] -= 1;
    }
}

#[inline]
fn bytes_of(value: &OwnedValue) -> usize {
    if value.view().flat().is_some() { allocated(value.heap_bytes()) } else { value.heap_bytes() }
}

/// The memory behind one allocation. The allocator has four sizes for each doubling, and past those
/// only the kernel's pages that are written to count.
#[inline]
fn allocated(bytes: usize) -> usize {
    let step = if bytes <= 64 << 10 { (bytes.next_power_of_two() / 8).max(8) } else { 4096 };
    (bytes + step - 1) & !(step - 1)
}

/// What a cell holds besides the expiry and the stamp.
#[derive(Clone, Copy)]
enum Body<'a> {
    Small { key: &'a [u8], kind: Kind, value: &'a [u8] },
    Large { index: usize },
}

impl Entries {
    pub fn arena(&self) -> &Arena {
        &self.arena
    }

    /// For what moves cells without looking inside.
    #[inline]
    pub fn arena_mut(&mut self) -> &mut Arena {
        &mut self.arena
    }

    #[inline(always)]
    pub fn get(&self, handle: Handle) -> Entry<'_> {
        entry_in(self.arena.cell(handle), &self.large)
    }

    /// Like [`get`](Self::get). It writes only if the stamp changes, to keep the cache line clean.
    #[inline(always)]
    pub fn restamp(&mut self, handle: Handle, stamp: impl FnOnce(Stamp) -> Stamp) -> Entry<'_> {
        let cell = self.arena.cell_mut(handle);
        let old = header_of(cell);
        let stamp = stamp(Stamp::from_bits(STAMP.of(old)));
        let new = old & !STAMP.holding(STAMP.max()) | STAMP.holding(stamp.bits());
        if new != old {
            cell[..HEADER_BYTES].copy_from_slice(&new.to_le_bytes());
        }
        entry_in(cell, &self.large)
    }

    #[inline(always)]
    pub fn stamp_and_expiry(&self, handle: Handle) -> (Stamp, Option<UnixMillis>) {
        let cell = self.arena.cell(handle);
        (Stamp::from_bits(STAMP.of(header_of(cell))), split_expiry(cell).0)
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
        split_expiry(self.arena.cell(handle)).0
    }

    /// Stores an entry, in the place of `old` if there is one.
    #[inline]
    pub fn put(
        &mut self,
        old: Option<Handle>,
        key: &[u8],
        value: Incoming<'_>,
        expiry: Option<UnixMillis>,
        stamp: Stamp,
    ) -> Handle {
        old.into_iter().for_each(|old| self.release_large(old));
        let view = match &value {
            Incoming::String(bytes) => Value::String(bytes),
            Incoming::Owned(value) => value.view(),
        };
        let fits = |flat: &&[u8]| {
            key.len() as u64 <= KEY_LEN.max() && key.len() + flat.len() <= MAX_SMALL_BYTES
        };
        if let Some(flat) = view.flat().filter(fits) {
            let body = Body::Small { key, kind: view.kind(), value: flat };
            return self.write_cell(old, body, expiry, stamp);
        }
        let value = match value {
            Incoming::String(bytes) => OwnedValue::String(bytes.into()),
            Incoming::Owned(value) => value,
        };
        let large = Large { key: key.into(), value };
        self.tally.add(&large);
        let index = self.large.insert(large);
        self.write_cell(old, Body::Large { index }, expiry, stamp)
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
        self.replace_large(index, OwnedValue::String(Vec::new()))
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
            (Body::Small { .. }, expiry) => self.put(
                Some(handle),
                key,
                Incoming::Owned(value),
                expiry,
                self.stamp_and_expiry(handle).0,
            ),
            (Body::Large { index }, _) => {
                self.replace_large(index, value);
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
        self.write_cell(Some(handle), decode(&old_cell).0, expiry, self.stamp_and_expiry(handle).0)
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.arena.used_bytes() + self.tally.bytes
    }

    pub fn bytes_of(&self, handle: Handle) -> usize {
        let cell = self.arena.cell(handle);
        match decode(cell).0 {
            Body::Small { .. } => cell.len(),
            Body::Large { index } => cell.len() + self.large[index].bytes(),
        }
    }

    pub fn holds_large(&self, kind: Kind) -> bool {
        self.tally.by_kind[kind as usize] > 0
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
    fn replace_large(&mut self, index: usize, value: OwnedValue) -> OwnedValue {
        let large = &mut self.large[index];
        self.tally.remove(large);
        let old = mem::replace(&mut large.value, value);
        self.tally.add(large);
        old
    }

    #[inline]
    fn release_large(&mut self, handle: Handle) {
        if let (Body::Large { index }, _) = decode(self.arena.cell(handle)) {
            self.tally.remove(&self.large[index]);
            let Large { value, .. } = self.large.remove(index);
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
        stamp: Stamp,
    ) -> Handle {
        let class = size_class(body, expiry);
        let fitting = old.filter(|&old| class == SizeClass::fitting(self.arena.cell(old).len()));
        let handle = fitting.unwrap_or_else(|| {
            let new = self.arena.allocate(class);
            old.into_iter().for_each(|old| self.arena.free(old));
            new
        });
        encode(self.arena.cell_mut(handle), body, expiry, stamp);
        handle
    }
}

#[inline]
fn size_class(body: Body<'_>, expiry: Option<UnixMillis>) -> SizeClass {
    let body_bytes = match body {
        Body::Small { key, value, .. } => key.len() + value.len(),
        Body::Large { .. } => size_of::<usize>(),
    };
    SizeClass::fitting(HEADER_BYTES + expiry.map_or(0, |_| EXPIRY_BYTES) + body_bytes)
}

#[inline]
fn encode(cell: &mut [u8], body: Body<'_>, expiry: Option<UnixMillis>, stamp: Stamp) {
    let (start, mut rest) = cell.split_at_mut(HEADER_BYTES);
    let mut append = |bytes: &[u8]| {
        rest.split_off_mut(..bytes.len()).expect("the class fits the entry").copy_from_slice(bytes);
    };
    let mut header = STAMP.holding(stamp.bits());
    if let Some(expiry) = expiry {
        header |= HAS_EXPIRY;
        append(&expiry.0.to_le_bytes());
    }
    match body {
        Body::Small { key, kind, value } => {
            append(key);
            append(value);
            header |= FORM.holding(kind as u64) | KEY_LEN.holding(key.len() as u64);
            header |= SLACK.holding(rest.len() as u64);
        }
        Body::Large { index } => {
            append(&index.to_le_bytes());
            header |= FORM.holding(LARGE_FORM);
        }
    }
    start.copy_from_slice(&header.to_le_bytes());
}

#[inline(always)]
fn header_of(cell: &[u8]) -> u64 {
    u64::from_le_bytes(*cell.first_chunk().expect("every cell has a header"))
}

/// The expiry, and what follows it.
#[inline(always)]
fn split_expiry(cell: &[u8]) -> (Option<UnixMillis>, &[u8]) {
    if header_of(cell) & HAS_EXPIRY == 0 {
        return (None, &cell[HEADER_BYTES..]);
    }
    let (bytes, rest) = cell[HEADER_BYTES..].split_first_chunk().expect("the flag promises it");
    (Some(UnixMillis(i64::from_le_bytes(*bytes))), rest)
}

#[inline(always)]
fn decode(cell: &[u8]) -> (Body<'_>, Option<UnixMillis>) {
    let (header, (expiry, rest)) = (header_of(cell), split_expiry(cell));
    if FORM.of(header) == LARGE_FORM {
        let index = usize::from_le_bytes(*rest.first_chunk().expect("the form promises it"));
        return (Body::Large { index }, expiry);
    }
    let (key, rest) = rest.split_at(KEY_LEN.of(header) as usize);
    let kind = Kind::ALL.get(FORM.of(header) as usize).copied().unwrap_or(Kind::String);
    // Saturating, it cannot panic, and so costs nothing where only the key is wanted.
    let value = &rest[..rest.len().saturating_sub(SLACK.of(header) as usize)];
    (Body::Small { key, kind, value }, expiry)
}

#[inline(always)]
fn entry_in<'a>(cell: &'a [u8], large: &'a Slab<Large>) -> Entry<'a> {
    match decode(cell) {
        (Body::Small { key, kind, value }, expiry) => {
            Entry { key, value: Value::from_flat(kind, value), expiry }
        }
        (Body::Large { index }, expiry) => {
            let Large { key, value } = &large[index];
            Entry { key, value: value.view(), expiry }
        }
    }
}
