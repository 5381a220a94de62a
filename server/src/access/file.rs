//! `aclfile`. All of this blocks on the disk.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use parking_lot::{Mutex, RwLock};
use slotwise_commands::acl::{BadFile, Users};

use super::channel_default;
use crate::config::Config;
use crate::files::Replacement;

/// Its lock is held for a whole load or save, so that an older state never replaces a newer one.
pub struct UsersFile(Mutex<PathBuf>);

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("Error loading ACLs, opening file '{}': {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("{}:{}: {}", .0.display(), .1.line, .1.problem)]
    Malformed(PathBuf, BadFile),
    #[error("There was an error trying to save the ACLs to '{}': {}", .0.display(), .1)]
    Unwritable(PathBuf, io::Error),
    #[error("Cannot start a thread for the ACL file: {0}")]
    NoThread(#[from] io::Error),
}

impl UsersFile {
    pub(super) fn at(path: PathBuf) -> Self {
        Self(Mutex::new(path))
    }

    pub(super) fn read(&self, config: &Config) -> Result<Users, FileError> {
        let users = RwLock::new(Users::new(None));
        self.load(&users, config).map(|()| users.into_inner())
    }

    /// Unless the file declares the default user, that keeps the password of `requirepass`.
    pub fn load(&self, users: &RwLock<Users>, config: &Config) -> Result<(), FileError> {
        let path = self.0.lock();
        let text = fs::read(&*path).map_err(|error| FileError::Unreadable(path.clone(), error))?;
        let loaded = Users::new(config.requirepass.as_deref())
            .with_file(&text, channel_default(config))
            .map_err(|bad| FileError::Malformed(path.clone(), bad))?;
        *users.write() = loaded;
        Ok(())
    }

    pub fn save(&self, users: &RwLock<Users>) -> Result<(), FileError> {
        let path = self.0.lock();
        let users = users.read().clone();
        let write = || {
            // A symbolic link stays one: the file behind it is what gets replaced.
            let mut draft = Replacement::create(path.canonicalize().as_ref().unwrap_or(&path))?;
            draft.write_all(&users.to_file())?;
            draft.commit().map(drop)
        };
        write().map_err(|error| FileError::Unwritable(path.clone(), error))
    }
}
