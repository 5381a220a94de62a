//! The node's users.

use crate::config::{Config, SetError};

pub struct Access;

#[derive(Debug, thiserror::Error)]
pub enum AccessError {}

impl Access {
    pub fn load(_: &Config) -> Result<Self, AccessError> {
        Ok(Self)
    }

    /// CONFIG SET is about to replace the settings.
    pub fn reconfigure(&self, _new: &Config, _old: &Config) -> Result<(), SetError> {
        Ok(())
    }
}
