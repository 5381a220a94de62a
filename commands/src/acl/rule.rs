//! The rule language of ACL SETUSER, `user` lines and ACL files.

use super::is_foreign_command;
use super::password::PasswordHash;
use super::selector::Rights;
use crate::error::excerpt;
use crate::{Categories, CommandTable, Spec};

const MAX_QUOTED_BYTES: usize = 128;

/// One change to a user.
pub struct Rule {
    pub(super) change: Change,
    quotation: String,
}

pub(super) enum Change {
    Enabled(bool),
    SanitizesPayloads(bool),
    NoPassword,
    ResetPasswords,
    AddPassword(PasswordHash),
    RemovePassword(PasswordHash),
    Root(Grant),
    AddSelector(Vec<Grant>),
    ClearSelectors,
    Reset,
}

/// One change to a selector.
pub(super) enum Grant {
    AllKeys,
    NoKeys,
    Keys(Box<[u8]>, Rights),
    AllChannels,
    NoChannels,
    Channels(Box<[u8]>),
    AllCommands,
    NoCommands,
    Commands(CommandRule),
    /// Valkey's `alldbs`, which is true of every user here.
    AllDatabases,
}

#[derive(Clone)]
pub(super) struct CommandRule {
    pub allows: bool,
    /// What follows the sign, in lower case.
    pub name: Box<[u8]>,
    pub target: Target,
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Command(&'static Spec),
    /// The command, with what follows the bar in the rule's name as its first argument.
    FirstArgument(&'static Spec),
    Category(Categories),
    Foreign,
}

/// Why a rule is refused, in Redis's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownName,
    #[error("Unmatched parenthesis in selector definition")]
    UnmatchedParenthesis,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    BadHash,
    #[error("A user cannot be confined to some databases")]
    Databases,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadRule {
    /// The rule, up to where a password may begin.
    pub quotation: String,
    pub fault: Fault,
}

impl Rule {
    fn parse(text: &[u8]) -> Result<Self, BadRule> {
        let quotation = quote(text);
        match parse_change(text) {
            Ok(change) => Ok(Self { change, quotation }),
            Err(fault) => Err(BadRule { quotation, fault }),
        }
    }

    pub(super) fn blame(&self, fault: Fault) -> BadRule {
        BadRule { quotation: self.quotation.clone(), fault }
    }
}

/// Each word is a rule, except that a selector may span several.
pub fn parse_rules<'a>(words: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<Rule>, BadRule> {
    let (mut rules, mut words) = (Vec::new(), words.into_iter().filter(|word| !word.is_empty()));
    while let Some(first) = words.next() {
        let mut text = first.to_vec();
        while text.starts_with(b"(") && !text.ends_with(b")") {
            let fault = Fault::UnmatchedParenthesis;
            let next = words.next().ok_or_else(|| BadRule { quotation: quote(first), fault })?;
            text.push(b' ');
            text.extend(next);
        }
        rules.push(Rule::parse(&text)?);
    }
    Ok(rules)
}

fn parse_change(text: &[u8]) -> Result<Change, Fault> {
    let hash = |digits| PasswordHash::parse(digits).ok_or(Fault::BadHash);
    Ok(match text {
        [b'>', password @ ..] => Change::AddPassword(PasswordHash::of(password)),
        [b'<', password @ ..] => Change::RemovePassword(PasswordHash::of(password)),
        [b'#', digits @ ..] => Change::AddPassword(hash(digits)?),
        [b'!', digits @ ..] => Change::RemovePassword(hash(digits)?),
        [b'(', inside @ .., b')'] => {
            // Written out, such a word would end the selector and leave the rest to the root.
            let parse = |word: &[u8]| match word {
                [.., b')'] => Err(Fault::Syntax),
                _ => parse_grant(word),
            };
            Change::AddSelector(split_at_blanks(inside).map(parse).collect::<Result<_, _>>()?)
        }
        _ => match &*text.to_ascii_lowercase() {
            b"on" => Change::Enabled(true),
            b"off" => Change::Enabled(false),
            b"sanitize-payload" => Change::SanitizesPayloads(true),
            b"skip-sanitize-payload" => Change::SanitizesPayloads(false),
            b"nopass" => Change::NoPassword,
            b"resetpass" => Change::ResetPasswords,
            b"clearselectors" => Change::ClearSelectors,
            b"reset" => Change::Reset,
            _ => Change::Root(parse_grant(text)?),
        },
    })
}

fn parse_grant(text: &[u8]) -> Result<Grant, Fault> {
    if !is_one_word(text) {
        return Err(Fault::Syntax);
    }
    Ok(match &*text.to_ascii_lowercase() {
        b"allkeys" | b"~*" => Grant::AllKeys,
        b"resetkeys" => Grant::NoKeys,
        b"allchannels" | b"&*" => Grant::AllChannels,
        b"resetchannels" => Grant::NoChannels,
        b"allcommands" | b"+@all" => Grant::AllCommands,
        b"nocommands" | b"-@all" => Grant::NoCommands,
        b"alldbs" => Grant::AllDatabases,
        b"resetdbs" | [b'd', b'b', b'=', ..] => return Err(Fault::Databases),
        [b'&', ..] => Grant::Channels(text[1..].into()),
        [b'~', ..] => Grant::Keys(text[1..].into(), Rights::all()),
        [b'%', b'r', b'~', ..] => Grant::Keys(text[3..].into(), Rights::READ),
        [b'%', b'w', b'~', ..] => Grant::Keys(text[3..].into(), Rights::WRITE),
        [b'%', b'r', b'w', b'~', ..] | [b'%', b'w', b'r', b'~', ..] => {
            Grant::Keys(text[4..].into(), Rights::all())
        }
        [sign @ (b'+' | b'-'), name @ ..] => {
            let allows = *sign == b'+';
            Grant::Commands(CommandRule { allows, name: name.into(), target: find(name, allows)? })
        }
        _ => return Err(Fault::Syntax),
    })
}

fn find(name: &[u8], allows: bool) -> Result<Target, Fault> {
    if let [b'@', category @ ..] = name {
        return Categories::named(category).map(Target::Category).ok_or(Fault::UnknownName);
    }
    let unknown = || is_foreign_command(name).then_some(Target::Foreign).ok_or(Fault::UnknownName);
    let mut parts = name.split(|&byte| byte == b'|');
    let Some(command) = parts.next().and_then(|name| CommandTable::global().find(name)) else {
        return unknown();
    };
    let Some(second) = parts.next() else { return Ok(Target::Command(command)) };
    match (command.subcommand(second), parts.next()) {
        (Some(subcommand), None) => Ok(Target::Command(subcommand)),
        (Some(_), Some(_)) if allows => Err(Fault::ArgumentOfSubcommand),
        (None, None) if allows && second.is_empty() => Err(Fault::Syntax),
        (None, None) if allows && command.subcommands.is_empty() => {
            Ok(Target::FirstArgument(command))
        }
        _ => unknown(),
    }
}

impl Categories {
    /// The category with this name, in any case.
    pub fn named(name: &[u8]) -> Option<Self> {
        Self::from_name(str::from_utf8(&name.to_ascii_uppercase()).ok()?)
    }
}

fn is_blank(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || *byte == 0x0b
}

/// Whether `text` comes back whole from a line of an ACL file.
pub(super) fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| is_blank(byte) || *byte == 0)
}

pub(super) fn split_at_blanks(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(is_blank).filter(|word| !word.is_empty())
}

fn quote(rule: &[u8]) -> String {
    let rule = excerpt(rule, MAX_QUOTED_BYTES);
    let starts_word = |at: usize| at == 0 || is_blank(&rule[at - 1]) || rule[at - 1] == b'(';
    match (0..rule.len()).find(|&at| b"><#!".contains(&rule[at]) && starts_word(at)) {
        Some(sign) => format!("{}(redacted)", String::from_utf8_lossy(&rule[..=sign])),
        None => String::from_utf8_lossy(rule).into(),
    }
}
