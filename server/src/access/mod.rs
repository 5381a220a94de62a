//! The node's users, and the names by which its clients know the commands.
//!
//! No request reads what is here: a connection keeps its user in its [`Login`], and whoever
//! changes the users has every worker bring those up to date.

mod file;
mod login;
mod replicas;

use parking_lot::{Mutex, RwLock};
use slotwise_commands::acl::{BadDeclaration, ChannelDefault, Log, Users};
use slotwise_commands::{RenameError, Vocabulary};

pub use self::file::FileError;
use self::file::UsersFile;
pub use self::login::Login;
use self::replicas::ReplicaUsers;
use crate::config::{Config, DefaultChannels, SetError};

pub struct Access {
    pub vocabulary: Vocabulary,
    pub users: RwLock<Users>,
    pub log: Mutex<Log>,
    pub replicas: ReplicaUsers,
    pub file: Option<UsersFile>,
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("users are declared both by aclfile and by 'user' lines; keep one of the two")]
    TwoSources,
    #[error("the 'user' line of {0}: {1}; correct its rules")]
    Declaration(String, BadDeclaration),
    #[error("{0}; correct the file, or name another as aclfile")]
    File(#[from] FileError),
    #[error(transparent)]
    Rename(#[from] RenameError),
}

impl Access {
    pub fn load(config: &Config) -> Result<Self, AccessError> {
        let file = config.aclfile.as_ref().map(|name| UsersFile::at(config.dir.join(name)));
        let users = match &file {
            Some(_) if !config.users.is_empty() => return Err(AccessError::TwoSources),
            Some(file) => file.read(config)?,
            None => declared_users(config)?,
        };
        let renames = config.renamed_commands.iter().map(|(old, new)| (&**old, &**new));
        let vocabulary = Vocabulary::new(renames)?;
        let (log, replicas) = Default::default();
        Ok(Self { vocabulary, users: users.into(), log, replicas, file })
    }

    /// CONFIG SET is about to replace the settings. A password binds nobody who has logged in.
    pub fn reconfigure(&self, new: &Config, old: &Config) -> Result<(), SetError> {
        if new.requirepass != old.requirepass {
            self.users.write().require_password(new.requirepass.as_deref());
        }
        Ok(())
    }

    /// `config` with the `user` lines that CONFIG REWRITE is to write. It gets none if it has none,
    /// and `requirepass` says all that there is to say.
    pub fn declare_users_in(&self, config: &Config) -> Config {
        let (users, implied) = (self.users.read(), Users::new(config.requirepass.as_deref()));
        let is_implied = config.users.is_empty() && users.to_file() == implied.to_file();
        if self.file.is_some() || is_implied {
            return config.clone();
        }
        Config { users: users.iter().map(|user| user.declaration()).collect(), ..config.clone() }
    }
}

pub fn channel_default(config: &Config) -> ChannelDefault {
    match config.acl_pubsub_default {
        DefaultChannels::All => ChannelDefault::All,
        DefaultChannels::None => ChannelDefault::None,
    }
}

fn declared_users(config: &Config) -> Result<Users, AccessError> {
    let lines = config.users.iter().map(|words| words.iter().map(Vec::as_slice).collect());
    let users = Users::new(config.requirepass.as_deref());
    users.with_declared(lines.enumerate(), channel_default(config)).map_err(|bad| {
        let name = config.users[bad.line][0].escape_ascii();
        AccessError::Declaration(format!("'{name}'"), bad.problem)
    })
}
