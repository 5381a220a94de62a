//! CONFIG GET and CONFIG SET.

use std::fmt::Display;

use slotwise_protocol::glob;

use super::Config;
use super::setting::{Flag, Setting, Support};

/// The reply to a CONFIG SET that changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetError {
    #[error("ERR Unknown option or number of arguments for CONFIG SET - '{0}'")]
    Unknown(String),
    #[error("ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Failed { name: String, reason: String },
}

impl SetError {
    /// The setting `name` cannot take its new value, or the node cannot put it into effect.
    pub fn failed(name: impl Display, reason: impl Display) -> Self {
        Self::Failed { name: name.to_string(), reason: reason.to_string() }
    }
}

impl Config {
    /// Whether `name` is that of a setting whose value must not be shown.
    pub fn is_secret(name: &[u8]) -> bool {
        Setting::find(name).is_some_and(|(_, setting)| setting.is(Flag::Secret))
    }

    /// The names that match any of the patterns, each once, with their values.
    pub fn get(
        &self,
        patterns: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Vec<(String, Vec<u8>)> {
        let mut found: Vec<(String, Vec<u8>)> = Vec::new();
        for pattern in patterns {
            let pattern = pattern.as_ref();
            let lowercase = pattern.to_ascii_lowercase();
            let is_glob = pattern.iter().any(|byte| b"*?[".contains(byte));
            for (name, setting) in Setting::by_every_name().filter(|(_, it)| !it.is(Flag::FileOnly))
            {
                // Redis answers a plain name in the client's own letter case.
                let name = if lowercase == name.as_bytes() {
                    String::from_utf8_lossy(pattern)
                } else if is_glob
                    && setting.is_listed_as(name)
                    && glob::matches(&lowercase, name.as_bytes())
                {
                    name.into()
                } else {
                    continue;
                };
                if !found.iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(&name)) {
                    found.push((name.into(), (setting.get)(self)));
                }
            }
        }
        found
    }

    /// This configuration with every pair of name and value applied.
    pub fn with(
        &self,
        pairs: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
        client_is_local: bool,
    ) -> Result<Self, SetError> {
        // Redis reports a fault in any name before a fault in any value.
        let mut changes = Vec::new();
        for (written, value) in pairs {
            let found = Setting::find(written.as_ref()).filter(|(_, it)| !it.is(Flag::FileOnly));
            let written = String::from_utf8_lossy(written.as_ref());
            let (name, setting) = found.ok_or_else(|| SetError::Unknown(written.to_string()))?;
            // Tools that write back all that CONFIG GET gave them do not know our own settings.
            if setting.is(Flag::Fixed) && (setting.get)(self) != value.as_ref() {
                return Err(SetError::failed(written, "can't set immutable config"));
            }
            if setting.is(Flag::Protected) && !self.enable_protected_configs.allows(client_is_local)
            {
                return Err(SetError::failed(written, "can't set protected config"));
            }
            if changes.iter().any(|&(earlier, _, _)| earlier == name) {
                return Err(SetError::failed(written, "duplicate parameter"));
            }
            changes.push((name, setting, value));
        }

        let mut changed = self.clone();
        for (name, setting, value) in changes.iter().filter(|it| !it.1.is(Flag::Fixed)) {
            (setting.set)(&mut changed, value.as_ref()).map_err(|e| SetError::failed(name, e))?;
        }
        for (name, setting, _) in changes.iter().filter(|it| it.1.support == Support::NoEffect) {
            tracing::warn!("CONFIG SET {name} has no effect: {}", setting.help);
        }
        Ok(changed)
    }
}
