//! Finds the spec of a request.

use std::sync::{LazyLock, OnceLock};

use slotwise_protocol::Args;

use crate::vocabulary::{NewNames, find_new_name};
use crate::{CommandError, FAMILIES, Family, Outcome, Spec};

/// Four times the number of commands that Redis has, so most lookups end at their first bucket.
const BUCKETS: usize = 1 << 10;

/// A hash table with linear probing. Clients add nothing to it, so a weak hash is safe.
pub struct CommandTable {
    buckets: [Option<Bucket>; BUCKETS],
    /// In the order of their names.
    specs: Vec<&'static Spec>,
    new_names: OnceLock<NewNames>,
}

#[derive(Clone, Copy)]
struct Bucket {
    fingerprint: Fingerprint,
    /// Whether only this name, in upper or lower case, has its fingerprint.
    is_conclusive: bool,
    spec: &'static Spec,
}

/// A name's length and its first and last four bytes, with the bit set that makes a letter lower
/// case. That takes no loop, and is all there is to know of up to eight letters.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Fingerprint {
    ends: u64,
    len: usize,
}

impl Fingerprint {
    #[inline]
    fn of(name: &[u8]) -> Self {
        const LOWER_CASE: u64 = u64::from_ne_bytes([b'a' - b'A'; 8]);
        let word = |bytes| u64::from(u32::from_le_bytes(bytes));
        let ends = match (name.first_chunk(), name.last_chunk(), name) {
            (Some(&first), Some(&last), _) => word(first) << u32::BITS | word(last),
            (.., []) => 0,
            _ => word([name[0], name[name.len() / 2], name[name.len() - 1], 0]),
        };
        Self { ends: ends | LOWER_CASE, len: name.len() }
    }

    /// The buckets in which the name may be, by Fibonacci hashing.
    #[inline]
    fn probes(self) -> impl Iterator<Item = usize> {
        let home = self.ends.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - BUCKETS.ilog2());
        (home as usize..).map(|index| index % BUCKETS)
    }
}

impl Bucket {
    fn holding(spec: &'static Spec) -> Self {
        let name = spec.name.as_bytes();
        let is_conclusive =
            name.len() <= size_of::<u64>() && name.iter().all(u8::is_ascii_lowercase);
        Self { fingerprint: Fingerprint::of(name), is_conclusive, spec }
    }

    /// Out of line, to keep its vectorised loop from the lookup of a short name.
    #[inline(never)]
    fn is_spelled(&self, name: &[u8]) -> bool {
        self.spec.name.as_bytes().eq_ignore_ascii_case(name)
    }
}

impl Spec {
    pub fn check_arity(&self, args: Args<'_>) -> Outcome {
        self.arity.admits(args.len()).then_some(()).ok_or(CommandError::WrongArity(self.name))
    }
}

/// The most used come first. A spec is known by its address, so all tables share this one list.
pub(crate) fn every_command() -> impl Iterator<Item = &'static Spec> {
    static ALL: &[Family] = FAMILIES;
    ALL.iter().copied().flatten().copied().flatten()
}

