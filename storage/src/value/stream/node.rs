//! A run of entries in one allocation.
//!
//! ```text
//! node    names  entry…                        the names that its entries share
//! names   count  size  token…
//! entry   ms  seq  2 × size + 0  value…        an entry with those names
//!         ms  seq  2 × size + 1  names value…  any other
//! ```
//!
//! `ms` counts from the node's base, and so does `seq` within the base's millisecond.

use std::iter;
use std::ops::Range;

use super::Id;
use super::tree::Item;
use super::wire::{self, Tokens};
use crate::rdb;
use crate::value::buffer::{allocated, fitted_copy};
use crate::value::{Element, Limit, Token};

/// Redis's bound on a node, whatever the settings say.
pub const MAX_BYTES: usize = 1 << 30;

/// It is full when Redis's node for the same entries would be, so that approximate trimming leaves
/// the same entries. A removed entry gives back its memory but, as there, not its place.
#[derive(Clone)]
pub(crate) struct Node {
    /// Above the entries of earlier nodes, and above none of its own.
    pub base: Id,
    /// Below none of its entries.
    pub ceiling: Id,
    bytes: Vec<u8>,
    len: u32,
    places_taken: u32,
    /// The size of the listpack that would hold all that it ever did.
    listpack_bytes: usize,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub id: Id,
    pub(crate) has_own_names: bool,
    shared_names: Tokens<'a>,
    body: &'a [u8],
}

/// The entries of a node that have not been visited yet.
struct Cursor<'a> {
    base: Id,
    shared_names: Tokens<'a>,
    rest: &'a [u8],
}

impl Node {
    pub fn new<'t>(base: Id, names: impl Iterator<Item = Token<'t>> + Clone) -> Self {
        let listpack_bytes = rdb::stream_node_bytes(names.clone());
        let mut bytes = Vec::new();
        write_names(&mut bytes, names);
        Self { base, ceiling: base, bytes, len: 0, places_taken: 0, listpack_bytes }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// For an entry whose names and values take `payload_bytes`. A limit of zero is none.
    pub fn has_room(&self, payload_bytes: usize, limit: Limit) -> bool {
        let max_bytes = if limit.bytes == 0 { MAX_BYTES } else { limit.bytes.min(MAX_BYTES) };
        self.listpack_bytes + payload_bytes < max_bytes
            && (limit.entries == 0 || (self.places_taken as usize) < limit.entries)
    }

    pub fn shared_names(&self) -> impl ExactSizeIterator<Item = Token<'_>> + Clone {
        self.cursor().shared_names
    }

    pub fn shares<'t>(&self, mut names: impl Iterator<Item = Token<'t>>) -> bool {
        self.shared_names().all(|shared| names.next().is_some_and(|name| name == shared))
            && names.next().is_none()
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.cursor()
    }

    /// Adds an entry after all others. Without names of its own, it has a value for each shared one.
    pub fn push<'t>(
        &mut self,
        id: Id,
        own_names: Option<impl Iterator<Item = Token<'t>> + Clone>,
        values: impl Iterator<Item = Token<'t>> + Clone,
    ) {
        let size = rdb::stream_entry_bytes(self.base, id, own_names.clone(), values.clone());
        if self.bytes.capacity() - self.bytes.len() < size {
            self.bytes.reserve_exact(size + self.bytes.len() / 4);
        }
        let ms = id.ms - self.base.ms;
        wire::write_number(&mut self.bytes, ms);
        wire::write_number(&mut self.bytes, if ms == 0 { id.seq - self.base.seq } else { id.seq });
        let has_own_names = u64::from(own_names.is_some());
        let write_body = |out: &mut Vec<u8>| {
            own_names.into_iter().for_each(|names| write_names(out, names));
            values.for_each(|value| wire::write_token(out, value));
        };
        wire::write_prefixed(&mut self.bytes, write_body, |out, len| {
            wire::write_number(out, 2 * len + has_own_names);
        });
        self.len += 1;
        self.places_taken += 1;
        self.listpack_bytes += size;
        self.ceiling = id;
    }

    /// Counts an entry of a snapshot that had been removed by then.
    pub fn push_removed(&mut self, id: Id, listpack_bytes: usize) {
        self.places_taken += 1;
        self.listpack_bytes += listpack_bytes;
        self.ceiling = self.ceiling.max(id);
    }

    pub fn remove(&mut self, indices: Range<usize>) {
        let mut cursor = self.cursor();
        let mut offset_after = |count| {
            cursor.by_ref().take(count).for_each(drop);
            self.bytes.len() - cursor.rest.len()
        };
        let doomed = offset_after(indices.start)..offset_after(indices.len());
        self.bytes.drain(doomed);
        self.len -= indices.len() as u32;
        if self.bytes.len() < self.bytes.capacity() / 2 {
            self.shrink();
        }
    }

    pub fn shrink(&mut self) {
        if allocated(self.bytes.capacity()) > allocated(self.bytes.len()) {
            self.bytes = fitted_copy(&self.bytes);
        }
    }

    fn cursor(&self) -> Cursor<'_> {
        let mut rest = &self.bytes[..];
        Cursor { base: self.base, shared_names: read_names(&mut rest), rest }
    }
}

impl Item for Node {
    type Key = Id;

    fn key(&self) -> &Id {
        &self.base
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}

impl<'a> Iterator for Cursor<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let [ms, seq, size] = [(); 3].map(|()| wire::read_number(&mut self.rest));
        let seq = if ms == 0 { self.base.seq + seq } else { seq };
        Some(Entry {
            id: Id { ms: self.base.ms + ms, seq },
            has_own_names: size & 1 == 1,
            shared_names: self.shared_names,
            body: wire::read_bytes(&mut self.rest, size / 2),
        })
    }
}

impl<'a> Entry<'a> {
    /// Each name with its value. A name may occur more than once.
    pub fn fields(self) -> impl ExactSizeIterator<Item = (Element<'a>, Element<'a>)> {
        let [names, values] = self.names_and_values();
        iter::zip(names.map(Element::from), values.map(Element::from))
    }

    pub(crate) fn names_and_values(self) -> [impl ExactSizeIterator<Item = Token<'a>> + Clone; 2] {
        let mut bytes = self.body;
        let names = if self.has_own_names { read_names(&mut bytes) } else { self.shared_names };
        [names, Tokens { bytes, len: names.len }]
    }
}

fn write_names<'t>(out: &mut Vec<u8>, names: impl Iterator<Item = Token<'t>> + Clone) {
    wire::write_number(out, names.clone().count() as u64);
    let write = |out: &mut Vec<u8>| names.for_each(|name| wire::write_token(out, name));
    wire::write_prefixed(out, write, wire::write_number);
}

fn read_names<'a>(bytes: &mut &'a [u8]) -> Tokens<'a> {
    let [len, size] = [(); 2].map(|()| wire::read_number(bytes));
    Tokens { bytes: wire::read_bytes(bytes, size), len: len as usize }
}
