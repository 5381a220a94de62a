//! Finds the spec of a request.

use std::sync::LazyLock;

use slotwise_protocol::Args;

use crate::{CommandError, FAMILIES, Spec};

/// Several times the number of commands, so that nearly every lookup ends at its first bucket.
const BUCKETS: usize = 1 << 10;
const PREFIX_BYTES: usize = size_of::<u64>();

/// A hash table with linear probing. Clients add nothing to it, so a weak hash is safe.
pub struct CommandTable {
    buckets: [Option<(Prefix, &'static Spec)>; BUCKETS],
    /// In the order of their names.
    specs: Vec<&'static Spec>,
}

/// The first bytes of a name, in lower case. Most names are no longer, and compare as one number.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Prefix(u64);

impl Prefix {
    #[inline]
    fn of(name: &[u8]) -> Self {
        let letters = name.iter().take(PREFIX_BYTES).map(u8::to_ascii_lowercase);
        Self(letters.fold(0, |word, letter| word << 8 | u64::from(letter)))
    }

    /// The buckets in which the name may be, by Fibonacci hashing.
    #[inline]
    fn probes(self) -> impl Iterator<Item = usize> {
        let home = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - BUCKETS.ilog2());
        (home as usize..).map(|index| index % BUCKETS)
    }
}

impl CommandTable {
    pub fn global() -> &'static Self {
        static GLOBAL: LazyLock<CommandTable> = LazyLock::new(|| {
            CommandTable::new(FAMILIES.iter().copied().flatten().copied().flatten().collect())
        });
        &GLOBAL
    }

    fn new(mut specs: Vec<&'static Spec>) -> Self {
        assert!(specs.len() <= BUCKETS / 2, "the command table needs more buckets");
        let mut buckets = [None; BUCKETS];
        for &spec in &specs {
            let prefix = Prefix::of(spec.name.as_bytes());
            let free = prefix.probes().find(|&index| buckets[index].is_none());
            buckets[free.expect("half of the buckets are free")] = Some((prefix, spec));
        }
        specs.sort_by_key(|spec| spec.name);
        Self { buckets, specs }
    }

    /// The command or subcommand that `args` name, with its arity checked. `args` is not empty.
    #[inline]
    pub fn resolve(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        let spec = self.identify(args)?;
        if spec.arity.admits(args.len()) {
            Ok(spec)
        } else {
            Err(CommandError::WrongArity(spec.name))
        }
    }

    /// The top-level command with this name, in any case.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<&'static Spec> {
        let prefix = Prefix::of(name);
        let mut candidates = prefix.probes().map_while(|index| self.buckets[index]);
        let found = candidates.find(|&(known, spec)| {
            known == prefix
                && spec.name.len() == name.len()
                && (name.len() <= PREFIX_BYTES || spec.name.as_bytes().eq_ignore_ascii_case(name))
        });
        found.map(|(_, spec)| spec)
    }

    /// Every top-level command, in the order of their names.
    pub fn specs(&self) -> &[&'static Spec] {
        &self.specs
    }

    /// The command or subcommand that `args` name, however many they are.
    #[inline]
    pub(crate) fn identify(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        let spec = self.find(args.at(0)).ok_or_else(|| CommandError::unknown_command(args))?;
        if spec.subcommands.is_empty() || args.len() == 1 {
            return Ok(spec);
        }
        let name = args.at(1);
        spec.subcommand(name).ok_or_else(|| CommandError::unknown_subcommand(spec.name, name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::{Node, args};

    #[test]
    fn every_spec_is_found_in_any_case_and_has_a_summary() {
        let table = CommandTable::global();
        for spec in table.specs().iter().flat_map(|spec| spec.with_subcommands()) {
            for name in [spec.name.to_owned(), spec.name.to_uppercase()] {
                let found = table.identify(args(&name.replace('|', " ")).view()).unwrap();
                assert!(std::ptr::eq(found, spec), "{name}");
            }
            assert!(spec.summary.ends_with('.'), "{}", spec.name);
        }
    }

    #[test]
    fn near_misses_are_not_found() {
        for name in ["", "ge", "gett", "\0get", "get\0", "incrbyfl", "incrbyfloax", "config|get"] {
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
