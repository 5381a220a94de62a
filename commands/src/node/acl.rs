//! ACL and its subcommands.

use crate::Spec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AclCommand {}

pub(super) const COMMANDS: &[Spec] = &[];
