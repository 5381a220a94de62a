//! The contents of a file as a value, to write, to read and to compare.

use slotwise_protocol::UnixMillis;
use slotwise_storage::rdb::{
    self, Checksum, Compression, DecodeError, DecodedEntry, Decoder, Event, Holdings, Metadata,
    ReplicationPosition,
};
use slotwise_storage::{DbIndex, Entry, OwnedValue};

use crate::contents::Contents;

#[derive(Debug, Default, PartialEq)]
pub struct Snapshot {
    pub position: Option<ReplicationPosition>,
    pub items: Vec<Item>,
}

#[derive(Debug, PartialEq)]
pub struct Item {
    pub db: DbIndex,
    pub key: Vec<u8>,
    pub value: Contents,
    pub expiry: Option<UnixMillis>,
}

impl Item {
    pub fn new(db: u32, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        Self::of(db, key, Contents::String(value.as_ref().into()))
    }

    pub fn of(db: u32, key: impl AsRef<[u8]>, value: Contents) -> Self {
        Self { db: DbIndex(db), key: key.as_ref().into(), value, expiry: None }
    }

    pub fn until(self, millis: i64) -> Self {
        Self { expiry: Some(UnixMillis(millis)), ..self }
    }

    pub fn entry<'a>(&'a self, built: &'a OwnedValue) -> Entry<'a> {
        Entry { key: &self.key, value: built.view(), expiry: self.expiry }
    }
}

impl Snapshot {
    /// Writes two entries to a chunk, so that databases are selected over and over.
    pub fn encode(&self, compression: Compression) -> Vec<u8> {
        let mut file = Vec::new();
        let created = UnixMillis(1_700_000_000_000);
        let metadata = Metadata { created, replication: self.position };
        rdb::header_for(&mut file, &metadata, Holdings::default());
        for chunk in self.items.chunk_by(|a, b| a.db == b.db).flat_map(|run| run.chunks(2)) {
            rdb::select(&mut file, chunk[0].db);
            chunk.iter().for_each(|item| {
                rdb::entry(&mut file, item.entry(&item.value.build()), compression)
            });
        }
        let checksum = Checksum::of(&file);
        rdb::end(&mut file, Some(checksum));
        file
    }

    pub fn decode(file: &[u8]) -> Result<Self, DecodeError> {
        let (snapshot, rest) = Self::decode_in_pieces(file, || file.len())?;
        assert_eq!(rest, b"");
        Ok(snapshot)
    }

    /// Also returns the bytes that follow the file.
    pub fn decode_in_pieces(
        input: &[u8],
        mut piece_len: impl FnMut() -> usize,
    ) -> Result<(Self, &[u8]), DecodeError> {
        let (mut decoder, mut snapshot) = (Decoder::default(), Self::default());
        let (mut consumed, mut arrived) = (0, 0);
        loop {
            let step = decoder.decode(&input[consumed..arrived])?;
            consumed += step.consumed;
            match step.event {
                Some(Event::Replication(position)) => snapshot.position = Some(position),
                Some(Event::Entry(db, DecodedEntry { key, value, expiry })) => {
                    let value = Contents::of(value.view());
                    snapshot.items.push(Item { db, key: key.into(), value, expiry });
                }
                Some(Event::End) => return Ok((snapshot, &input[consumed..])),
                None if arrived == input.len() => return Err(decoder.truncated()),
                None => arrived = input.len().min(arrived + piece_len()),
            }
        }
    }
}
