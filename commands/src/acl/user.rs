//! One user: how it logs in, and what it may then do.

use std::iter;
use std::sync::Arc;

use slotwise_protocol::{Args, Reply};

use super::password::PasswordHash;
use super::rule::Change;
use super::selector::Selector;
use super::{BadRule, ChannelDefault, Denial, Fault, Rule};
use crate::{CommandError, Outcome, Spec, Topic};

/// The user of a connection that has named none. It cannot be deleted.
pub const DEFAULT_USER: &[u8] = b"default";

#[derive(Clone)]
pub struct User {
    /// Every version of a user shares this allocation, and a later user of that name does not.
    name: Arc<[u8]>,
    is_enabled: bool,
    /// Only shown and saved: every payload is checked in full.
    sanitizes_payloads: bool,
    passwords: Passwords,
    root: Selector,
    selectors: Vec<Selector>,
}

#[derive(Clone)]
enum Passwords {
    Any,
    OneOf(Vec<PasswordHash>),
}

impl User {
    /// A user that is off and may do nothing.
    pub(super) fn new(name: Arc<[u8]>, channels: ChannelDefault) -> Self {
        Self {
            name,
            is_enabled: false,
            sanitizes_payloads: true,
            passwords: Passwords::OneOf(Vec::new()),
            root: Selector::new(channels),
            selectors: Vec::new(),
        }
    }

    /// The default user, until rules say otherwise.
    pub(super) fn initial_default() -> Self {
        let blank = Self::new(DEFAULT_USER.into(), ChannelDefault::All);
        Self {
            is_enabled: true,
            passwords: Passwords::Any,
            root: Selector::unrestricted(),
            ..blank
        }
    }

    pub(super) fn with_only_password(self, password: Option<&[u8]>) -> Self {
        let only = |password| Passwords::OneOf(vec![PasswordHash::of(password)]);
        Self { passwords: password.map_or(Passwords::Any, only), ..self }
    }

    pub(super) fn with(
        mut self,
        rules: &[Rule],
        channels: ChannelDefault,
    ) -> Result<Self, BadRule> {
        for rule in rules {
            self.apply(&rule.change, channels).map_err(|fault| rule.blame(fault))?;
        }
        Ok(self)
    }

