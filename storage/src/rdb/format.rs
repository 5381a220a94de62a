//! The numbers that the format assigns.

use std::fmt;

pub const REDIS_SIGNATURE: &[u8] = b"REDIS";
pub const VALKEY_SIGNATURE: &[u8] = b"VALKEY";
/// A signature, then the version in as many decimal digits as are left.
pub const PREAMBLE_BYTES: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u16);

impl Version {
    /// Strings need nothing newer, and Redis 6.0 reads nothing newer.
    pub const WRITTEN: Self = Self(9);
    pub const FIRST_WITH_CHECKSUM: Self = Self(5);
    pub const NEWEST_OF_REDIS: Self = Self(12);
    /// Valkey shares the versions up to 11, and leaves those below this one to Redis.
    pub const VALKEY: Self = Self(80);

    pub fn is_readable(self) -> bool {
        self <= Self::NEWEST_OF_REDIS || self == Self::VALKEY
    }
}

/// The first byte of a record that is not a key. That of a key is its [`ValueType`].
pub mod opcode {
    pub const SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const FUNCTION_PRERELEASE: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const EXPIRY_MILLIS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// The first byte of a length. Below `U14` it is the length; more bytes follow in big-endian order.
pub mod length {
    /// The low six bits of this byte, and one more byte.
    pub const U14: u8 = 0x40;
    pub const U32: u8 = 0x80;
    pub const U64: u8 = 0x81;
}

/// The first byte of a string that is not simply a length and so many bytes.
pub mod encoding {
    pub const I8: u8 = 0xc0;
    pub const I16: u8 = 0xc1;
    pub const I32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// What a type byte announces. A type that a shard can hold has a variant of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    String,
    Unsupported(Unsupported),
}

impl ValueType {
    pub const STRING: u8 = 0;

    /// Most types have one code for each layout that they ever had.
    #[inline]
    pub fn of(code: u8) -> Option<Self> {
        Some(Self::Unsupported(match code {
            Self::STRING => return Some(Self::String),
            1 | 10 | 14 | 18 => Unsupported::List,
            2 | 11 | 20 => Unsupported::Set,
            3 | 5 | 12 | 17 => Unsupported::SortedSet,
            4 | 9 | 13 | 16 => Unsupported::Hash,
            6 | 7 => Unsupported::ModuleValue,
            15 | 19 | 21 => Unsupported::Stream,
            22..=25 => Unsupported::HashFieldExpiry,
            _ => return None,
        }))
    }
}

/// What the format can hold and a shard cannot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsupported {
    List,
    Set,
    SortedSet,
    Hash,
    HashFieldExpiry,
    Stream,
    ModuleValue,
    ModuleAux,
    FunctionLibrary,
    /// Valkey saved while it was receiving slots, so some keys are not yet its own.
    SlotImport,
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "sorted set",
            Self::Hash => "hash",
            Self::HashFieldExpiry => "hash with field expiry",
            Self::Stream => "stream",
            Self::ModuleValue => "module value",
            Self::ModuleAux => "module aux data",
            Self::FunctionLibrary => "function library",
            Self::SlotImport => "unfinished slot import",
        })
    }
}
