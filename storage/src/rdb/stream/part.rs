//! The pieces in which a stream is read. Nothing here expands a string or remembers anything.

use slotwise_protocol::UnixMillis;

use super::{Edition, UNKNOWN, from_raw};
use crate::rdb::part::element;
use crate::rdb::reader::{Reader, Stop};
use crate::rdb::string::Encoded;
use crate::stream::{Counters, Id};

#[derive(Clone, Copy)]
pub enum StreamPart<'a> {
    Node {
        base: Encoded<'a>,
        listpack: Encoded<'a>,
    },
    Totals {
        len: u64,
        counters: Counters,
        groups: u64,
    },
    Group {
        name: Encoded<'a>,
        last_delivered: Id,
        entries_read: Option<i64>,
        pending: u64,
    },
    Pending {
        id: Id,
        delivered: UnixMillis,
        deliveries: u64,
    },
    ConsumerCount(u64),
    Consumer {
        name: Encoded<'a>,
        seen: UnixMillis,
        active: Option<UnixMillis>,
        owned: u64,
    },
    /// A pending entry of the group that the latest consumer has.
    Owned(Id),
}

/// Which part comes next.
#[derive(Clone, Copy)]
pub enum Expected {
    Node,
    Totals,
    Group,
    Pending,
    ConsumerCount,
    Consumer,
    Owned,
}

impl Expected {
    pub fn read<'a>(
        self,
        reader: &mut Reader<'a>,
        edition: Edition,
    ) -> Result<StreamPart<'a>, Stop> {
        Ok(match self {
            Self::Node => StreamPart::Node { base: reader.string()?, listpack: element(reader)? },
            Self::Totals => {
                let (len, last_id) = (reader.length()?, id(reader)?);
                let mut counters = Counters { last_id, max_deleted: Id::ZERO, added: len };
                if edition >= Edition::Second {
                    // The first ID, which the entries tell us.
                    id(reader)?;
                    (counters.max_deleted, counters.added) = (id(reader)?, reader.length()?);
                }
                StreamPart::Totals { len, counters, groups: reader.length()? }
            }
            Self::Group => StreamPart::Group {
                name: reader.string()?,
                last_delivered: id(reader)?,
                entries_read: match edition {
                    Edition::First => None,
                    _ => Some(reader.length()?.cast_signed()).filter(|&read| read != UNKNOWN),
                },
                pending: reader.length()?,
            },
            Self::Pending => StreamPart::Pending {
                id: from_raw(reader.array()?),
                delivered: time(reader)?,
                deliveries: reader.length()?,
            },
            Self::ConsumerCount => StreamPart::ConsumerCount(reader.length()?),
            Self::Consumer => {
                let (name, seen) = (reader.string()?, time(reader)?);
                let active = if edition >= Edition::Third { time(reader)? } else { seen };
                let active = Some(active).filter(|active| active.0 != UNKNOWN);
                StreamPart::Consumer { name, seen, active, owned: reader.length()? }
            }
            Self::Owned => StreamPart::Owned(from_raw(reader.array()?)),
        })
    }
}

fn id(reader: &mut Reader<'_>) -> Result<Id, Stop> {
    Ok(Id { ms: reader.length()?, seq: reader.length()? })
}

fn time(reader: &mut Reader<'_>) -> Result<UnixMillis, Stop> {
    Ok(UnixMillis(i64::from_le_bytes(reader.array()?)))
}
