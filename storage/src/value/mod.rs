//! The types of value.
//!
//! A collection starts packed, as bytes that lie in its entry's cell. Past its [`PackingLimits`] it
//! becomes a structure of its own, which grows in bounded steps. A [`View`] reads either form and
//! an [`Editor`] changes either, so no command knows which it has. An empty collection and a
//! missing key are the same thing, except for a [`Stream`].

mod buffer;
mod dict;
mod editor;
mod element;
mod hash;
mod list;
mod packed;
mod set;
mod sorted_set;
pub mod stream;
#[cfg(test)]
mod tests;

use std::fmt;

use slotwise_protocol::number::parse_i64;

use self::buffer::fitted_copy;
pub(crate) use self::buffer::{Room, allocated};
pub(crate) use self::editor::Edited;
pub use self::editor::Editor;
pub use self::element::Element;
pub use self::hash::Hash;
pub use self::list::{End, List};
pub(crate) use self::packed::{Presence, Token};
pub use self::set::Set;
pub use self::sorted_set::SortedSet;
pub use self::stream::Stream;

/// Frees a bounded amount of memory for each item taken.
pub(crate) type Debris = Box<dyn Iterator<Item = ()> + Send>;
/// A client that discards data faster than this many piles are freed must do the freeing itself.
pub(crate) const MAX_DEBRIS_PILES: usize = 16;

/// The longest string that Redis keeps in one allocation with its header, and calls `embstr`.
const MAX_EMBEDDED_BYTES: usize = 44;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

/// The key holds another kind of value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    String(&'a [u8]),
    List(View<'a, List>),
    Set(View<'a, Set>),
    SortedSet(View<'a, SortedSet>),
    Hash(View<'a, Hash>),
    Stream(View<'a, Stream>),
}

#[derive(Clone)]
pub enum OwnedValue {
    String(Vec<u8>),
    List(Stored<List>),
    Set(Stored<Set>),
    SortedSet(Stored<SortedSet>),
    Hash(Stored<Hash>),
    Stream(Stored<Stream>),
}

/// A collection, to read. `C` is its large form.
pub struct View<'a, C>(Form<&'a [u8], &'a C>);

/// A collection that no keyspace holds at the moment.
#[derive(Clone)]
pub struct Stored<C>(Form<Vec<u8>, Box<C>>);

/// No bytes at all are an empty collection of any kind.
#[derive(Clone, Copy)]
enum Form<P, L> {
    Packed(P),
    Large(L),
}

/// Up to where each kind of collection stays packed. The defaults are Redis's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PackingLimits {
    pub hash: Limit,
    pub set: Limit,
    /// Of a set that holds only integers.
    pub integers: usize,
    pub sorted_set: Limit,
    /// Of a packed list, and of each node of a large one. Its `bytes` are those of all elements.
    pub list: Limit,
    /// Of each node of a stream. Zero is no limit.
    pub stream: Limit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub entries: usize,
    pub bytes: usize,
}

/// The large form of a collection, which also stands for its kind.
pub trait Collection: Clone + Send + Sized + 'static {
    const KIND: Kind;

    fn view_of(value: Value<'_>) -> Result<View<'_, Self>, WrongType>;
    fn stored_in(value: &mut OwnedValue) -> Result<&mut Stored<Self>, WrongType>;
    fn value_of(stored: Stored<Self>) -> OwnedValue;
}

/// What the store must know of a large collection.
trait Weighed {
    fn heap_bytes(&self) -> usize;
    fn into_debris(self) -> Debris;
}

macro_rules! collections {
    ($($kind:ident),*) => {
        $(impl Collection for $kind {
            const KIND: Kind = Kind::$kind;

            fn view_of(value: Value<'_>) -> Result<View<'_, Self>, WrongType> {
                if let Value::$kind(view) = value { Ok(view) } else { Err(WrongType) }
            }

            fn stored_in(value: &mut OwnedValue) -> Result<&mut Stored<Self>, WrongType> {
                if let OwnedValue::$kind(stored) = value { Ok(stored) } else { Err(WrongType) }
            }

            fn value_of(stored: Stored<Self>) -> OwnedValue {
                OwnedValue::$kind(stored)
            }
        })*

        impl<'a> Value<'a> {
            #[inline]
            pub fn kind(self) -> Kind {
                match self {
                    Self::String(_) => Kind::String,
                    $(Self::$kind(_) => Kind::$kind,)*
                }
            }

            #[inline]
            pub fn is_empty_collection(self) -> bool {
                match self {
                    Self::String(_) => false,
                    $(Self::$kind(view) => view.is_empty(),)*
                }
            }

            pub fn into_owned(self) -> OwnedValue {
                match self {
                    Self::String(bytes) => OwnedValue::String(fitted_copy(bytes)),
                    $(Self::$kind(view) => OwnedValue::$kind(view.into_stored()),)*
                }
            }

            /// The bytes of a string or of a packed collection.
            #[inline]
            pub(crate) fn flat(self) -> Option<&'a [u8]> {
                match self {
                    Self::String(bytes) $(| Self::$kind(View(Form::Packed(bytes))))* => Some(bytes),
                    _ => None,
                }
            }

            #[inline]
            pub(crate) fn from_flat(kind: Kind, bytes: &'a [u8]) -> Self {
                match kind {
                    Kind::String => Self::String(bytes),
                    $(Kind::$kind => Self::$kind(View(Form::Packed(bytes))),)*
                }
            }
        }

        impl OwnedValue {
            #[inline]
            pub fn view(&self) -> Value<'_> {
                match self {
                    Self::String(bytes) => Value::String(bytes),
                    $(Self::$kind(stored) => Value::$kind(stored.view()),)*
                }
            }

            /// The bytes of a string or of a packed collection.
            #[inline]
            pub(crate) fn into_flat(self) -> Option<Vec<u8>> {
                match self {
                    Self::String(bytes) $(| Self::$kind(Stored(Form::Packed(bytes))))* => Some(bytes),
                    _ => None,
                }
            }

            /// For after an edit, which may have left a packed collection far below its capacity.
            #[inline]
            pub(crate) fn release_spare_bytes(&mut self) {
                if let $(Self::$kind(Stored(Form::Packed(bytes))))|* = self
                    && allocated(2 * bytes.len()) < bytes.capacity()
                {
                    *bytes = fitted_copy(bytes);
                }
            }

            #[inline]
            pub(crate) fn heap_bytes(&self) -> usize {
                match self {
                    Self::String(bytes) $(| Self::$kind(Stored(Form::Packed(bytes))))* => allocated(bytes.capacity()),
                    $(Self::$kind(Stored(Form::Large(large))) => size_of::<$kind>() + large.heap_bytes(),)*
                }
            }

            /// `None` if it was one allocation, which is freed by now.
            pub(crate) fn into_debris(self) -> Option<Debris> {
                match self {
                    $(Self::$kind(Stored(Form::Large(large))) => Some(large.into_debris()),)*
                    _ => None,
                }
            }
        }
    };
}

collections!(List, Set, SortedSet, Hash, Stream);

impl Kind {
    pub(crate) const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Set, Self::SortedSet, Self::Hash, Self::Stream];

    /// As TYPE spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }
}

impl<'a> Value<'a> {
    #[inline]
    pub fn string(self) -> Result<&'a [u8], WrongType> {
        if let Self::String(bytes) = self { Ok(bytes) } else { Err(WrongType) }
    }

    /// As OBJECT ENCODING spells it: the name of Redis 7.2's counterpart of the value's form.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::String(bytes) if parse_i64(bytes).is_some() => "int",
            Self::String(bytes) if bytes.len() <= MAX_EMBEDDED_BYTES => "embstr",
            Self::String(_) => "raw",
            Self::Set(set) if set.is_packed_integers() => "intset",
            Self::List(View(Form::Large(_))) => "quicklist",
            Self::Set(View(Form::Large(_))) | Self::Hash(View(Form::Large(_))) => "hashtable",
            Self::SortedSet(View(Form::Large(_))) => "skiplist",
            Self::List(_) | Self::Set(_) | Self::SortedSet(_) | Self::Hash(_) => "listpack",
            Self::Stream(_) => "stream",
        }
    }
}

