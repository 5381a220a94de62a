//! The numbers that the format assigns.

use std::fmt;

use super::Container;
use super::stream::Edition;
use crate::Kind;

pub const REDIS_SIGNATURE: &[u8] = b"REDIS";
pub const VALKEY_SIGNATURE: &[u8] = b"VALKEY";
/// A signature, then the version in as many decimal digits as are left.
pub const PREAMBLE_BYTES: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u16);

impl Version {
    /// The newest that Redis 6.0 reads, and what we write wherever it holds the data.
    pub const REDIS_6: Self = Self(9);
    /// The newest that Redis 7.0 reads. It brought libraries, and the counters of streams.
    pub const REDIS_7: Self = Self(10);
    pub const FIRST_WITH_CHECKSUM: Self = Self(5);
    pub const NEWEST_OF_REDIS: Self = Self(12);
    /// Valkey shares the versions up to 11, and leaves those below this one to Redis.
    pub const VALKEY: Self = Self(80);

    /// The lowest that we write a value of this kind in.
    pub fn holding(kind: Kind) -> Self {
        if kind == Kind::Stream { Self::REDIS_7 } else { Self::REDIS_6 }
    }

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

/// What precedes each node of a list, from version 10 on.
pub mod node {
    pub const PLAIN: u64 = 1;
    pub const LISTPACK: u64 = 2;
}

/// The first byte of a score in text, if it is not the length of the text.
pub mod score {
    pub const NAN: u8 = 253;
    pub const INFINITY: u8 = 254;
    pub const NEG_INFINITY: u8 = 255;
}

/// What a type byte announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    String,
    Collection(Kind, Layout),
    Stream(Edition),
    Unsupported(Unsupported),
}

/// The parts of a collection. All but a single container follow their count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Elements,
    Pairs,
    TextScores,
    BinaryScores,
    Single(Container),
    /// Redis's first quicklist.
    Ziplists,
    /// Its second, where a node is a listpack or one large element.
    Nodes,
}

impl ValueType {
    /// The code of the plain layout, which is the one that we write.
    #[inline]
    pub fn written_code(kind: Kind) -> u8 {
        match kind {
            Kind::String => 0,
            Kind::List => 1,
            Kind::Set => 2,
            Kind::Hash => 4,
            Kind::SortedSet => 5,
            Kind::Stream => 19,
        }
    }

    /// Most types have one code for each layout that they ever had.
    #[inline]
    pub fn of(code: u8) -> Option<Self> {
        let single = |kind, container| Self::Collection(kind, Layout::Single(container));
        Some(match code {
            0 => Self::String,
            1 => Self::Collection(Kind::List, Layout::Elements),
            2 => Self::Collection(Kind::Set, Layout::Elements),
            3 => Self::Collection(Kind::SortedSet, Layout::TextScores),
            4 => Self::Collection(Kind::Hash, Layout::Pairs),
            5 => Self::Collection(Kind::SortedSet, Layout::BinaryScores),
            9 => single(Kind::Hash, Container::Zipmap),
            10 => single(Kind::List, Container::Ziplist),
            11 => single(Kind::Set, Container::Intset),
            12 => single(Kind::SortedSet, Container::Ziplist),
            13 => single(Kind::Hash, Container::Ziplist),
            14 => Self::Collection(Kind::List, Layout::Ziplists),
            16 => single(Kind::Hash, Container::Listpack),
            17 => single(Kind::SortedSet, Container::Listpack),
            18 => Self::Collection(Kind::List, Layout::Nodes),
            20 => single(Kind::Set, Container::Listpack),
            15 => Self::Stream(Edition::First),
            19 => Self::Stream(Edition::Second),
            21 => Self::Stream(Edition::Third),
            6 | 7 => Self::Unsupported(Unsupported::ModuleValue),
            22..=25 => Self::Unsupported(Unsupported::HashFieldExpiry),
            _ => return None,
        })
    }
}

/// What the format can hold and a shard cannot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsupported {
    HugeElement,
    HashFieldExpiry,
    ModuleValue,
    ModuleAux,
    FunctionLibrary,
    /// Valkey saved while it was receiving slots, so some keys are not yet its own.
    SlotImport,
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HugeElement => "collection with an element of 4 GiB",
            Self::HashFieldExpiry => "hash with field expiry",
            Self::ModuleValue => "module value",
            Self::ModuleAux => "module aux data",
            Self::FunctionLibrary => "function library",
            Self::SlotImport => "unfinished slot import",
        })
    }
}
