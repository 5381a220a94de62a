//! A database's entries. Each has a cell, and a value that does not fit it lies outside.

mod cell;
mod large;

use std::mem;

use slotwise_protocol::UnixMillis;

use self::cell::{Contents, Form};
use self::large::Large;
pub(crate) use self::large::LargeId;
use crate::arena::{Arena, Handle, MAX_CELL_BYTES};
use crate::eviction::Stamp;
use crate::value::{
    Collection, Edited, Editor, Kind, OwnedValue, PackingLimits, Stored, Value, WrongType,
};

/// A larger buffer is not worth keeping for the next edit.
const MAX_SCRATCH_BYTES: usize = 2 * MAX_CELL_BYTES;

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
    /// A string or a packed collection.
    Flat(Kind, &'a [u8]),
    Owned(OwnedValue),
}

impl<'a> Incoming<'a> {
    #[inline]
    pub fn string(bytes: &'a [u8]) -> Self {
        Self::Flat(Kind::String, bytes)
    }
}

/// What an edit did to a collection.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Unchanged,
    /// The entry has this handle now.
    Changed(Handle),
    /// The entry is to be removed.
    Emptied,
}

/// The entries of one database. A change may move an entry, and then returns its new handle.
#[derive(Default)]
pub(crate) struct Entries {
    arena: Arena,
    pub large: Large,
    /// Holds what moves from one cell to another, so that this allocates nothing.
    scratch: Vec<u8>,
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

