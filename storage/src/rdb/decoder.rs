//! Reads a file as its bytes arrive.

use slotwise_protocol::UnixMillis;

use super::builder::Builder;
use super::checksum::BatchedChecksum;
use super::format::{Version, opcode};
use super::metadata::PositionFields;
use super::reader::{Reader, Stop};
use super::record::Record;
use super::string::Encoded;
use super::{
    Cause, DecodeError, Decoded, DecodedEntry, ReplicationPosition, ShownKey, Unsupported,
};
use crate::{DbIndex, OwnedValue, PackingLimits};

#[derive(Debug)]
pub enum Event<'a> {
    /// Only some files have one.
    Replication(ReplicationPosition),
    /// As it was saved: it may have expired, and its database may be one that we do not have.
    Entry(DbIndex, DecodedEntry<'a>),
    /// The file is whole and its checksum holds. Until then, no earlier event can be trusted.
    End,
}

#[derive(Debug)]
pub struct Step<'a> {
    /// How many bytes to drop from the front of the input, with or without an event.
    pub consumed: usize,
    /// `None` asks for more input.
    pub event: Option<Event<'a>>,
}

/// Consumes whole records only: the caller keeps the rest and offers it again with what follows.
/// Finding that a record is still incomplete takes constant time, however large it is. Each part of a
/// collection is a record, so the caller never keeps more than one element or container. An empty
/// collection is passed over.
///
/// ```
/// use slotwise_storage::PackingLimits;
/// use slotwise_storage::rdb::{Decoder, Event};
///
/// let mut input = &b"REDIS0003\x00\x03key\x05value\xffmore"[..];
/// let mut decoder = Decoder::new(PackingLimits::default());
/// loop {
///     let step = decoder.decode(input)?;
///     input = &input[step.consumed..];
///     match step.event {
///         Some(Event::Entry(_, entry)) => assert_eq!(entry.key, b"key"),
///         Some(Event::Replication(_)) => {}
///         Some(Event::End) => break,
///         None => return Err(decoder.truncated()),
///     }
/// }
/// assert_eq!(input, b"more");
/// # Ok(())
/// ```
#[derive(Default)]
pub struct Decoder {
    limits: PackingLimits,
    stage: Stage,
    /// Where the next record starts. The checksum covers all that is before it.
    offset: u64,
    checksum: BatchedChecksum,
    position: PositionFields,
    db: DbIndex,
    next_expiry: Option<UnixMillis>,
    /// The collection that is being read. Its key is in `key_scratch`.
    unfinished: Option<Builder>,
    /// `None` refuses them, so that none is dropped by a caller that has no place for it.
    libraries: Option<Vec<Vec<u8>>>,
    key_scratch: Vec<u8>,
    value_scratch: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default)]
enum Stage {
    #[default]
    Preamble,
    Records(Version),
    Ended,
}

