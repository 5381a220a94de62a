//! Hashes. A packed one is a sequence of fields, each followed by its value.

use either::Either;

use super::dict::{Dict, Item};
use super::packed::{self, Presence, Token};
use super::{Debris, Editor, Element, Form, View, Weighed, allocated};

#[derive(Clone)]
pub struct Hash(Dict<Pair>);

/// A field, its value, and the field's length as a `u32`.
#[derive(Clone)]
struct Pair(Box<[u8]>);

impl<'a> View<'a, Hash> {
    pub fn len(self) -> usize {
        match self.0 {
            Form::Packed(sequence) => packed::len(sequence) / 2,
            Form::Large(hash) => hash.0.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn get(self, field: &[u8]) -> Option<Element<'a>> {
        match self.0 {
            Form::Packed(sequence) => {
                packed::find(sequence, field, 2)?.next_back().map(Element::from)
            }
            Form::Large(hash) => hash.0.get(field).map(|pair| pair.elements().1),
        }
    }

    /// Each field with its value.
    pub fn iter(self) -> impl ExactSizeIterator<Item = (Element<'a>, Element<'a>)> + Clone {
        self.iter_from(0)
    }

    /// Like [`iter`](Self::iter). It skips `first` items, in constant time if the hash is large.
    pub(crate) fn iter_from(
        self,
        first: usize,
    ) -> impl ExactSizeIterator<Item = (Element<'a>, Element<'a>)> + Clone {
        match self.0 {
            Form::Packed(sequence) => {
                let pairs = packed::tokens(sequence).pairs().skip(first);
                Either::Left(pairs.map(|(field, value)| (field.into(), value.into())))
            }
            Form::Large(hash) => Either::Right(hash.0.iter_from(first).map(Pair::elements)),
        }
    }

    /// Item `index` of [`iter`](Self::iter), in constant time if the hash is large.
    pub fn nth(self, index: usize) -> (Element<'a>, Element<'a>) {
        match self.0 {
            Form::Packed(_) => self.iter().nth(index).expect("the index is below the length"),
            Form::Large(hash) => hash.0.nth(index).elements(),
        }
    }

    /// Visits about `count` fields, or all of a packed hash. Returns the next cursor, or zero.
    pub fn scan(
        self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((Element<'a>, Element<'a>)),
    ) -> u64 {
        let Form::Large(hash) = self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        hash.0.scan(cursor, count, |pair| visit(pair.elements()))
    }
}

impl Editor<'_, Hash> {
    /// Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        self.insert_if(Presence::Possible, field, value)
    }

    /// Like [`insert`](Self::insert).
    pub(crate) fn insert_if(&mut self, presence: Presence, field: &[u8], value: &[u8]) -> bool {
        let limit = self.limits.hash;
        let sequence = &mut match self.form() {
            Form::Large(hash) => {
                let update = |pair: &mut Pair| pair.set_value(value);
                return hash.0.update_or_insert(field, update, || Pair::new(field, value));
            }
            Form::Packed(sequence) => sequence,
        };
        let old = presence.find(sequence, field, 2).map(|pair| pair.run());
        let is_new = old.is_none();
        if !limit.admits(packed::len(sequence) / 2 + usize::from(is_new), &[field, value]) {
            let pairs = self.view().iter().map(|(field, value)| Pair::new(&field, &value));
            self.enlarge(Hash(pairs.collect()));
            return self.insert(field, value);
        }
        let pair = [Token::of(field), Token::of(value)];
        match old {
            Some(old) => packed::splice(sequence, old, &pair),
            None => packed::append(sequence, &pair),
        }
        is_new
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        let removed = match self.untouched_form() {
            Form::Packed(ref mut sequence) => {
                let old = packed::find(sequence, field, 2).map(|pair| pair.run());
                old.map(|old| packed::splice(sequence, old, &[])).is_some()
            }
            Form::Large(hash) => hash.0.remove(field).is_some(),
        };
        self.has_changed |= removed;
        removed
    }
}

impl Weighed for Hash {
    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    fn into_debris(self) -> Debris {
        self.0.into_debris()
    }
}

impl Pair {
    fn new(field: &[u8], value: &[u8]) -> Self {
        let len = u32::try_from(field.len()).expect("a field is under 4 GiB");
        Self([field, value, &len.to_le_bytes()].concat().into())
    }

    /// In place if the length stays the same, as a counter's mostly does.
    fn set_value(&mut self, value: &[u8]) {
        let (field, old) = self.split();
        if old.len() == value.len() {
            let start = field.len();
            self.0[start..][..value.len()].copy_from_slice(value);
        } else {
            *self = Self::new(field, value);
        }
    }

    fn split(&self) -> (&[u8], &[u8]) {
        let (both, &len) = self.0.split_last_chunk().expect("a pair ends with a length");
        both.split_at(u32::from_le_bytes(len) as usize)
    }

    fn elements(&self) -> (Element<'_>, Element<'_>) {
        let (field, value) = self.split();
        (field.into(), value.into())
    }
}

impl Item for Pair {
    fn key(&self) -> &[u8] {
        self.split().0
    }

    fn heap_bytes(&self) -> usize {
        allocated(self.0.len())
    }
}