    /// Like [`get`](Self::get), after `stamp` has replaced the entry's record of use.
    #[inline(always)]
    pub fn restamp(&mut self, handle: Handle, stamp: impl FnOnce(Stamp) -> Stamp) -> Entry<'_> {
        let cell = self.arena.cell_mut(handle);
        cell::set_stamp(cell, stamp(cell::stamp(cell)));
        entry_in(cell, &self.large)
    }

    #[inline(always)]
    pub fn set_stamp(&mut self, handle: Handle, stamp: impl FnOnce(Stamp) -> Stamp) {
        let cell = self.arena.cell_mut(handle);
        cell::set_stamp(cell, stamp(cell::stamp(cell)));
    }

    #[inline(always)]
    pub fn stamp_and_expiry(&self, handle: Handle) -> (Stamp, Option<UnixMillis>) {
        let cell = self.arena.cell(handle);
        (cell::stamp(cell), cell::expiry(cell))
    }

    #[inline(always)]
    pub fn key(&self, handle: Handle) -> &[u8] {
        key_of(Contents::of(self.arena.cell(handle)), &self.large)
    }

    #[inline(always)]
    pub fn expiry(&self, handle: Handle) -> Option<UnixMillis> {
        cell::expiry(self.arena.cell(handle))
    }

    /// `None` if the value lies in its cell.
    #[inline]
    pub fn large_id(&self, handle: Handle) -> Option<LargeId> {
        let cell = self.arena.cell(handle);
        cell::form(cell).small_kind().is_none().then(|| LargeId::read(Contents::of(cell).value))
    }

    /// Stores an entry, in the place of `old` if there is one.
    pub fn put(
        &mut self,
        old: Option<Handle>,
        key: &[u8],
        value: Incoming<'_>,
        expiry: Option<UnixMillis>,
        stamp: Stamp,
    ) -> Handle {
        old.into_iter().for_each(|old| self.release_large(old));
        let flat = match &value {
            Incoming::Flat(kind, bytes) => Some((*kind, *bytes)),
            Incoming::Owned(value) => value.view().flat().map(|it| (value.view().kind(), it)),
        };
        if let Some((kind, value)) = flat.filter(|(_, flat)| cell::can_hold(key, flat)) {
            let form = Form::small(kind);
            return self.write_cell(old, Contents { form, key, value, expiry, stamp });
        }
        let value = match value {
            Incoming::Flat(kind, bytes) => Value::from_flat(kind, bytes).into_owned(),
            Incoming::Owned(value) => value,
        };
        let value = &self.large.add_value(value).to_bytes();
        let key_id = (key.len() > cell::MAX_KEY_BYTES).then(|| self.large.add_key(key).to_bytes());
        let (form, key) =
            key_id.as_ref().map_or((Form::LARGE_VALUE, key), |id| (Form::LARGE_KEY, &id[..]));
        self.write_cell(old, Contents { form, key, value, expiry, stamp })
    }

    /// Like [`put`](Self::put) for a string, if it suits the memory that the entry has. If not, the
    /// entry must then be put anew.
    #[inline(always)]
    pub fn try_overwrite(
        &mut self,
        handle: Handle,
        string: &[u8],
        expiry: Option<UnixMillis>,
        stamp: Stamp,
    ) -> bool {
        let cell = self.arena.cell_mut(handle);
        if cell::expiry(cell).is_some() != expiry.is_some() {
            return false;
        }
        let fits = if cell::form(cell).small_kind().is_none() {
            overwrite_large(&mut self.large, cell, string)
        } else if cell::try_set_value(cell, Kind::String, string.len()) {
            cell::room(cell).bytes[..string.len()].copy_from_slice(string);
            true
        } else {
            false
        };
        cell::set_stamp(cell, stamp);
        fits && cell::try_set_expiry(cell, expiry)
    }

    pub fn remove(&mut self, handle: Handle) {
        self.release_large(handle);
        self.arena.free(handle);
    }

    /// The entry's value, without a copy if it is large. The entry must then be removed.
    pub fn take(&mut self, handle: Handle) -> OwnedValue {
        match self.large_id(handle) {
            Some(id) => self.large.take(id),
            None => self.get(handle).value.into_owned(),
        }
    }

    /// Has `edit` change a string.
    pub fn edit_string(
        &mut self,
        handle: Handle,
        key: &[u8],
        edit: impl FnOnce(&mut Vec<u8>),
    ) -> Handle {
        let edit = |value: &mut OwnedValue| match value {
            OwnedValue::String(string) => edit(string),
            _ => panic!("the caller checks the kind"),
        };
        if let Some(id) = self.large_id(handle) {
            self.large.change(id, edit);
            return handle;
        }
        let mut value = self.take(handle);
        edit(&mut value);
        self.replace_value(handle, key, Incoming::Owned(value))
    }

    /// Has `edit` change a collection. One that is packed in its cell is changed there.
    #[inline]
    pub fn edit<C: Collection, T>(
        &mut self,
        handle: Handle,
        key: &[u8],
        limits: &PackingLimits,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> Result<(T, Outcome), WrongType> {
        let cell = self.arena.cell_mut(handle);
        let Some(kind) = cell::form(cell).small_kind() else {
            return self.large.change(LargeId::read(Contents::of(cell).value), |value| {
                let mut editor = C::stored_in(value)?.edit(limits);
                let result = edit(&mut editor);
                let outcome = match editor.has_changed() {
                    false => Outcome::Unchanged,
                    true if value.view().is_empty_collection() => Outcome::Emptied,
                    true => Outcome::Changed(handle),
                };
                value.release_spare_bytes();
                Ok((result, outcome))
            });
        };
        if kind != C::KIND {
            return Err(WrongType);
        }
        let mut spill = Stored::packed(mem::take(&mut self.scratch));
        let (result, edited) = spill.edit_in(cell::room(cell), limits, edit);
        let outcome = match edited {
            Edited::Unchanged => Outcome::Unchanged,
            Edited::InRoom { len }
                if Value::from_flat(kind, &cell::room(cell).bytes[..len]).is_empty_collection() =>
            {
                Outcome::Emptied
            }
            Edited::InRoom { len } if cell::try_set_value(cell, kind, len) => {
                Outcome::Changed(handle)
            }
            _ => return Ok((result, self.rehouse(handle, key, edited, spill.into()))),
        };
        self.scratch = OwnedValue::from(spill).into_flat().unwrap_or_default();
        Ok((result, outcome))
    }

    pub fn set_expiry(&mut self, handle: Handle, expiry: Option<UnixMillis>) -> Handle {
        let cell = self.arena.cell_mut(handle);
        if cell::try_set_expiry(cell, expiry) {
            return handle;
        }
        let mut copy = mem::take(&mut self.scratch);
        (*cell).clone_into(&mut copy);
        let handle = self.write_cell(Some(handle), Contents { expiry, ..Contents::of(&copy) });
        self.scratch = copy;
        handle
    }

    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.arena.used_bytes() + self.large.used_bytes()
    }

    pub fn bytes_of(&self, handle: Handle) -> usize {
        let (cell, key) = (self.arena.cell(handle), self.key(handle));
        let value = self.large_id(handle).map(|id| large::value_bytes(self.large.value(id)));
        let key = (cell::form(cell) == Form::LARGE_KEY).then(|| large::key_bytes(key));
        cell.len() + value.unwrap_or(0) + key.unwrap_or(0)
    }

    /// Frees a bounded amount of memory for each item taken.
    pub fn into_debris(self) -> impl Iterator<Item = ()> {
        self.arena.into_debris().chain(self.large.into_debris())
    }

    /// Finds a place for a collection that an edit has left too large or too small for its cell.
    #[inline(never)]
    fn rehouse(
        &mut self,
        handle: Handle,
        key: &[u8],
        edited: Edited,
        spill: OwnedValue,
    ) -> Outcome {
        let kind = spill.view().kind();
        if matches!(edited, Edited::Outgrown) && spill.view().is_empty_collection() {
            return Outcome::Emptied;
        }
        if spill.view().flat().is_none() {
            return Outcome::Changed(self.replace_value(handle, key, Incoming::Owned(spill)));
        }
        let mut bytes = spill.into_flat().expect("it is packed");
        if let Edited::InRoom { len } = edited {
            cell::room(self.arena.cell_mut(handle)).bytes[..len].clone_into(&mut bytes);
        }
        let handle = self.replace_value(handle, key, Incoming::Flat(kind, &bytes));
        if bytes.capacity() <= MAX_SCRATCH_BYTES {
            self.scratch = bytes;
        }
        Outcome::Changed(handle)
    }

    fn replace_value(&mut self, handle: Handle, key: &[u8], value: Incoming<'_>) -> Handle {
        let (stamp, expiry) = self.stamp_and_expiry(handle);
        self.put(Some(handle), key, value, expiry, stamp)
    }

    #[inline]
    fn release_large(&mut self, handle: Handle) {
        let Some(id) = self.large_id(handle) else { return };
        self.large.remove_value(id);
        if let Contents { form: Form::LARGE_KEY, key, .. } = Contents::of(self.arena.cell(handle)) {
            self.large.remove_key(LargeId::read(key));
        }
    }

    #[inline]
    fn write_cell(&mut self, old: Option<Handle>, contents: Contents<'_>) -> Handle {
        let class = contents.size_class();
        let fitting = old.filter(|&old| class.cell_bytes() == self.arena.cell(old).len());
        let handle = fitting.unwrap_or_else(|| {
            let new = self.arena.allocate(class);
            old.into_iter().for_each(|old| self.arena.free(old));
            new
        });
        contents.write(self.arena.cell_mut(handle));
        handle
    }
}

