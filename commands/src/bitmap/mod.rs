//! The commands that treat a string as a row of bits.
//!
//! Bit 0 is the highest bit of the first byte, and every bit past the end reads as zero.

mod access;
mod combine;
mod field;
mod survey;
#[cfg(test)]
mod tests;

use crate::{Action, Arity, Categories, Family, Handler, Spec};

pub(crate) const FAMILY: Family = &[access::COMMANDS, survey::COMMANDS, combine::COMMANDS];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler)).within(Categories::BITMAP)
}
