//! The commands that a selector allows.

use std::ptr;
use std::sync::LazyLock;

use ahash::AHashMap;
use slotwise_protocol::Args;

use super::rule::{CommandRule, Target};
use crate::{CommandTable, Spec};

const WORD_BITS: usize = u64::BITS as usize;

/// The bit of each command and subcommand, by the address of its spec.
static BITS: LazyLock<AHashMap<usize, usize>> =
    LazyLock::new(|| every_spec().map(|spec| ptr::from_ref(spec).addr()).zip(0..).collect());

#[derive(Clone)]
pub(super) struct Commands {
    /// Whether `rules` apply to `+@all` or to `-@all`.
    starts_with_all: bool,
    /// In order, less those that a later one has overridden. The rest follows from them.
    rules: Vec<CommandRule>,
    allowed: Box<[u64]>,
    first_arguments: Vec<(&'static Spec, Box<[u8]>)>,
}

impl Commands {
    pub fn all() -> Self {
        Self::filled_with(u64::MAX)
    }

    pub fn none() -> Self {
        Self::filled_with(0)
    }

    fn filled_with(word: u64) -> Self {
        Self {
            starts_with_all: word != 0,
            rules: Vec::new(),
            allowed: vec![word; BITS.len().div_ceil(WORD_BITS)].into(),
            first_arguments: Vec::new(),
        }
    }

    pub fn is_everything(&self) -> bool {
        self.allowed.iter().all(|&word| word == u64::MAX)
    }

    #[inline]
    pub fn allows(&self, spec: &Spec, args: Args<'_>) -> bool {
        let (word, mask) = place_of(spec);
        let is_first = |wanted| args.get(1).is_some_and(|first| first.eq_ignore_ascii_case(wanted));
        self.allowed[word] & mask != 0
            || self.first_arguments.iter().any(|(of, first)| ptr::eq(*of, spec) && is_first(first))
    }

    pub fn apply(&mut self, rule: &CommandRule) {
        match rule.target {
            Target::Command(spec) => self.set(spec, rule.allows),
            Target::Category(category) => (every_spec())
                .filter(|spec| spec.categories().contains(category))
                .for_each(|spec| self.set(spec, rule.allows)),
            Target::FirstArgument(spec) => {
                let argument = &rule.name[spec.name.len() + "|".len()..];
                self.first_arguments.retain(|(of, it)| !(ptr::eq(*of, spec) && **it == *argument));
                self.first_arguments.push((spec, argument.into()));
            }
            Target::Foreign => {}
        }
        self.rules.retain(|earlier| {
            !matches!(earlier.name.strip_prefix(&*rule.name), Some([] | [b'|', ..]))
        });
        self.rules.push(rule.clone());
    }

    fn set(&mut self, command: &Spec, allows: bool) {
        self.first_arguments.retain(|(of, _)| !ptr::eq(*of, command));
        for (word, mask) in command.with_subcommands().map(place_of) {
            let bits = &mut self.allowed[word];
            *bits = if allows { *bits | mask } else { *bits & !mask };
        }
    }

    pub fn words(&self) -> Vec<Vec<u8>> {
        let signed = |allows, name: &[u8]| [if allows { b"+" } else { b"-" }, name].concat();
        let rules = self.rules.iter().map(|rule| signed(rule.allows, &rule.name));
        [signed(self.starts_with_all, b"@all")].into_iter().chain(rules).collect()
    }
}

fn every_spec() -> impl Iterator<Item = &'static Spec> {
    CommandTable::global().specs_and_subcommands()
}

#[inline]
fn place_of(spec: &Spec) -> (usize, u64) {
    let bit = BITS[&ptr::from_ref(spec).addr()];
    (bit / WORD_BITS, 1 << (bit % WORD_BITS))
}
