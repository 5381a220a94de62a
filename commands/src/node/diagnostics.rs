//! Commands that tell how the node is doing.

use crate::Spec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiagnosticsCommand {}

pub(super) const COMMANDS: &[Spec] = &[];
