//! Streams: entries in the order of their IDs, and the groups that read them.
//!
//! A stream is never packed into a cell, and unlike other collections it outlives its last entry.
//! So the packed form stands for a missing key and nothing else.

mod entries;
mod group;
mod id;
mod node;
#[cfg(test)]
mod tests;
mod tree;
mod wire;

pub use self::entries::{Counters, Entries, Keep};
pub use self::group::{Consumer, Group, Pending};
pub use self::id::{Id, SpelledId};
pub use self::node::Entry;
pub(crate) use self::node::Node;
use self::tree::Tree;
use super::{Debris, Form, OwnedValue, Stored, View, Weighed};

#[derive(Clone, Default)]
pub struct Stream {
    pub entries: Entries,
    groups: Tree<Group>,
}

/// What an edit did to a stream. Each has the consequences of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Nothing that replicas are told of.
    Nothing,
    /// It is logged, and a snapshot falls due sooner.
    Bookkeeping,
    /// A group is gone or reads from elsewhere, so clients that wait for the key look again.
    Readers,
    /// Watches break.
    Entries,
}

/// What an edit does about a key that is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfMissing {
    Skip,
    /// Edits a new stream, and stores it unless that fails.
    Create,
}

impl Stream {
    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.groups.get(name)
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// In the order of their names.
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter()
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn add_group(&mut self, group: Group) -> bool {
        self.groups.insert(group)
    }

    /// Returns whether there was one.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        self.groups.remove(name).is_some()
    }

    /// `None` if there is no such group.
    pub fn edit_group<T>(
        &mut self,
        name: &[u8],
        edit: impl FnOnce(&mut Group, &Entries) -> T,
    ) -> Option<T> {
        self.groups.update(name, |group| edit(group, &self.entries))
    }
}

impl<'a> View<'a, Stream> {
    /// `None` for a missing key.
    pub fn get(self) -> Option<&'a Stream> {
        if let Form::Large(stream) = self.0 { Some(stream) } else { None }
    }

    /// Whether there is no stream at all, as opposed to one without entries.
    pub(super) fn is_empty(self) -> bool {
        self.get().is_none()
    }

    /// For the value of a key that exists.
    pub(crate) fn stored(self) -> &'a Stream {
        self.get().expect("no key holds a packed stream")
    }
}

impl Stored<Stream> {
    /// For the value of a key that exists.
    pub(crate) fn stored_mut(&mut self) -> &mut Stream {
        let Form::Large(stream) = &mut self.0 else { panic!("no key holds a packed stream") };
        stream
    }
}

impl From<Stream> for OwnedValue {
    fn from(stream: Stream) -> Self {
        Self::Stream(Stored(Form::Large(Box::new(stream))))
    }
}

impl Weighed for Stream {
    fn heap_bytes(&self) -> usize {
        self.entries.heap_bytes() + self.groups.heap_bytes()
    }

    fn into_debris(self) -> Debris {
        let groups = self.groups.into_leaves().flatten().flat_map(Group::into_debris);
        Box::new(self.entries.into_debris().chain(groups))
    }
}
