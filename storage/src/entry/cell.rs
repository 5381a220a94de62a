//! How a key, its value, its expiry and its record of use lie in a cell.
//!
//! ```text
//!          ┌────────┬╌╌╌╌╌╌╌╌┬─────┬───────┬╌╌╌╌╌╌╌┐
//! cell     │ header │ expiry │ key │ value │ slack │
//!          └────────┴╌╌╌╌╌╌╌╌┴─────┴───────┴╌╌╌╌╌╌╌┘
//! bytes        8      0 or 8
//!
//!          ┌───────────┬─────────┬───────┬──────┬────────────┐
//! header   │   stamp   │ key_len │ slack │ form │ has_expiry │
//!          └───────────┴─────────┴───────┴──────┴────────────┘
//! bits          42         10        8      3         1
//! ```
//!
//! A value's length follows from its slack, which takes fewer bits. A value or a key that is too
//! large for the cell lies elsewhere, and its index stands in for it.

use slotwise_protocol::UnixMillis;

use crate::arena::{MAX_CELL_BYTES, MIN_CELL_BYTES, SizeClass};
use crate::eviction::Stamp;
use crate::value::{Kind, Room};

const HEADER_BYTES: usize = 8;
const EXPIRY_BYTES: usize = 8;
const HAS_EXPIRY: u64 = 1;
const FORM: Field = Field { shift: 1, bits: 3 };
const SLACK: Field = FORM.followed_by(8);
const KEY_LEN: Field = SLACK.followed_by(10);
const STAMP: Field = KEY_LEN.followed_by(Stamp::BITS);
const _: () = assert!(STAMP.shift + STAMP.bits == u64::BITS);
const _: () = assert!(Form::LARGE_KEY.0 <= FORM.max());

pub const MAX_KEY_BYTES: usize = KEY_LEN.max() as usize;
/// With room for an expiry, so that gaining one never makes a small entry large.
const MAX_SMALL_BYTES: usize = MAX_CELL_BYTES - HEADER_BYTES - EXPIRY_BYTES;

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
    fn set(self, header: u64, value: u64) -> u64 {
        debug_assert!(value <= self.max());
        header & !(self.max() << self.shift) | value << self.shift
    }
}

/// The kind of a value that lies in the cell, or else which parts lie outside it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Form(u64);

impl Form {
    pub const LARGE_VALUE: Self = Self(Kind::ALL.len() as u64);
    /// The value is outside too.
    pub const LARGE_KEY: Self = Self(Self::LARGE_VALUE.0 + 1);

    #[inline(always)]
    pub fn small(kind: Kind) -> Self {
        Self(kind as u64)
    }

    #[inline(always)]
    pub fn small_kind(self) -> Option<Kind> {
        Kind::ALL.get(self.0 as usize).copied()
    }
}

#[derive(Clone, Copy)]
pub struct Contents<'a> {
    pub form: Form,
    pub key: &'a [u8],
    pub value: &'a [u8],
    pub expiry: Option<UnixMillis>,
    pub stamp: Stamp,
}

impl<'a> Contents<'a> {
    #[inline(always)]
    pub fn of(cell: &'a [u8]) -> Self {
        let header = header_of(cell);
        let (key, rest) = cell[key_start(header)..].split_at(KEY_LEN.of(header) as usize);
        // Saturating, it cannot panic, and so costs nothing where only the key is wanted.
        let value = &rest[..rest.len().saturating_sub(SLACK.of(header) as usize)];
        Self { form: form(cell), key, value, expiry: expiry(cell), stamp: stamp(cell) }
    }

    #[inline]
    pub fn size_class(&self) -> SizeClass {
        let expiry_bytes = self.expiry.map_or(0, |_| EXPIRY_BYTES);
        SizeClass::fitting(HEADER_BYTES + expiry_bytes + self.key.len() + self.value.len())
    }

