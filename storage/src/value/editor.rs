//! Changes a collection where it lies: in its cell, or in memory of its own.

use super::buffer::{Draft, Room};
use super::{Form, PackingLimits, Stored, View};

/// A collection, to change.
pub struct Editor<'a, C> {
    /// While there is one, it holds the collection, and `stored` is packed and means nothing.
    room: Option<Room<'a>>,
    stored: &'a mut Stored<C>,
    pub(super) limits: &'a PackingLimits,
    pub(super) has_changed: bool,
}

/// What became of a collection that started in a [`Room`].
#[derive(Clone, Copy)]
pub(crate) enum Edited {
    Unchanged,
    InRoom {
        len: usize,
    },
    /// It is in the [`Stored`] now.
    Outgrown,
}

impl<C> Stored<C> {
    pub fn edit<'a>(&'a mut self, limits: &'a PackingLimits) -> Editor<'a, C> {
        Editor { room: None, stored: self, limits, has_changed: false }
    }

    /// Has `edit` change the collection in `room`. This one is packed, and takes that collection
    /// in if it outgrows the room.
    #[inline]
    pub(crate) fn edit_in<T>(
        &mut self,
        room: Room<'_>,
        limits: &PackingLimits,
        edit: impl FnOnce(&mut Editor<'_, C>) -> T,
    ) -> (T, Edited) {
        let mut editor = Editor { room: Some(room), stored: self, limits, has_changed: false };
        let result = edit(&mut editor);
        let edited = match editor.room {
            None => Edited::Outgrown,
            Some(room) if editor.has_changed => Edited::InRoom { len: room.len },
            Some(_) => Edited::Unchanged,
        };
        (result, edited)
    }
}

impl<'a, C> Editor<'a, C> {
    #[inline]
    pub fn view(&self) -> View<'_, C> {
        match &self.room {
            Some(room) => View(Form::Packed(&room.bytes[..room.len])),
            None => self.stored.view(),
        }
    }

    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// For a change that is about to be made.
    #[inline]
    pub(super) fn form(&mut self) -> Form<Draft<'_, 'a>, &mut C> {
        self.has_changed = true;
        self.untouched_form()
    }

    /// For a caller that sets `has_changed` itself, if it comes to a change.
    #[inline]
    pub(super) fn untouched_form(&mut self) -> Form<Draft<'_, 'a>, &mut C> {
        match &mut self.stored.0 {
            Form::Packed(heap) => Form::Packed(Draft { room: &mut self.room, heap }),
            Form::Large(large) => Form::Large(large),
        }
    }

    pub(super) fn enlarge(&mut self, large: C) {
        (self.room, self.stored.0) = (None, Form::Large(Box::new(large)));
    }
}
