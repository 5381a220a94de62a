//! A value as plain data, to build and to compare.

use std::collections::{BTreeMap, BTreeSet};

use slotwise_storage::{
    Collection, Editor, End, Hash, List, OwnedValue, PackingLimits, Set, SortedSet, Stored, Value,
};

use crate::streams::StreamContents;

#[derive(Clone, Debug, PartialEq)]
pub enum Contents {
    String(Vec<u8>),
    List(Vec<Vec<u8>>),
    Set(BTreeSet<Vec<u8>>),
    Hash(BTreeMap<Vec<u8>, Vec<u8>>),
    /// Scores are compared as bits, so that the two zeros differ.
    SortedSet(BTreeMap<Vec<u8>, u64>),
    Stream(StreamContents),
}

impl Contents {
    pub fn list(elements: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        Self::List(elements.into_iter().map(owned).collect())
    }

    pub fn set(members: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        Self::Set(members.into_iter().map(owned).collect())
    }

    pub fn hash(pairs: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>) -> Self {
        Self::Hash(pairs.into_iter().map(|(field, value)| (owned(field), owned(value))).collect())
    }

    pub fn sorted_set(pairs: impl IntoIterator<Item = (impl AsRef<[u8]>, f64)>) -> Self {
        Self::SortedSet(pairs.into_iter().map(|(it, score)| (owned(it), score.to_bits())).collect())
    }

    pub fn of(value: Value<'_>) -> Self {
        match value {
            Value::String(string) => Self::String(string.into()),
            Value::List(list) => Self::list(list.iter()),
            Value::Set(set) => Self::set(set.iter()),
            Value::Hash(hash) => Self::hash(hash.iter()),
            Value::SortedSet(set) => Self::sorted_set(set.iter()),
            Value::Stream(stream) => Self::Stream(StreamContents::of(stream.get().unwrap())),
        }
    }

    pub fn build(&self) -> OwnedValue {
        match self {
            Self::String(string) => OwnedValue::String(string.clone()),
            Self::List(all) => fill::<List, _>(all, |list, it| list.push(End::Tail, it)),
            Self::Set(all) => fill::<Set, _>(all, |set, it| _ = set.insert(it)),
            Self::Hash(all) => fill::<Hash, _>(all, |hash, it| _ = hash.insert(it.0, it.1)),
            Self::SortedSet(all) => {
                fill::<SortedSet, _>(all, |set, it| _ = set.insert(it.0, f64::from_bits(*it.1)))
            }
            Self::Stream(stream) => stream.build().into(),
        }
    }
}

/// Whether a value is a collection in its large form, which only `Debug` tells.
pub fn is_large(value: Value<'_>) -> bool {
    format!("{value:?}").ends_with("(large)")
}

fn owned(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    bytes.as_ref().into()
}

fn fill<C: Collection, I: IntoIterator>(
    items: I,
    add: impl Fn(&mut Editor<'_, C>, I::Item),
) -> OwnedValue {
    let (mut stored, limits) = (Stored::default(), PackingLimits::default());
    items.into_iter().for_each(|item| add(&mut stored.edit(&limits), item));
    stored.into()
}