/// Reuses the allocation of a large string for another that fills two thirds of it.
#[inline(never)]
fn overwrite_large(large: &mut Large, cell: &[u8], new: &[u8]) -> bool {
    let contents = Contents::of(cell);
    let is_small = cell::can_hold(key_of(contents, large), new);
    large.change(LargeId::read(contents.value), |value| match value {
        OwnedValue::String(old)
            if !is_small && (old.capacity() / 3 * 2..=old.capacity()).contains(&new.len()) =>
        {
            old.clear();
            old.extend_from_slice(new);
            true
        }
        _ => false,
    })
}

#[inline(always)]
fn key_of<'a>(contents: Contents<'a>, large: &'a Large) -> &'a [u8] {
    match contents.form {
        Form::LARGE_KEY => large.key(LargeId::read(contents.key)),
        _ => contents.key,
    }
}

#[inline(always)]
fn entry_in<'a>(cell: &'a [u8], large: &'a Large) -> Entry<'a> {
    let contents @ Contents { form, key, value, expiry, .. } = Contents::of(cell);
    match form.small_kind() {
        Some(kind) => Entry { key, value: Value::from_flat(kind, value), expiry },
        None => {
            let value = large.value(LargeId::read(value)).view();
            Entry { key: key_of(contents, large), value, expiry }
        }
    }
}
