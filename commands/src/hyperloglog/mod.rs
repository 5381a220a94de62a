//! HyperLogLogs: strings that estimate how many distinct elements they were given.
//!
//! An element's hash picks one of 16,384 registers, and a rank that is half as likely as the one
//! below it. A register keeps the highest rank that it has seen.
//!
//! Replicas repeat these commands and clients can GET the result, so every byte is what Redis
//! would write, even where another spelling means the same.

mod commands;
mod debug;
mod dense;
mod registers;
mod sketch;
mod sparse;
#[cfg(test)]
mod tests;

use crate::{CommandError, Family};

pub(crate) const FAMILY: Family = &[commands::COMMANDS, debug::COMMANDS];

#[derive(Clone, Copy, Debug)]
enum Invalid {
    /// The header, or the length of a dense body, is wrong.
    NotASketch,
    /// The runs of a sparse body do not add up to all registers.
    Corrupt,
}

impl From<Invalid> for CommandError {
    fn from(invalid: Invalid) -> Self {
        Self::coded(match invalid {
            Invalid::NotASketch => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Invalid::Corrupt => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}
