//! Finds the spec of a request.

use slotwise_protocol::Args;

use crate::{Arity, CommandError, Spec, string};

pub struct CommandTable(&'static [Spec]);

impl CommandTable {
    pub fn global() -> &'static Self {
        &Self(string::COMMANDS)
    }

    /// The command or subcommand that `args` name, with its arity checked. `args` is not empty.
    #[inline]
    pub fn resolve(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        let named = |spec: &&Spec| spec.name.as_bytes().eq_ignore_ascii_case(args.at(0));
        let spec = self.0.iter().find(named).ok_or(CommandError::other("unknown command"))?;
        let fits = match spec.arity {
            Arity::Exactly(count) => args.len() == count,
            Arity::AtLeast(count) => args.len() >= count,
        };
        fits.then_some(spec).ok_or(CommandError::WrongArity(spec.name))
    }
}
