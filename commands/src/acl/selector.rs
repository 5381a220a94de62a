//! A set of commands, keys and channels, which allows a request only as a whole.

use slotwise_protocol::{Args, Reply, glob};

use super::commands::Commands;
use super::rule::Grant;
use super::{Denial, Fault, Reason};
use crate::spec::KeyFlags;
use crate::{Action, Flags, NodeCommand, PubSubCommand, Spec, Topic};

/// `acl-pubsub-default`: the channels that a new selector has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelDefault {
    All,
    None,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) struct Rights: u8 {
        const READ = 1 << 0;
        const WRITE = 1 << 1;
    }
}

#[derive(Clone)]
pub(super) struct Selector {
    commands: Commands,
    keys: Scope<(Box<[u8]>, Rights)>,
    channels: Scope<Box<[u8]>>,
}

#[derive(Clone, PartialEq)]
enum Scope<Pattern> {
    All,
    Only(Vec<Pattern>),
}

impl Rights {
    /// A command that learns only a key's type, size or existence needs any one pattern to match.
    fn needed_for(flags: KeyFlags) -> Self {
        let (mut rights, changes) = (Self::empty(), KeyFlags::INSERT | KeyFlags::UPDATE);
        rights.set(Self::READ, flags.contains(KeyFlags::ACCESS));
        rights.set(Self::WRITE, flags.intersects(changes | KeyFlags::DELETE));
        rights
    }
}

impl<Pattern> Scope<Pattern> {
    #[inline]
    fn has(&self, fits: impl Fn(&Pattern) -> bool) -> bool {
        match self {
            Self::All => true,
            Self::Only(patterns) => patterns.iter().any(fits),
        }
    }

    fn words(&self, all: &[u8], spell: impl Fn(&Pattern) -> Vec<u8>) -> Vec<Vec<u8>> {
        match self {
            Self::All => vec![all.into()],
            Self::Only(patterns) => patterns.iter().map(spell).collect(),
        }
    }
}

impl Selector {
    pub fn new(channels: ChannelDefault) -> Self {
        let channels = match channels {
            ChannelDefault::All => Scope::All,
            ChannelDefault::None => Scope::Only(Vec::new()),
        };
        Self { commands: Commands::none(), keys: Scope::Only(Vec::new()), channels }
    }

    pub fn unrestricted() -> Self {
        Self { commands: Commands::all(), keys: Scope::All, channels: Scope::All }
    }

    pub fn is_unrestricted(&self) -> bool {
        self.commands.is_everything() && self.keys == Scope::All && self.channels == Scope::All
    }

    pub fn apply(&mut self, grant: &Grant) -> Result<(), Fault> {
        match grant {
            Grant::AllKeys => self.keys = Scope::All,
            Grant::NoKeys => self.keys = Scope::Only(Vec::new()),
            Grant::Keys(pattern, rights) => {
                let Scope::Only(keys) = &mut self.keys else { return Err(Fault::AfterAllKeys) };
                match keys.iter_mut().find(|(known, _)| known == pattern) {
                    Some((_, earlier)) => *earlier |= *rights,
                    None => keys.push((pattern.clone(), *rights)),
                }
            }
            Grant::AllChannels => self.channels = Scope::All,
            Grant::NoChannels => self.channels = Scope::Only(Vec::new()),
            Grant::Channels(pattern) => match &mut self.channels {
                Scope::All => return Err(Fault::AfterAllChannels),
                Scope::Only(channels) if channels.contains(pattern) => {}
                Scope::Only(channels) => channels.push(pattern.clone()),
            },
            Grant::AllCommands => self.commands = Commands::all(),
            Grant::NoCommands => self.commands = Commands::none(),
            Grant::Commands(rule) => self.commands.apply(rule),
            Grant::AllDatabases => {}
        }
        Ok(())
    }

    #[inline]
    pub fn allows_command(&self, spec: &Spec, args: Args<'_>) -> bool {
        self.commands.allows(spec, args) || spec.flags.contains(Flags::NO_AUTH)
    }

    pub fn check<'a>(&self, spec: &Spec, args: Args<'a>) -> Result<(), Denial<'a>> {
        if !self.allows_command(spec, args) {
            return Err(Denial::of_command(spec));
        }
        if self.keys != Scope::All {
            let keys = spec.keys_with_flags(args);
            let allows = |key, flags: KeyFlags| {
                flags.contains(KeyFlags::NOT_KEY) || self.allows_key(key, Rights::needed_for(flags))
            };
            Denial::of_first(Reason::Key, keys.map(|(key, flags)| (key, allows(key, flags))))?;
        }
        let (topic, count) = match spec.action {
            Action::Node(NodeCommand::PubSub(PubSubCommand::Subscribe(topic))) => {
                (topic, args.len())
            }
            Action::Node(NodeCommand::PubSub(
                PubSubCommand::Publish | PubSubCommand::ShardPublish,
            )) => (Topic::Channel, 1),
            _ => return Ok(()),
        };
        let channels = args.iter_from(1).take(count);
        Denial::of_first(Reason::Channel, channels.map(|it| (it, self.allows_channel(topic, it))))
    }

    #[inline]
    fn allows_key(&self, key: &[u8], needed: Rights) -> bool {
        self.keys.has(|(pattern, rights)| rights.contains(needed) && glob::matches(pattern, key))
    }

    pub fn reads_every_key(&self) -> bool {
        self.keys.has(|(pattern, rights)| rights.contains(Rights::READ) && **pattern == *b"*")
    }

    /// A client's own pattern must be one of ours to the letter.
    pub fn allows_channel(&self, topic: Topic, name: &[u8]) -> bool {
        self.channels.has(|pattern| match topic {
            Topic::Pattern => **pattern == *name,
            Topic::Channel | Topic::ShardChannel => glob::matches(pattern, name),
        })
    }

    /// The rules that make this selector, whatever `acl-pubsub-default` is.
    pub fn words(&self) -> Vec<Vec<u8>> {
        let reset = (self.channels != Scope::All).then(|| b"resetchannels".to_vec());
        [self.key_words(), Vec::from_iter(reset), self.channel_words(), self.commands.words()]
            .concat()
    }

    /// Three pairs of a map.
    pub fn describe(&self, reply: &mut Reply<'_>) {
        for (name, words) in [
            ("commands", self.commands.words()),
            ("keys", self.key_words()),
            ("channels", self.channel_words()),
        ] {
            reply.bulk(name);
            reply.bulk(words.join(&b' '));
        }
    }

    fn key_words(&self) -> Vec<Vec<u8>> {
        self.keys.words(b"~*", |(pattern, rights)| {
            let prefix = match *rights {
                Rights::READ => "%R~",
                Rights::WRITE => "%W~",
                // No pattern may follow `~*`.
                _ if **pattern == *b"*" => "%RW~",
                _ => "~",
            };
            [prefix.as_bytes(), pattern].concat()
        })
    }

    fn channel_words(&self) -> Vec<Vec<u8>> {
        self.channels.words(b"&*", |pattern| [b"&", &**pattern].concat())
    }
}
