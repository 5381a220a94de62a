//! Writes a value, whole or in steps. All but a stream are in the plain layouts of version 9.

use super::Compression;
use super::stream::write_stream_from;
use super::string::{write_length, write_string};
use crate::Value;

/// A part of a collection, for as long as that does not change: an index, or a stream's ID.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place(pub(super) u128);

#[inline]
pub fn write_value(out: &mut Vec<u8>, value: Value<'_>, compression: Compression) {
    if let Value::String(string) = value {
        return write_string(out, string, compression);
    }
    write_count(out, value);
    write_parts(out, value, Place::default(), usize::MAX, compression);
}

/// What comes before the first part.
pub fn write_count(out: &mut Vec<u8>, value: Value<'_>) {
    let count = match value {
        Value::String(_) => return,
        Value::List(list) => list.len(),
        Value::Set(set) => set.len(),
        Value::Hash(hash) => hash.len(),
        Value::SortedSet(set) => set.len(),
        Value::Stream(stream) => stream.stored().entries.node_count(),
    };
    write_length(out, count as u64);
}

/// Writes parts until `out` has `until` bytes. Returns where to go on, if anywhere.
pub fn write_parts(
    out: &mut Vec<u8>,
    value: Value<'_>,
    from: Place,
    until: usize,
    compression: Compression,
) -> Option<Place> {
    let (first, places) = (from.0 as usize, (from.0..).map(Place));
    let write = |out: &mut Vec<u8>, string: &[u8]| write_string(out, string, compression);
    match value {
        Value::String(string) => write_each(out, until, places.zip([string]), write),
        Value::List(list) => {
            write_each(out, until, places.zip(list.nodes_from(first)), |out, it| {
                it.for_each(|element| write(out, &element));
            })
        }
        Value::Set(set) => {
            write_each(out, until, places.zip(set.iter_from(first)), |out, it| write(out, &it))
        }
        Value::Hash(hash) => {
            write_each(out, until, places.zip(hash.iter_from(first)), |out, it| {
                write(out, &it.0);
                write(out, &it.1);
            })
        }
        Value::SortedSet(set) => {
            // Redis loads a skip list fastest from the highest score down.
            let members = set.range(0..set.len() - first).rev();
            write_each(out, until, places.zip(members), |out, (member, score)| {
                write(out, &member);
                out.extend(score.to_le_bytes());
            })
        }
        Value::Stream(stream) => write_stream_from(out, stream.stored(), from, until, compression),
    }
}

/// Returns the place of the first part that it does not write.
pub(super) fn write_each<T>(
    out: &mut Vec<u8>,
    until: usize,
    parts: impl Iterator<Item = (Place, T)>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) -> Option<Place> {
    for (place, part) in parts {
        if out.len() >= until {
            return Some(place);
        }
        write(out, part);
    }
    None
}
