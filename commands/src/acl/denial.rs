//! Why a user may not make a request, in Redis's words.

use super::{Context, User};
use crate::error::excerpt;
use crate::{CommandError, Spec};

const MAX_QUOTED_BYTES: usize = 1024;

/// In the order in which a request is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial<'a> {
    pub reason: Reason,
    /// The command's name, the key or the channel.
    pub object: &'a [u8],
    /// How many keys or channels were allowed before it.
    pub(super) passed: usize,
}

impl Reason {
    pub const ALL: [Self; 4] = [Self::Auth, Self::Command, Self::Key, Self::Channel];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
        }
    }
}

impl<'a> Denial<'a> {
    /// For wrong credentials, which came with the command that is spelt `command`.
    pub fn of_login(command: &'a [u8]) -> Self {
        Self { reason: Reason::Auth, object: command, passed: 0 }
    }

    pub(super) fn of_command(spec: &Spec) -> Self {
        Self { reason: Reason::Command, object: spec.name.as_bytes(), passed: 0 }
    }

    /// Denies the first object that is not allowed.
    #[inline]
    pub(super) fn of_first(
        reason: Reason,
        verdicts: impl Iterator<Item = (&'a [u8], bool)>,
    ) -> Result<(), Self> {
        let denied = verdicts.enumerate().find(|(_, (_, is_allowed))| !is_allowed);
        denied.map_or(Ok(()), |(passed, (object, _))| Err(Self { reason, object, passed }))
    }

    /// As ACL DRYRUN tells it to an administrator.
    pub fn explain(self, user: &User) -> String {
        let [user, object] = [user.name(), self.object]
            .map(|text| String::from_utf8_lossy(excerpt(text, MAX_QUOTED_BYTES)));
        let verb = if self.reason == Reason::Command { "run" } else { "access" };
        format!("User {user} has no permissions to {verb} the '{object}' {}", self.reason.name())
    }

    /// As the client hears it, which is not told the key or the channel.
    pub fn error(self, user: &User, context: Context) -> CommandError {
        let summary = || match self.reason {
            Reason::Command => self.explain(user),
            reason => format!("No permissions to access a {}", reason.name()),
        };
        let change = match self.reason {
            Reason::Auth | Reason::Command => "execute the command or subcommand",
            Reason::Key => "touch the specified keys",
            Reason::Channel => "access one of the channels used as arguments",
        };
        CommandError::coded(match context {
            Context::TopLevel | Context::Queueing => format!("NOPERM {}", summary()),
            Context::Script => format!("ERR ACL failure in script: {}", summary()),
            Context::Exec => format!(
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and \
                 the EXEC call. This command is no longer allowed for the following reason: no \
                 permission to {change}"
            ),
        })
    }
}