impl Decoder {
    pub fn new(limits: PackingLimits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Keeps function libraries for [`take_libraries`](Self::take_libraries). Otherwise a file
    /// that has one is refused.
    pub fn collecting_libraries(self) -> Self {
        Self { libraries: Some(Vec::new()), ..self }
    }

    /// The sources read since the last call. They can be trusted after [`Event::End`].
    pub fn take_libraries(&mut self) -> Vec<Vec<u8>> {
        self.libraries.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Reads up to the next event. Bytes after the end of the file are never consumed.
    /// An error is final: the decoder is of no use after it.
    #[inline]
    pub fn decode<'a>(&'a mut self, input: &'a [u8]) -> Result<Step<'a>, DecodeError> {
        let mut consumed = 0;
        let event = loop {
            if let Some(value) = self.finished_collection() {
                let (value, expiry) = (Decoded::Owned(value), self.next_expiry.take());
                let entry = DecodedEntry { key: &self.key_scratch, value, expiry };
                break Some(Event::Entry(self.db, entry));
            }
            let offset = self.offset;
            let here = |cause| DecodeError { cause, offset };
            let mut reader = Reader { rest: &input[consumed..] };
            let read = match (self.stage, &self.unfinished) {
                (_, Some(builder)) => builder.read_part(&mut reader).map(Record::Part),
                (Stage::Preamble, _) => Record::read_preamble(&mut reader),
                (Stage::Records(version), _) => Record::read(&mut reader, version),
                (Stage::Ended, _) => break Some(Event::End),
            };
            let record = match read {
                Ok(record) => record,
                Err(Stop::Incomplete) => break None,
                Err(Stop::Refused(cause)) => return Err(here(cause)),
            };
            let bytes = &input[consumed..input.len() - reader.rest.len()];
            consumed += bytes.len();
            self.offset += bytes.len() as u64;
            self.checksum.update(match record {
                Record::End { .. } => &[opcode::END],
                _ => bytes,
            });
            match record {
                Record::Preamble(version) => self.stage = Stage::Records(version),
                Record::Select(db) => self.db = db,
                Record::Expiry(expiry) => self.next_expiry = Some(expiry),
                Record::Hint => {}
                Record::Library(source) => self.library(source).map_err(here)?,
                Record::Aux { name, value } => {
                    if let Some(position) = self.aux_field(name, value).map_err(here)? {
                        break Some(Event::Replication(position));
                    }
                }
                Record::String { key, value } => break Some(self.entry(key, value).map_err(here)?),
                Record::Collection { key, kind, layout, parts } => {
                    self.keep_key(key).map_err(here)?;
                    self.unfinished = Some(Builder::new(kind, layout, parts, self.limits));
                }
                Record::Stream { key, edition, nodes } => {
                    self.keep_key(key).map_err(here)?;
                    self.unfinished = Some(Builder::for_stream(edition, nodes));
                }
                Record::Part(part) => {
                    self.unfinished.as_mut().expect("it read the part").add(part).map_err(here)?;
                }
                Record::Unsupported { key, kind } => return Err(here(self.refusal(key, kind))),
                Record::End { checksum } => self.end(checksum).map_err(here)?,
            }
        };
        Ok(Step { consumed, event })
    }

    /// The error to report if the input runs out before [`Event::End`].
    pub fn truncated(&self) -> DecodeError {
        DecodeError { cause: Cause::Truncated, offset: self.offset }
    }

    fn library(&mut self, source: Encoded<'_>) -> Result<(), Cause> {
        let refusal = Cause::UnsupportedRecord(Unsupported::FunctionLibrary);
        self.libraries.as_mut().ok_or(refusal)?.push(source.into_vec()?);
        Ok(())
    }

    fn aux_field(
        &mut self,
        name: Encoded<'_>,
        value: Encoded<'_>,
    ) -> Result<Option<ReplicationPosition>, Cause> {
        let name = name.expand(&mut self.key_scratch)?;
        Ok(self.position.add(name, value.expand(&mut self.value_scratch)?))
    }

    #[inline]
    fn entry<'a>(&'a mut self, key: Encoded<'a>, value: Encoded<'a>) -> Result<Event<'a>, Cause> {
        let key = key.expand(&mut self.key_scratch)?;
        let value = Decoded::Borrowed(value.expand(&mut self.value_scratch)?);
        Ok(Event::Entry(self.db, DecodedEntry { key, value, expiry: self.next_expiry.take() }))
    }

    /// The input that holds the key may be gone before the value is whole.
    fn keep_key(&mut self, key: Encoded<'_>) -> Result<(), Cause> {
        key.expand(&mut self.value_scratch)?.clone_into(&mut self.key_scratch);
        Ok(())
    }

    #[inline]
    fn finished_collection(&mut self) -> Option<OwnedValue> {
        let value = self.unfinished.take_if(|builder| builder.is_complete())?.finish();
        if value.is_none() {
            self.next_expiry = None;
        }
        value
    }

    fn refusal(&mut self, key: Encoded<'_>, kind: Unsupported) -> Cause {
        match key.expand(&mut self.key_scratch) {
            Ok(key) => Cause::UnsupportedValue { kind, key: ShownKey::new(key) },
            Err(malformed) => malformed.into(),
        }
    }

    fn end(&mut self, stored: u64) -> Result<(), Cause> {
        let computed = self.checksum.value();
        if stored != 0 && stored != computed {
            return Err(Cause::BadChecksum { stored, computed });
        }
        self.stage = Stage::Ended;
        Ok(())
    }
}