impl CommandTable {
    /// Every command under its own name, whatever [clients call it](crate::Vocabulary).
    pub fn global() -> &'static Self {
        static GLOBAL: LazyLock<CommandTable> =
            LazyLock::new(|| CommandTable::new(every_command().collect()));
        &GLOBAL
    }

    pub(crate) fn new(mut specs: Vec<&'static Spec>) -> Self {
        assert!(specs.len() <= BUCKETS / 2, "the command table needs more buckets");
        let mut buckets = [None; BUCKETS];
        for bucket in specs.iter().copied().map(Bucket::holding) {
            let free = bucket.fingerprint.probes().find(|&index| buckets[index].is_none());
            buckets[free.expect("half of the buckets are free")] = Some(bucket);
        }
        specs.sort_by_key(|spec| spec.name);
        Self { buckets, specs, new_names: OnceLock::new() }
    }

    pub(crate) fn learn(&self, new_names: NewNames) {
        assert!(self.new_names.set(new_names).is_ok(), "commands are renamed once");
    }

    /// The command or subcommand that `args` name, with its arity checked. `args` is not empty.
    #[inline]
    pub fn resolve(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        match self.find(args.at(0)) {
            Some(spec) if spec.subcommands.is_empty() && spec.arity.admits(args.len()) => Ok(spec),
            _ => self.resolve_subcommand_or_fault(args),
        }
    }

    #[cold]
    fn resolve_subcommand_or_fault(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        let spec = self.identify(args)?;
        spec.check_arity(args).map(|()| spec)
    }

    /// The top-level command with this name, in any case.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<&'static Spec> {
        let fingerprint = Fingerprint::of(name);
        let mut candidates = fingerprint.probes().map_while(|index| self.buckets[index].as_ref());
        let found = candidates.find(|bucket| {
            bucket.fingerprint == fingerprint && (bucket.is_conclusive || bucket.is_spelled(name))
        });
        found.map(|bucket| bucket.spec)
    }

    /// Every top-level command, in the order of their names.
    pub fn specs(&self) -> &[&'static Spec] {
        &self.specs
    }

    pub(crate) fn specs_and_subcommands(&self) -> impl Iterator<Item = &'static Spec> {
        self.specs.iter().flat_map(|&spec| spec.with_subcommands())
    }

    /// The command or subcommand that `args` name, however many they are.
    pub fn identify(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        let spec = (self.find(args.at(0)))
            .or_else(|| find_new_name(self.new_names.get()?, args.at(0)))
            .ok_or_else(|| CommandError::unknown_command(without_passwords(args)))?;
        if spec.subcommands.is_empty() || args.len() == 1 {
            return Ok(spec);
        }
        let name = args.at(1);
        spec.subcommand(name).ok_or_else(|| CommandError::unknown_subcommand(spec.name, name))
    }
}

/// An error repeats the arguments of an unknown command, and these are unknown once renamed.
fn without_passwords(args: Args<'_>) -> Args<'_> {
    let is_named = |name: &&str| args.at(0).eq_ignore_ascii_case(name.as_bytes());
    let (bytes, spans) = args.parts();
    let may_hold_one = ["acl", "auth", "config", "hello", "migrate"].iter().any(is_named);
    if may_hold_one { Args::new(bytes, &spans[..1]) } else { args }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::{Node, args};

    #[test]
    fn every_spec_is_found_in_any_case_and_has_a_summary() {
        let table = CommandTable::global();
        for spec in table.specs_and_subcommands() {
            for name in [spec.name.to_owned(), spec.name.to_uppercase()] {
                let found = table.identify(args(&name.replace('|', " ")).view()).unwrap();
                assert!(std::ptr::eq(found, spec), "{name}");
            }
            assert!(spec.summary.ends_with('.'), "{}", spec.name);
        }
    }

    #[test]
    fn near_misses_are_not_found() {
        for name in ["", "ge", "gett", "\0get", "get\0", "incrxxxloat", "restore\rasking"] {
            assert!(CommandTable::global().find(name.as_bytes()).is_none(), "{name:?}");
        }
    }

    #[test]
    fn a_malformed_request_names_its_fault() {
        Node::new().check(
            "
            GET         => ERR wrong number of arguments for 'get' command
            CONFIG      => ERR wrong number of arguments for 'config' command
            CONFIG GET  => ERR wrong number of arguments for 'config|get' command
            config Nope => ERR unknown subcommand 'Nope'. Try CONFIG HELP.
            ",
        );
    }

    #[test]
    fn an_unknown_command_is_quoted_in_part() {
        let long = "x".repeat(200);
        let reply = Node::new().run(&format!(r#"{long} "a\x00b" {long} unseen"#));
        let (name, rest) = (&long[..128], &long[..124]);
        let expected =
            format!("ERR unknown command '{name}', with args beginning with: 'a' '{rest}' ");
        assert_eq!(reply, expected);
    }
}