impl<C: Collection> From<Stored<C>> for OwnedValue {
    fn from(stored: Stored<C>) -> Self {
        C::value_of(stored)
    }
}

impl<C> View<'_, C> {
    pub const EMPTY: Self = Self(Form::Packed(&[]));

    fn into_stored(self) -> Stored<C>
    where
        C: Clone,
    {
        Stored(match self.0 {
            Form::Packed(bytes) => Form::Packed(fitted_copy(bytes)),
            Form::Large(large) => Form::Large(Box::new(large.clone())),
        })
    }
}

impl<C> Clone for View<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for View<'_, C> {}

impl<C> fmt::Debug for View<'_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self.0, Form::Packed(_)) { "packed" } else { "large" })
    }
}

impl<C> Default for Stored<C> {
    fn default() -> Self {
        Self(Form::Packed(Vec::new()))
    }
}

impl<C> Stored<C> {
    #[inline]
    pub fn view(&self) -> View<'_, C> {
        View(match &self.0 {
            Form::Packed(bytes) => Form::Packed(bytes),
            Form::Large(large) => Form::Large(large),
        })
    }

    pub(crate) fn packed(bytes: Vec<u8>) -> Self {
        Self(Form::Packed(bytes))
    }
}

impl Default for PackingLimits {
    fn default() -> Self {
        let small = Limit { entries: 128, bytes: 64 };
        let list = Limit { entries: usize::MAX, bytes: 8192 };
        let hash = Limit { entries: 512, ..small };
        let stream = Limit { entries: 100, bytes: 4096 };
        Self { hash, set: small, integers: 512, sorted_set: small, list, stream }
    }
}

impl Limit {
    /// Whether a packed collection may have `entries` entries, one of them with these parts.
    fn admits(self, entries: usize, parts: &[&[u8]]) -> bool {
        entries <= self.entries.min(packed::MAX_ELEMENTS / 2)
            && parts.iter().all(|part| part.len() <= self.bytes)
    }
}
