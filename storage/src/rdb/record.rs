//! Tells the records of a file apart. Nothing here expands a string or remembers anything.

use slotwise_protocol::UnixMillis;
use slotwise_protocol::number::parse_i64;

use super::format::{
    Layout, PREAMBLE_BYTES, REDIS_SIGNATURE, VALKEY_SIGNATURE, ValueType, Version, opcode,
};
use super::part::Part;
use super::reader::{Reader, Stop};
use super::stream::Edition;
use super::string::Encoded;
use super::{Cause, Malformed, Unsupported};
use crate::{DbIndex, Kind};

pub enum Record<'a> {
    Preamble(Version),
    Aux {
        name: Encoded<'a>,
        value: Encoded<'a>,
    },
    /// Its source.
    Library(Encoded<'a>),
    Select(DbIndex),
    /// Belongs to the next key.
    Expiry(UnixMillis),
    /// Advice on sizing tables or evicting keys, which changes no data.
    Hint,
    String {
        key: Encoded<'a>,
        value: Encoded<'a>,
    },
    /// Its parts are the records that follow.
    Collection {
        key: Encoded<'a>,
        kind: Kind,
        layout: Layout,
        parts: u64,
    },
    /// Likewise.
    Stream {
        key: Encoded<'a>,
        edition: Edition,
        nodes: u64,
    },
    Part(Part<'a>),
    Unsupported {
        key: Encoded<'a>,
        kind: Unsupported,
    },
    /// A checksum of zero means that the writer made none.
    End {
        checksum: u64,
    },
}

impl<'a> Record<'a> {
    pub fn read_preamble(reader: &mut Reader<'a>) -> Result<Self, Stop> {
        let start = reader.rest;
        let signature = [REDIS_SIGNATURE, VALKEY_SIGNATURE]
            .into_iter()
            .find(|signature| start.starts_with(signature) || signature.starts_with(start))
            .ok_or(Cause::WrongSignature)?;
        let digits = &reader.array::<PREAMBLE_BYTES>()?[signature.len()..];
        let zeros = digits.iter().take_while(|&&digit| digit == b'0').count();
        let number = parse_i64(&digits[zeros..]).and_then(|number| number.try_into().ok());
        let version = Version(number.ok_or(Cause::WrongSignature)?);
        match signature {
            REDIS_SIGNATURE if version <= Version::NEWEST_OF_REDIS => Ok(Self::Preamble(version)),
            VALKEY_SIGNATURE if version == Version::VALKEY => Ok(Self::Preamble(version)),
            VALKEY_SIGNATURE if version < Version::VALKEY => Err(Cause::WrongSignature.into()),
            _ => Err(Cause::NewerVersion(version.0).into()),
        }
    }

    #[inline]
    pub fn read(reader: &mut Reader<'a>, version: Version) -> Result<Self, Stop> {
        let refuse = |content| Err(Cause::UnsupportedRecord(content).into());
        Ok(match reader.byte()? {
            opcode::AUX => Self::Aux { name: reader.string()?, value: reader.string()? },
            opcode::SELECT_DB => {
                let number = reader.length()?;
                Self::Select(DbIndex(number.try_into().or(Err(Malformed::Database(number)))?))
            }
            opcode::EXPIRY_MILLIS => Self::Expiry(UnixMillis(i64::from_le_bytes(reader.array()?))),
            opcode::EXPIRY_SECONDS => {
                Self::Expiry(UnixMillis(i64::from(i32::from_le_bytes(reader.array()?)) * 1000))
            }
            opcode::FREQUENCY => reader.byte().map(|_| Self::Hint)?,
            opcode::IDLE => Self::read_hint(reader, 1)?,
            opcode::RESIZE_DB => Self::read_hint(reader, 2)?,
            opcode::SLOT_INFO => Self::read_hint(reader, 3)?,
            opcode::END if version < Version::FIRST_WITH_CHECKSUM => Self::End { checksum: 0 },
            opcode::END => Self::End { checksum: u64::from_le_bytes(reader.array()?) },
            opcode::MODULE_AUX => return refuse(Unsupported::ModuleAux),
            opcode::FUNCTION => Self::Library(reader.string()?),
            opcode::FUNCTION_PRERELEASE => return refuse(Unsupported::FunctionLibrary),
            opcode::SLOT_IMPORT if version == Version::VALKEY => {
                return refuse(Unsupported::SlotImport);
            }
            code => {
                let value_type = ValueType::of(code).ok_or(Malformed::RecordType(code))?;
                let key = reader.string()?;
                match value_type {
                    ValueType::String => Self::String { key, value: reader.string()? },
                    ValueType::Collection(kind, layout) => {
                        Self::Collection { key, kind, layout, parts: layout.read_count(reader)? }
                    }
                    ValueType::Stream(edition) => {
                        Self::Stream { key, edition, nodes: reader.length()? }
                    }
                    ValueType::Unsupported(kind) => Self::Unsupported { key, kind },
                }
            }
        })
    }

    fn read_hint(reader: &mut Reader<'a>, numbers: usize) -> Result<Self, Stop> {
        for _ in 0..numbers {
            reader.length()?;
        }
        Ok(Self::Hint)
    }
}
