//! DEBUG DIGEST: one hash of all keys, whatever their order. It equals Redis 7.0's for the same
//! data. Later versions hash a score in its shortest spelling, which for some scores is another.

use std::collections::BTreeMap;
use std::fmt;

use sha1_smol::Sha1;
use slotwise_protocol::double;

use crate::{DbIndex, Entry, Kind, Shard, Value, stream};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest([u8; 20]);

pub fn digest<'a>(shards: impl Iterator<Item = &'a Shard>) -> Digest {
    let mut by_database = BTreeMap::<DbIndex, Digest>::new();
    for (db, database) in shards.flat_map(Shard::databases).filter(|(_, it)| it.len() > 0) {
        let of_database = by_database.entry(db).or_default();
        database.entries().for_each(|entry| of_database.add(&Digest::of(entry).0));
    }
    let mut all = Digest::default();
    for (db, of_database) in by_database {
        all.append(&db.0.to_be_bytes());
        all.xor(of_database.0);
    }
    all
}

/// Redis's number for a kind. It gives 5 to the values of modules.
fn type_number(kind: Kind) -> u32 {
    match kind {
        Kind::String => 0,
        Kind::List => 1,
        Kind::Set => 2,
        Kind::SortedSet => 3,
        Kind::Hash => 4,
        Kind::Stream => 6,
    }
}

impl Digest {
    fn of(entry: Entry<'_>) -> Self {
        let mut digest = Self::default();
        digest.append(entry.key);
        digest.append(&type_number(entry.value.kind()).to_be_bytes());
        match entry.value {
            Value::String(string) => digest.append(string),
            Value::List(list) => list.iter().for_each(|element| digest.append(&element)),
            Value::Set(set) => set.iter().for_each(|member| digest.add(&member)),
            Value::Hash(hash) => {
                hash.iter().for_each(|(field, value)| digest.add_pair(&field, &value))
            }
            Value::SortedSet(set) => {
                set.iter().for_each(|(member, score)| {
                    digest.add_pair(&member, &double::seventeen_digits(score))
                });
            }
            Value::Stream(stream) => {
                stream.stored().entries.iter().for_each(|entry| digest.append_stream_entry(entry));
            }
        }
        if entry.expiry.is_some() {
            digest.add(b"!!expire!!");
        }
        digest
    }

    fn append_stream_entry(&mut self, entry: stream::Entry<'_>) {
        self.append(format!("{}.{}", entry.id.ms, entry.id.seq).as_bytes());
        entry.fields().flat_map(<[_; 2]>::from).for_each(|element| self.append(&element));
    }

    fn add_pair(&mut self, first: &[u8], second: &[u8]) {
        let mut pair = Self::default();
        pair.append(first);
        pair.append(second);
        self.add(&pair.0);
    }

    /// The order of these calls does not matter.
    fn add(&mut self, bytes: &[u8]) {
        self.xor(Sha1::from(bytes).digest().bytes());
    }

    /// The order of these calls matters.
    fn append(&mut self, bytes: &[u8]) {
        self.add(bytes);
        self.0 = Sha1::from(self.0).digest().bytes();
    }

    fn xor(&mut self, other: [u8; 20]) {
        self.0.iter_mut().zip(other).for_each(|(ours, theirs)| *ours ^= theirs);
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
