//! What is known of a command before it runs.

mod keys;
mod labels;
#[cfg(test)]
mod tests;
pub(crate) mod usage;

use slotwise_protocol::Args;

pub use self::keys::KeyFlags;
pub(crate) use self::keys::{Extent, KeyOption, KeySpec, Start};
pub use self::labels::{Categories, Flags};
pub(crate) use self::labels::{Tip, flags};
use crate::{Handler, NodeCommand, ScriptCall};

pub struct Spec {
    /// In lower case. A subcommand's is `container|name`.
    pub name: &'static str,
    pub arity: Arity,
    pub flags: Flags,
    pub action: Action,
    pub(crate) summary: &'static str,
    /// The arguments after the name, for HELP and COMMAND DOCS.
    ///
    /// | Notation | Meaning |
    /// | --- | --- |
    /// | `WORD` | Itself. Before a value, it introduces that value |
    /// | `<name>`, `<key>` | A string, a key |
    /// | `<name:int>` | A typed value; also `double`, `pattern`, `time` and `key` |
    /// | `[A]`, `[A \| B]` | Optional |
    /// | `(A \| B)` | A required choice |
    /// | `A [A ...]`, `[A [A ...]]` | Once or more, any number of times |
    pub(crate) usage: &'static str,
    /// The version of Redis that introduced the command.
    pub since: &'static str,
    pub complexity: &'static str,
    pub deprecation: Option<Deprecation>,
    /// Meant for other servers or for tests, not for applications.
    pub(crate) is_internal: bool,
    /// Beside those that the flags imply.
    pub(crate) categories: Categories,
    pub(crate) tips: &'static [Tip],
    pub(crate) key_specs: &'static [KeySpec],
    /// Takes the place of `key_specs` for one request, where those only approximate. If some are
    /// unknown, it takes the place of those alone.
    pub(crate) refine: Option<fn(Args<'_>) -> KeySpec>,
    /// Whether a request may read keys that it does not name.
    pub(crate) strays: Option<fn(Args<'_>) -> bool>,
    pub(crate) sole_key: Option<usize>,
    /// The position of the first of [`keys`](Self::keys), if that is the same in every request.
    pub(crate) first_key: Option<usize>,
    pub subcommands: &'static [Spec],
}

/// The version of Redis that deprecated a command, and what to use in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deprecation {
    pub since: &'static str,
    pub replaced_by: &'static str,
}

/// How many arguments a command takes, counting its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arity {
    Exactly(usize),
    AtLeast(usize),
}

#[derive(Clone, Copy)]
pub enum Action {
    /// Runs on the shards of its keys, which may be none.
    OnKeys(Handler),
    /// Runs on every shard at once.
    OnKeyspace(Handler),
    Node(NodeCommand),
    Script(ScriptCall),
}

impl Arity {
    #[inline]
    pub(crate) fn admits(self, len: usize) -> bool {
        match self {
            Self::Exactly(count) => len == count,
            Self::AtLeast(count) => len >= count,
        }
    }
}

impl Spec {
    /// The position of the only key, for a command that always has exactly one.
    #[inline]
    pub fn sole_key(&self) -> Option<usize> {
        self.sole_key
    }

    /// The arguments that decide the command's slot: its keys, or its shard channels.
    pub fn keys<'a>(&self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> + Clone + use<'a> {
        self.key_specs_for(args).flat_map(move |spec| spec.find(args))
    }