    /// The cell is of its [`size_class`](Self::size_class).
    #[inline]
    pub fn write(&self, cell: &mut [u8]) {
        let mut rest = &mut cell[HEADER_BYTES..];
        let mut append = |bytes: &[u8]| {
            rest.split_off_mut(..bytes.len()).expect("the class fits").copy_from_slice(bytes);
        };
        self.expiry.into_iter().for_each(|expiry| append(&expiry.0.to_le_bytes()));
        append(self.key);
        append(self.value);
        let mut header = self.expiry.map_or(0, |_| HAS_EXPIRY);
        header = FORM.set(header, self.form.0);
        header = SLACK.set(header, rest.len() as u64);
        header = KEY_LEN.set(header, self.key.len() as u64);
        set_header(cell, STAMP.set(header, self.stamp.bits()));
    }
}

#[inline]
pub fn can_hold(key: &[u8], value: &[u8]) -> bool {
    key.len() <= MAX_KEY_BYTES && key.len() + value.len() <= MAX_SMALL_BYTES
}

#[inline(always)]
pub fn form(cell: &[u8]) -> Form {
    Form(FORM.of(header_of(cell)))
}

#[inline(always)]
pub fn stamp(cell: &[u8]) -> Stamp {
    Stamp::from_bits(STAMP.of(header_of(cell)))
}

#[inline(always)]
pub fn expiry(cell: &[u8]) -> Option<UnixMillis> {
    let bytes = || *cell[HEADER_BYTES..].first_chunk().expect("the flag promises it");
    (header_of(cell) & HAS_EXPIRY != 0).then(|| UnixMillis(i64::from_le_bytes(bytes())))
}

/// It writes only if the stamp changes, to keep the cache line clean.
#[inline(always)]
pub fn set_stamp(cell: &mut [u8], stamp: Stamp) {
    let (old, new) = (header_of(cell), STAMP.set(header_of(cell), stamp.bits()));
    if new != old {
        set_header(cell, new);
    }
}

/// Fails, and changes nothing, if the cell would have to gain or lose an expiry.
#[inline(always)]
pub fn try_set_expiry(cell: &mut [u8], expiry: Option<UnixMillis>) -> bool {
    let has_expiry = header_of(cell) & HAS_EXPIRY != 0;
    if let (true, Some(expiry)) = (has_expiry, expiry) {
        cell[HEADER_BYTES..][..EXPIRY_BYTES].copy_from_slice(&expiry.0.to_le_bytes());
    }
    has_expiry == expiry.is_some()
}

/// The value and as much of the slack as it may grow into.
#[inline(always)]
pub fn room(cell: &mut [u8]) -> Room<'_> {
    let header = header_of(cell);
    let start = key_start(header) + KEY_LEN.of(header) as usize;
    let len = cell.len() - start - SLACK.of(header) as usize;
    let end = cell.len().min(key_start(header) + MAX_SMALL_BYTES);
    Room { bytes: &mut cell[start..end], len }
}

/// Makes the first `len` bytes of the [`room`] the value. Fails, and changes nothing, if they do
/// not fit or leave much of it empty. A value whose size wavers a little keeps its cell.
#[inline(always)]
pub fn try_set_value(cell: &mut [u8], kind: Kind, len: usize) -> bool {
    let header = header_of(cell);
    let body_bytes = KEY_LEN.of(header) as usize + len;
    let Some(slack) = cell.len().checked_sub(key_start(header) + body_bytes) else { return false };
    let is_snug = slack <= (cell.len() / 8 + 8).min(SLACK.max() as usize);
    let fits = (is_snug || cell.len() == MIN_CELL_BYTES) && body_bytes <= MAX_SMALL_BYTES;
    if fits {
        set_header(cell, FORM.set(SLACK.set(header, slack as u64), kind as u64));
    }
    fits
}

#[inline(always)]
fn key_start(header: u64) -> usize {
    HEADER_BYTES + (header & HAS_EXPIRY) as usize * EXPIRY_BYTES
}

#[inline(always)]
fn header_of(cell: &[u8]) -> u64 {
    u64::from_le_bytes(*cell.first_chunk().expect("every cell has a header"))
}

#[inline(always)]
fn set_header(cell: &mut [u8], header: u64) {
    cell[..HEADER_BYTES].copy_from_slice(&header.to_le_bytes());
}
