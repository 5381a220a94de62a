//! Streams. Each line is a part, which the decoder takes whole.
//!
//! ```text
//! stream     count
//!              ( base  listpack )…
//!            length  last ID  [ first ID  max deleted ID  entries added ]²  count
//!              ( name  last delivered ID  [ entries read ]²  count
//!                  ( raw ID  delivered  deliveries )…
//!                count
//!                  ( name  seen  [ active ]³  count
//!                      raw ID… )… )…
//! ```
//!
//! A mark gives the [`Edition`] that brought a field. We write the second, as Redis 7.0 reads no
//! later one. So a consumer that is loaded was last active when it was last seen.

mod builder;
mod node;
mod part;

pub use self::builder::StreamBuilder;
pub use self::node::{stream_entry_bytes, stream_node_bytes};
pub use self::part::StreamPart;
use super::Compression;
use super::string::{write_length, write_string};
use super::value::{Place, write_each};
use crate::Stream;
use crate::stream::{Group, Id};

/// What stands for a count or a time that is not known.
const UNKNOWN: i64 = -1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edition {
    First,
    /// Redis 7.0's.
    Second,
    /// Redis 7.2's, and Valkey's.
    Third,
}

/// Like [`write_parts`](super::value::write_parts). What follows the nodes goes with the last.
pub fn write_stream_from(
    out: &mut Vec<u8>,
    stream: &Stream,
    from: Place,
    until: usize,
    compression: Compression,
) -> Option<Place> {
    let mut listpack = Vec::new();
    let nodes = stream.entries.nodes_from(from.0.into()).map(|it| (Place(it.base.into()), it));
    let rest = write_each(out, until, nodes, |out, node| {
        write_string(out, &raw(node.base), Compression::None);
        node::write(&mut listpack, node);
        write_string(out, &listpack, compression);
    });
    if rest.is_none() {
        write_trailer(out, stream, compression);
    }
    rest
}

fn write_trailer(out: &mut Vec<u8>, stream: &Stream, compression: Compression) {
    let entries = &stream.entries;
    write_length(out, entries.len() as u64);
    write_id(out, entries.counters.last_id);
    write_id(out, entries.first_id());
    write_id(out, entries.counters.max_deleted);
    write_length(out, entries.counters.added);
    write_length(out, stream.group_count() as u64);
    stream.groups().for_each(|group| write_group(out, group, compression));
}

fn write_group(out: &mut Vec<u8>, group: &Group, compression: Compression) {
    write_string(out, group.name(), compression);
    write_id(out, group.last_delivered);
    write_length(out, group.entries_read.unwrap_or(UNKNOWN).cast_unsigned());
    write_length(out, group.pending_count() as u64);
    for pending in group.pending_in(Id::ALL) {
        out.extend(raw(pending.id));
        out.extend(pending.delivered.0.to_le_bytes());
        write_length(out, pending.deliveries);
    }
    write_length(out, group.consumer_count() as u64);
    for consumer in group.consumers() {
        write_string(out, consumer.name(), compression);
        out.extend(consumer.seen.0.to_le_bytes());
        write_length(out, consumer.pending_count() as u64);
        consumer.pending_in(Id::ALL).for_each(|id| out.extend(raw(id)));
    }
}

fn write_id(out: &mut Vec<u8>, id: Id) {
    write_length(out, id.ms);
    write_length(out, id.seq);
}

fn raw(id: Id) -> [u8; 16] {
    u128::from(id).to_be_bytes()
}

fn from_raw(bytes: [u8; 16]) -> Id {
    u128::from_be_bytes(bytes).into()
}
