//! A whole HyperLogLog: a header, and a body in one of two encodings.
//!
//! ```text
//! 0        4          5        8                             16
//! | "HYLL" | encoding | unused | last estimate, little-endian | body
//! ```
//!
//! The estimate's sign bit says that a register has changed since.

use std::borrow::Cow;

use super::registers::{Observation, Registers};
use super::sparse::{self, Split};
use super::{Invalid, dense};

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
pub(super) const ESTIMATE_AT: usize = 8;
const STALE_FLAG_AT: usize = 15;
const STALE_FLAG: u8 = 0x80;
const BODY_AT: usize = 16;

const DENSE: u8 = 0;
const SPARSE: u8 = 1;

/// Redis's default for `hll-sparse-max-bytes`. It counts the header too.
const MAX_SPARSE_BYTES: usize = 3000;

/// A string with a valid header, which is copied when it first changes. A sparse body is checked
/// only as far as it is read.
pub(super) struct Sketch<'a>(Cow<'a, [u8]>);

impl<'a> Sketch<'a> {
    pub fn empty() -> Self {
        let mut bytes = [MAGIC, &[SPARSE]].concat();
        bytes.resize(BODY_AT, 0);
        bytes.extend(sparse::EMPTY_BODY);
        Self(bytes.into())
    }

    pub fn parse(string: &'a [u8]) -> Result<Self, Invalid> {
        let (header, body) = string.split_at_checked(BODY_AT).ok_or(Invalid::NotASketch)?;
        match (header.starts_with(MAGIC), header[ENCODING_AT], body.len()) {
            (true, SPARSE, _) | (true, DENSE, dense::BODY_BYTES) => Ok(Self(string.into())),
            _ => Err(Invalid::NotASketch),
        }
    }

    pub fn is_dense(&self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    pub fn cached_estimate(&self) -> Option<i64> {
        let bytes = self.0[ESTIMATE_AT..BODY_AT].try_into().expect("an estimate has eight bytes");
        Some(i64::from_le_bytes(bytes)).filter(|estimate| !estimate.is_negative())
    }

    pub fn merge_into(&self, registers: &mut Registers) -> Result<(), Invalid> {
        if !self.is_dense() {
            return sparse::merge_into(registers, self.body());
        }
        dense::merge_into(registers, self.body());
        Ok(())
    }

    pub fn registers(&self) -> Result<Registers, Invalid> {
        let mut registers = Registers::EMPTY;
        self.merge_into(&mut registers)?;
        Ok(registers)
    }

    /// Where a dense sketch must change to take `observation` in, and how.
    pub fn dense_patch(&self, observation: Observation) -> Option<dense::Patch> {
        let patch = dense::patch_for(self.body(), observation)?;
        Some(dense::Patch { offset: BODY_AT + patch.offset, ..patch })
    }

    /// The byte to write, and its offset, to mark a cached estimate as stale.
    pub fn stale_mark(&self) -> (usize, u8) {
        (STALE_FLAG_AT, self.0[STALE_FLAG_AT] | STALE_FLAG)
    }

    /// Returns whether a register rose.
    pub fn observe(&mut self, observation: Observation) -> Result<bool, Invalid> {
        if !self.is_dense() && observation.rank <= sparse::MAX_RANK {
            let Some(split) = Split::plan(self.body(), observation)? else { return Ok(false) };
            if split.added_bytes() <= MAX_SPARSE_BYTES.saturating_sub(self.0.len()) {
                split.apply(self.0.to_mut(), BODY_AT);
                return Ok(true);
            }
        }
        self.make_dense()?;
        let Some(patch) = self.dense_patch(observation) else { return Ok(false) };
        self.0.to_mut()[patch.offset..][..patch.bytes.len()].copy_from_slice(&patch.bytes);
        Ok(true)
    }

    pub fn make_dense(&mut self) -> Result<(), Invalid> {
        if !self.is_dense() {
            let mut bytes = Vec::with_capacity(BODY_AT + dense::BODY_BYTES);
            bytes.extend_from_slice(&self.0[..BODY_AT]);
            bytes[ENCODING_AT] = DENSE;
            bytes.extend(dense::encode(&self.registers()?));
            self.0 = bytes.into();
        }
        Ok(())
    }

    /// The string to store after a change, with its estimate marked as stale.
    pub fn into_changed(self) -> Vec<u8> {
        let mut bytes = self.into_string();
        bytes[STALE_FLAG_AT] |= STALE_FLAG;
        bytes
    }

    pub fn into_string(self) -> Vec<u8> {
        self.0.into_owned()
    }

    pub fn body(&self) -> &[u8] {
        &self.0[BODY_AT..]
    }
}
