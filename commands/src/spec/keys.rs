//! Key specs: where a command's keys are, and what it does to them.

use slotwise_protocol::Args;

/// A run of keys among a command's arguments.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeySpec {
    pub flags: KeyFlags,
    pub start: Start,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Start {
    Index(usize),
    /// After the last argument that spells this keyword and is not itself the last.
    After(&'static str),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Extent {
    /// This many keys side by side.
    Count(usize),
    /// One argument in every `step`, to the end.
    Rest { step: usize },
}

bitflags::bitflags! {
    /// Redis's key flags, with the names and in the order that COMMAND shows.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct KeyFlags: u16 {
        /// Leaves the key as it is.
        const RO = 1 << 0;
        /// Changes the key in a way that depends on what it held.
        const RW = 1 << 1;
        /// Overwrites the key, whatever it held.
        const OW = 1 << 2;
        /// Removes the key.
        const RM = 1 << 3;
        /// Reveals or copies the value.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        /// Only adds data.
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// Has a slot but is no key: a shard channel.
        const NOT_KEY = 1 << 8;
        /// The spec may miss keys.
        const INCOMPLETE = 1 << 9;
        /// Options may narrow these flags.
        const VARIABLE_FLAGS = 1 << 10;
    }
}

/// The combinations that commands share.
impl KeyFlags {
    pub const READ: Self = Self::RO.union(Self::ACCESS);
    pub const MODIFY: Self = Self::RW.union(Self::UPDATE);
    pub const READ_AND_MODIFY: Self = Self::MODIFY.union(Self::ACCESS);
    pub const OVERWRITE: Self = Self::OW.union(Self::UPDATE);
    pub const CREATE: Self = Self::OW.union(Self::INSERT);
    pub const TAKE: Self = Self::RW.union(Self::ACCESS).union(Self::DELETE);
}

impl KeySpec {
    pub const fn at(index: usize, flags: KeyFlags) -> Self {
        Self { flags, start: Start::Index(index), extent: Extent::Count(1) }
    }

    pub const fn all_from(index: usize, flags: KeyFlags) -> Self {
        Self { flags, start: Start::Index(index), extent: Extent::Rest { step: 1 } }
    }

    pub const fn all_after(keyword: &'static str, flags: KeyFlags) -> Self {
        Self { flags, start: Start::After(keyword), extent: Extent::Rest { step: 1 } }
    }

    pub fn find<'a>(self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> + Clone {
        let first = match self.start {
            Start::Index(index) => index,
            Start::After(keyword) => (2..args.len())
                .rfind(|index| args.at(index - 1).eq_ignore_ascii_case(keyword.as_bytes()))
                .unwrap_or(args.len()),
        };
        let (end, step) = match self.extent {
            Extent::Count(count) => (args.len().min(first + count), 1),
            Extent::Rest { step } => (args.len(), step),
        };
        (first..end).step_by(step).map(move |index| args.at(index))
    }
}