    /// The same arguments as [`keys`](Self::keys), each with what the request does to it.
    pub fn keys_with_flags<'a>(
        &self,
        args: Args<'a>,
    ) -> impl Iterator<Item = (&'a [u8], KeyFlags)> + Clone + use<'a> {
        let flagged = move |spec: KeySpec| spec.find(args).map(move |key| (key, spec.flags));
        self.key_specs_for(args).flat_map(flagged)
    }

    /// Whether the request may read keys that it does not name, and so needs every shard. Its
    /// handler refuses that in cluster mode.
    pub fn strays(&self, args: Args<'_>) -> bool {
        self.strays.is_some_and(|strays| strays(args))
    }

    pub fn categories(&self) -> Categories {
        let mut categories = self.categories | Categories::implied_by(self.flags);
        // Leave to read is not leave to run scripts, not even those that only read.
        if categories.contains(Categories::SCRIPTING) {
            categories.remove(Categories::READ);
        }
        categories
    }

    pub(crate) fn key_specs_for(
        &self,
        args: Args<'_>,
    ) -> impl Iterator<Item = KeySpec> + Clone + use<> {
        let refined = self.refine.map(|refine| refine(args));
        let is_miscounted = self.key_specs.last().is_some_and(|keys| keys.is_miscounted(args));
        let is_replaced = refined.is_some() && !self.has_unknown_keys();
        let declared = if is_replaced || is_miscounted { &[] } else { self.key_specs };
        declared.iter().copied().chain(refined)
    }

    const fn has_unknown_keys(&self) -> bool {
        matches!(self.key_specs, [.., last] if last.is_unknown())
    }

    /// The name without its container's.
    pub(crate) fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    pub fn with_subcommands(&self) -> impl Iterator<Item = &Spec> {
        std::iter::once(self).chain(self.subcommands)
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&'static Spec> {
        let own_name_at = self.name.len() + "|".len();
        let named = |spec: &&Spec| spec.name.as_bytes()[own_name_at..].eq_ignore_ascii_case(name);
        self.subcommands.iter().find(named)
    }
}

/// Builds a spec in a constant. Flags and categories add up, so that a family can start from what
/// its commands share.
impl Spec {
    pub(crate) const fn new(name: &'static str, arity: Arity, action: Action) -> Self {
        Self {
            name,
            arity,
            flags: Flags::empty(),
            action,
            summary: "",
            usage: "",
            since: "",
            complexity: "",
            deprecation: None,
            is_internal: false,
            categories: Categories::empty(),
            tips: &[],
            key_specs: &[],
            refine: None,
            strays: None,
            sole_key: None,
            first_key: None,
            subcommands: &[],
        }
    }

    pub(crate) const fn also_named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    pub(crate) const fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub(crate) const fn usage(self, usage: &'static str) -> Self {
        Self { usage, ..self }
    }

    pub const fn since(self, since: &'static str) -> Self {
        Self { since, ..self }
    }

    pub const fn complexity(self, complexity: &'static str) -> Self {
        Self { complexity, ..self }
    }

    pub const fn deprecated(self, since: &'static str, replaced_by: &'static str) -> Self {
        Self { deprecation: Some(Deprecation { since, replaced_by }), ..self }
    }

    pub(crate) const fn internal(self) -> Self {
        Self { is_internal: true, ..self }
    }

    pub(crate) const fn flagged(self, flags: Flags) -> Self {
        Self { flags: self.flags.union(flags), ..self }
    }

    pub(crate) const fn within(self, categories: Categories) -> Self {
        Self { categories: self.categories.union(categories), ..self }
    }

    pub(crate) const fn tips(self, tips: &'static [Tip]) -> Self {
        Self { tips, ..self }
    }

    pub(crate) const fn keyed(self, key_specs: &'static [KeySpec]) -> Self {
        let sole_key = match key_specs {
            [KeySpec { start: Start::Index(index), extent: Extent::Count(1), .. }] => Some(*index),
            _ => None,
        };
        let [first, ..] = key_specs else { panic!("a keyed command has a key spec") };
        let flags = match key_specs {
            [
                ..,
                KeySpec { start: Start::After(_) | Start::Unknown, .. }
                | KeySpec { extent: Extent::Counted, .. },
            ] => self.flags.union(Flags::MOVABLEKEYS),
            _ => self.flags,
        };
        Self { key_specs, sole_key, first_key: first.first_position(), flags, ..self }
    }

    /// Follows [`keyed`](Self::keyed). It may move any key but a sole one, and those that are
    /// known beside unknown ones.
    pub(crate) const fn refined_by(self, refine: fn(Args<'_>) -> KeySpec) -> Self {
        let first_key = if self.has_unknown_keys() { self.first_key } else { self.sole_key };
        Self { refine: Some(refine), first_key, ..self }
    }

    pub(crate) const fn straying_if(self, strays: fn(Args<'_>) -> bool) -> Self {
        Self { strays: Some(strays), ..self }
    }

    pub(crate) const fn containing(self, subcommands: &'static [Spec]) -> Self {
        Self { subcommands, ..self }
    }
}
