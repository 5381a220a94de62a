//! Users, and what each may do.
//!
//! A [`User`] is built by applying [`Rule`]s. It has passwords and one or more selectors, and may
//! make a request if any one selector allows its command, all its keys and all its channels.

mod commands;
mod denial;
mod foreign;
mod log;
mod password;
mod rule;
mod selector;
#[cfg(test)]
mod tests;
mod user;
mod users;

pub use self::denial::{Denial, Reason};
pub(crate) use self::foreign::is_foreign_command;
pub use self::log::{Context, Incident, Log};
pub use self::rule::{BadRule, Fault, Rule, parse_rules};
pub use self::selector::ChannelDefault;
pub use self::user::{DEFAULT_USER, User};
pub use self::users::{BadDeclaration, BadFile, Users};