    fn apply(&mut self, change: &Change, channels: ChannelDefault) -> Result<(), Fault> {
        let other_hashes = |hash| self.hashes().iter().filter(move |it| *it != hash).copied();
        match change {
            Change::Enabled(is_enabled) => self.is_enabled = *is_enabled,
            Change::SanitizesPayloads(sanitizes) => self.sanitizes_payloads = *sanitizes,
            Change::NoPassword => self.passwords = Passwords::Any,
            Change::ResetPasswords => self.passwords = Passwords::OneOf(Vec::new()),
            Change::AddPassword(hash) if self.hashes().contains(hash) => {}
            Change::AddPassword(hash) => {
                self.passwords = Passwords::OneOf([self.hashes(), &[*hash]].concat());
            }
            Change::RemovePassword(hash) if self.hashes().contains(hash) => {
                self.passwords = Passwords::OneOf(other_hashes(hash).collect());
            }
            Change::RemovePassword(_) => return Err(Fault::NoSuchPassword),
            Change::Root(grant) => self.root.apply(grant)?,
            Change::AddSelector(grants) => {
                let mut selector = Selector::new(channels);
                grants.iter().try_for_each(|grant| selector.apply(grant))?;
                self.selectors.push(selector);
            }
            Change::ClearSelectors => self.selectors.clear(),
            Change::Reset => *self = Self::new(self.name.clone(), channels),
        }
        Ok(())
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub(super) fn is_version_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.name, &other.name) || (self.is_default() && other.is_default())
    }

    fn is_default(&self) -> bool {
        *self.name == *DEFAULT_USER
    }

    /// `nopass`, whether the user is on or off.
    pub fn takes_any_password(&self) -> bool {
        matches!(self.passwords, Passwords::Any)
    }

    /// Whether a client can be this user without AUTH.
    pub fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password()
    }

    /// Every hash is compared, so the time does not tell which one matched.
    pub(super) fn accepts(&self, offered: PasswordHash) -> bool {
        let matches = self.hashes().iter().filter(|&&hash| hash == offered).count();
        self.is_enabled && (self.takes_any_password() || matches > 0)
    }

    fn hashes(&self) -> &[PasswordHash] {
        match &self.passwords {
            Passwords::Any => &[],
            Passwords::OneOf(hashes) => hashes,
        }
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.selectors)
    }

    /// Whether no check can fail.
    pub fn is_unrestricted(&self) -> bool {
        self.all_selectors().any(Selector::is_unrestricted)
    }

    /// If no selector allows the request, the one that came furthest gives the reason.
    pub fn check<'a>(&self, spec: &Spec, args: Args<'a>) -> Result<(), Denial<'a>> {
        let mut furthest = Denial::of_command(spec);
        for selector in self.all_selectors() {
            // With the wrong number of arguments, there is no telling which are keys.
            if !spec.arity.admits(args.len()) {
                if selector.allows_command(spec, args) {
                    return Ok(());
                }
                continue;
            }
            let Err(denial) = selector.check(spec, args) else { return Ok(()) };
            if (denial.reason, denial.passed) > (furthest.reason, furthest.passed) {
                furthest = denial;
            }
        }
        Err(furthest)
    }

    /// SORT's patterns can reach any key, so they need a selector that reads them all.
    #[inline]
    pub fn check_patterns(&self, spec: &Spec, args: Args<'_>) -> Outcome {
        let suffices = |it: &Selector| it.reads_every_key() && it.check(spec, args).is_ok();
        if !spec.strays(args) || self.all_selectors().any(suffices) {
            return Ok(());
        }
        let is_by = (args.iter_from(2).zip(args.iter_from(3)))
            .any(|(option, pattern)| option.eq_ignore_ascii_case(b"by") && pattern.contains(&b'*'));
        let option = if is_by { "BY" } else { "GET" };
        Err(CommandError::other(format!(
            "{option} option of SORT denied due to insufficient ACL permissions."
        )))
    }

    pub fn may_listen_to(&self, topic: Topic, name: &[u8]) -> bool {
        self.all_selectors().any(|selector| selector.allows_channel(topic, name))
    }

    /// The name, and then the rules that make this user from nothing.
    pub fn declaration(&self) -> Vec<Vec<u8>> {
        let mut words = vec![self.name.to_vec()];
        words.extend(self.flags().into_iter().map(Vec::from));
        words.extend(self.hashes().iter().map(|hash| format!("#{}", hash.digits()).into()));
        words.extend(self.root.words());
        for mut selector in self.selectors.iter().map(Selector::words) {
            selector[0].insert(0, b'(');
            selector.last_mut().expect("it has a first word").push(b')');
            words.extend(selector);
        }
        words
    }

    /// As in ACL LIST and an ACL file.
    pub fn line(&self) -> Vec<u8> {
        [b"user ".to_vec(), self.declaration().join(&b' ')].concat()
    }

    /// The reply to ACL GETUSER.
    pub fn describe(&self, reply: &mut Reply<'_>) {
        let flags = self.flags();
        reply.map(6);
        reply.bulk("flags");
        reply.set(flags.len());
        flags.iter().for_each(|flag| reply.bulk(flag));
        reply.bulk("passwords");
        reply.bulks(self.hashes().iter().map(PasswordHash::digits));
        self.root.describe(reply);
        reply.bulk("selectors");
        reply.array(self.selectors.len());
        for selector in &self.selectors {
            reply.map(3);
            selector.describe(reply);
        }
    }

    fn flags(&self) -> Vec<&'static str> {
        let flags = [
            Some(if self.is_enabled { "on" } else { "off" }),
            self.takes_any_password().then_some("nopass"),
            Some(if self.sanitizes_payloads {
                "sanitize-payload"
            } else {
                "skip-sanitize-payload"
            }),
        ];
        flags.into_iter().flatten().collect()
    }
}
