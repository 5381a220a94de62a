//! Passwords, of which only the SHA-256 is kept.

use constant_time_eq::constant_time_eq_32;
use sha2::{Digest, Sha256};

/// It has no `Debug`, so that it cannot slip into a log.
#[derive(Clone, Copy)]
pub struct PasswordHash([u8; 32]);

impl PasswordHash {
    pub fn of(password: &[u8]) -> Self {
        Self(Sha256::digest(password).into())
    }

    /// From 64 hexadecimal digits in lower case.
    pub fn parse(digits: &[u8]) -> Option<Self> {
        let mut hash = [0; 32];
        hex::decode_to_slice(digits, &mut hash).ok()?;
        (!digits.iter().any(u8::is_ascii_uppercase)).then_some(Self(hash))
    }

    pub fn digits(&self) -> String {
        hex::encode(self.0)
    }
}

impl PartialEq for PasswordHash {
    fn eq(&self, other: &Self) -> bool {
        constant_time_eq_32(&self.0, &other.0)
    }
}
