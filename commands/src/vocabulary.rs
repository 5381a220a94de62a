//! `rename-command`: the names by which clients know the commands.
//!
//! A renamed command is missing from the clients' table, so only a request that is not found there
//! pays for the feature. It is given the command's own name back before anything else sees it.

use std::collections::BTreeMap;
use std::iter;

use slotwise_protocol::{Args, OwnedArgs};

use crate::acl::is_foreign_command;
use crate::table::every_command;
use crate::{CommandError, CommandTable, Spec};

pub struct Vocabulary {
    /// The commands that keep their names.
    kept: CommandTable,
    new_names: NewNames,
}

/// In lower case.
pub(crate) type NewNames = BTreeMap<Vec<u8>, &'static Spec>;

/// It quotes no new name, which is often a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RenameError {
    #[error("rename-command {0}: there is no such command; correct the name or remove the line")]
    NoSuchCommand(String),
    #[error("rename-command {0}: another command has the new name; choose a different one")]
    NameTaken(String),
}

impl Vocabulary {
    /// Applies each pair of an old and a new name in turn. An empty new name removes the command.
    pub fn new<'a>(
        renames: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Result<Self, RenameError> {
        let mut names: NewNames = every_command().map(|spec| (spec.name.into(), spec)).collect();
        for (old, new) in renames {
            let quoted = || old.escape_ascii().to_string();
            let (old, new) = (old.to_ascii_lowercase(), new.to_ascii_lowercase());
            match names.remove(&old) {
                None if is_foreign_command(&old) => {}
                None => return Err(RenameError::NoSuchCommand(quoted())),
                Some(_) if new.is_empty() => {}
                Some(_) if names.contains_key(&new) => {
                    return Err(RenameError::NameTaken(quoted()));
                }
                Some(spec) => _ = names.insert(new, spec),
            }
        }
        let keeps_name = |spec: &&'static Spec| {
            names.get(spec.name.as_bytes()).is_some_and(|named| named.name == spec.name)
        };
        let kept = CommandTable::new(every_command().filter(keeps_name).collect());
        names.retain(|name, spec| name != spec.name.as_bytes());
        Ok(Self { kept, new_names: names })
    }

    /// Has the [global table](CommandTable::global) know the new names too, since a master with the
    /// same settings sends them. A process does this once.
    pub fn share_new_names(&self) {
        CommandTable::global().learn(self.new_names.clone());
    }

    /// Resolves a request for a command that keeps its name. If that fails,
    /// [`restore`](Self::restore) may yet make sense of it.
    #[inline]
    pub fn resolve(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        self.kept.resolve(args)
    }

    /// The request under its command's own name, if it uses a new one.
    pub fn restore(&self, args: Args<'_>) -> Option<OwnedArgs> {
        let spec = find_new_name(&self.new_names, args.at(0))?;
        Some(iter::once(spec.name.as_bytes()).chain(args.iter_from(1)).collect())
    }

    /// The top-level command that keeps this name.
    pub fn find(&self, name: &[u8]) -> Option<&'static Spec> {
        self.kept.find(name)
    }

    /// The command or subcommand that a client means, however many arguments it gives.
    pub fn identify(&self, args: Args<'_>) -> Result<&'static Spec, CommandError> {
        match self.restore(args) {
            Some(restored) => CommandTable::global().identify(restored.view()),
            None => self.kept.identify(args),
        }
    }
}

pub(crate) fn find_new_name(names: &NewNames, name: &[u8]) -> Option<&'static Spec> {
    names.iter().find(|(new, _)| new.eq_ignore_ascii_case(name)).map(|(_, spec)| *spec)
}
