//! All the users of a node, and the file that declares them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::password::PasswordHash;
use super::rule::{is_one_word, split_at_blanks};
use super::{BadRule, ChannelDefault, DEFAULT_USER, Fault, User, parse_rules};
use crate::{CommandError, Outcome};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
const BAD_NAME: &str = "Usernames can't contain spaces or null characters";

/// The default user is always among them.
#[derive(Clone)]
pub struct Users(BTreeMap<Box<[u8]>, Arc<User>>);

/// What is wrong with a `user` line. It quotes only names: a slip can put a password anywhere.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadDeclaration {
    #[error("should start with user keyword followed by the username")]
    NoUser,
    #[error("{BAD_NAME}")]
    BadName,
    #[error("Duplicate user '{0}' found")]
    Duplicate(String),
    #[error("Error in applying operation '{}': {}", .0.escape_debug(), Fault::UnknownName)]
    UnknownName(String),
    #[error(transparent)]
    Rule(Fault),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadFile {
    /// The first that is wrong, counting from one.
    pub line: usize,
    pub problem: BadDeclaration,
}

impl Users {
    /// Only the default user, who may do everything.
    pub fn new(requirepass: Option<&[u8]>) -> Self {
        let mut users = Self(BTreeMap::new());
        users.insert(User::initial_default().with_only_password(requirepass));
        users
    }

    /// These users, with those that `lines` declare by a name and rules. Each starts from nothing.
    pub fn with_declared<'a>(
        mut self,
        lines: impl IntoIterator<Item = (usize, Vec<&'a [u8]>)>,
        channels: ChannelDefault,
    ) -> Result<Self, BadFile> {
        let mut declared = Self(BTreeMap::new());
        for (line, words) in lines {
            declared.declare(&words, channels).map_err(|problem| BadFile { line, problem })?;
        }
        self.0.append(&mut declared.0);
        Ok(self)
    }

    /// These users, with those of an ACL file. It has no quoting: a word ends at a blank.
    pub fn with_file(self, text: &[u8], channels: ChannelDefault) -> Result<Self, BadFile> {
        let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        let lines = (1..).zip(text.split(|&byte| byte == b'\n')).filter_map(|(number, line)| {
            let mut words = split_at_blanks(line);
            let keyword = words.next().filter(|word| !word.starts_with(b"#"))?;
            let is_user = keyword.eq_ignore_ascii_case(b"user");
            Some((number, if is_user { words.collect() } else { Vec::new() }))
        });
        self.with_declared(lines, channels)
    }

    pub fn to_file(&self) -> Vec<u8> {
        self.iter().flat_map(|user| user.line().into_iter().chain([b'\n'])).collect()
    }

    fn declare(&mut self, words: &[&[u8]], channels: ChannelDefault) -> Result<(), BadDeclaration> {
        let [name, rules @ ..] = words else { return Err(BadDeclaration::NoUser) };
        if !is_username(name) {
            return Err(BadDeclaration::BadName);
        }
        if self.get(name).is_some() {
            return Err(BadDeclaration::Duplicate(name.escape_ascii().to_string()));
        }
        self.apply(name, rules.iter().copied(), channels).map_err(|bad| match bad.fault {
            Fault::UnknownName => BadDeclaration::UnknownName(bad.quotation),
            fault => BadDeclaration::Rule(fault),
        })
    }

    /// ACL SETUSER: applies all the rules or none.
    pub fn set<'a>(
        &mut self,
        name: &[u8],
        rules: impl IntoIterator<Item = &'a [u8]>,
        channels: ChannelDefault,
    ) -> Outcome {
        if !is_username(name) {
            return Err(CommandError::other(BAD_NAME));
        }
        self.apply(name, rules, channels).map_err(|BadRule { quotation, fault }| {
            CommandError::other(match fault {
                Fault::UnmatchedParenthesis => {
                    format!("Unmatched parenthesis in acl selector starting at '{quotation}'.")
                }
                _ => format!("Error in ACL SETUSER modifier '{quotation}': {fault}"),
            })
        })
    }

    fn apply<'a>(
        &mut self,
        name: &[u8],
        rules: impl IntoIterator<Item = &'a [u8]>,
        channels: ChannelDefault,
    ) -> Result<(), BadRule> {
        let known = self.get(name).map(|user| User::clone(user));
        let user = known.unwrap_or_else(|| User::new(name.into(), channels));
        self.insert(user.with(&parse_rules(rules)?, channels)?);
        Ok(())
    }

    /// ACL DELUSER: returns how many of them there were.
    pub fn delete<'a>(
        &mut self,
        names: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Result<usize, CommandError> {
        if names.clone().any(|name| name == DEFAULT_USER) {
            return Err(CommandError::other("The 'default' user cannot be removed"));
        }
        Ok(names.filter_map(|name| self.0.remove(name)).count())
    }

    /// `requirepass`: the default user's only password, or none at all.
    pub fn require_password(&mut self, password: Option<&[u8]>) {
        self.insert(User::clone(self.default_user()).with_only_password(password));
    }

    fn insert(&mut self, user: User) {
        self.0.insert(user.name().into(), Arc::new(user));
    }

    pub fn get(&self, name: &[u8]) -> Option<&Arc<User>> {
        self.0.get(name)
    }

    pub fn default_user(&self) -> &Arc<User> {
        &self.0[DEFAULT_USER]
    }

    /// What has become of `user`, unless it has been deleted. A namesake does not count.
    pub fn latest_version_of(&self, user: &User) -> Option<&Arc<User>> {
        self.get(user.name()).filter(|latest| latest.is_version_of(user))
    }

    /// The password is hashed whether or not there is such a user.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<&Arc<User>> {
        let offered = PasswordHash::of(password);
        self.get(name).filter(|user| user.accepts(offered))
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Arc<User>> {
        self.0.values()
    }
}

fn is_username(name: &[u8]) -> bool {
    !name.is_empty() && is_one_word(name)
}
