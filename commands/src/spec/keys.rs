//! Key specs: where a command's keys are, and what it does to them.

use std::ops::Range;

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
    After(KeyOption),
    /// No spec can say where, so it finds none. A refinement may, as for SORT's STORE.
    Unknown,
}

/// An option whose value is a key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyOption {
    pub keyword: &'static str,
    /// Where the search for it starts. A negative position counts back from the end.
    pub from: isize,
    /// The options that name the same key in another way. The last one in a request counts.
    pub rivals: &'static [&'static str],
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Extent {
    /// This many keys side by side.
    Count(usize),
    /// One argument in every `step`, to the end.
    Rest { step: usize },
    /// Every argument but the last, which is a timeout.
    AllButLast,
    /// The first half of the arguments that are left.
    HalfOfRest,
    /// A `numkeys` argument, and then that many keys. Only a command's last key spec may be this.
    Counted,
}

bitflags::bitflags! {
    /// Redis's key flags, with the names and in the order that COMMAND shows.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyFlags: u16 {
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

    /// The keys after the `numkeys` argument at `index`. A handler must refuse a bad `numkeys`
    /// before it touches any key, since such a request has no keys at all.
    pub const fn counted_at(index: usize, flags: KeyFlags) -> Self {
        Self { flags, start: Start::Index(index), extent: Extent::Counted }
    }

    pub const fn after(option: KeyOption, flags: KeyFlags) -> Self {
        Self { flags, start: Start::After(option), extent: Extent::Count(1) }
    }

    pub const fn all_after(keyword: &'static str, flags: KeyFlags) -> Self {
        let option = KeyOption { keyword, from: -2, rivals: &[] };
        Self { extent: Extent::Rest { step: 1 }, ..Self::after(option, flags) }
    }

    /// The keys after `keyword`, which are followed by one argument for each.
    pub const fn half_after(keyword: &'static str, from: isize, flags: KeyFlags) -> Self {
        let option = KeyOption { keyword, from, rivals: &[] };
        Self { extent: Extent::HalfOfRest, ..Self::after(option, flags) }
    }

    /// Comes after the known specs of its command. Those stay in force beside a refinement, which
    /// says that a request has no such key by pointing past its end.
    pub const fn unknown(flags: KeyFlags) -> Self {
        Self { flags, start: Start::Unknown, extent: Extent::Count(1) }
    }

    pub const fn is_unknown(self) -> bool {
        matches!(self.start, Start::Unknown)
    }

    /// The position of its first key, if that is the same in every request.
    pub const fn first_position(self) -> Option<usize> {
        match (self.start, self.extent) {
            (Start::Index(numkeys), Extent::Counted) => Some(numkeys + 1),
            (Start::Index(first), _) => Some(first),
            (Start::After(_) | Start::Unknown, _) => None,
        }
    }

    /// Whether it has a `numkeys` that names no keys, or more than there are.
    pub fn is_miscounted(self, args: Args<'_>) -> bool {
        matches!(self.extent, Extent::Counted) && self.span(args).is_empty()
    }

    pub fn find<'a>(self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> + Clone {
        let step = if let Extent::Rest { step } = self.extent { step } else { 1 };
        self.span(args).step_by(step).map(move |index| args.at(index))
    }

    fn span(self, args: Args<'_>) -> Range<usize> {
        let start = match self.start {
            Start::Index(index) => index,
            Start::After(option) => option.value_position(args).unwrap_or(args.len()),
            Start::Unknown => args.len(),
        };
        match self.extent {
            Extent::Count(count) => start..args.len().min(start + count),
            Extent::Rest { .. } => start..args.len(),
            Extent::AllButLast => start..args.len() - 1,
            Extent::HalfOfRest => start..start + args.len().saturating_sub(start) / 2,
            Extent::Counted => {
                let count = args.get(start).and_then(lenient_count);
                start + 1..start + 1 + count.filter(|count| start + count < args.len()).unwrap_or(0)
            }
        }
    }
}

impl KeyOption {
    fn value_position(self, args: Args<'_>) -> Option<usize> {
        let spells = |index, word: &str| args.at(index).eq_ignore_ascii_case(word.as_bytes());
        let Ok(mut index) = usize::try_from(self.from) else {
            let mut candidates = 1..=args.len().saturating_add_signed(self.from);
            return candidates.rfind(|&index| spells(index, self.keyword)).map(|index| index + 1);
        };
        let mut found = None;
        while index + 1 < args.len() {
            let is_own = spells(index, self.keyword);
            if is_own || self.rivals.iter().any(|rival| spells(index, rival)) {
                // Its value is no option, however it is spelt.
                index += 1;
                found = is_own.then_some(index);
            }
            index += 1;
        }
        found
    }
}

/// Redis routes by C's `atoi`, so `2x` is redirected as `2` is, and only then refused.
fn lenient_count(text: &[u8]) -> Option<usize> {
    let text = text.trim_ascii_start();
    let digits = text.strip_prefix(b"+").unwrap_or(text).iter();
    let mut digits = digits.map_while(|&digit| char::from(digit).to_digit(10));
    let count = digits.try_fold(0_u32, |sum, digit| sum.checked_mul(10)?.checked_add(digit))?;
    count.try_into().ok()
}
