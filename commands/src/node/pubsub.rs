//! Publishing and subscribing.

use self::PubSubCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{KeyFlags, KeySpec, flags};
use crate::{Action, Arity, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PubSubCommand {
    Subscribe(Topic),
    Unsubscribe(Topic),
    Publish,
    ShardPublish,
    /// PUBSUB CHANNELS
    Channels,
    /// PUBSUB SHARDCHANNELS
    ShardChannels,
    /// PUBSUB NUMSUB
    Subscribers,
    /// PUBSUB SHARDNUMSUB
    ShardSubscribers,
    /// PUBSUB NUMPAT
    Patterns,
}

/// The three things that a client can subscribe to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::all_from(1, KeyFlags::NOT_KEY)];

pub(super) const COMMANDS: &[Spec] = &[
    spec("subscribe", AtLeast(2), Subscribe(Topic::Channel))
        .about("Listens to channels.")
        .flagged(Flags::NOSCRIPT)
        .usage("<channel> [<channel> ...]")
        .since("2.0.0")
        .complexity("O(N) for N channels"),
    spec("psubscribe", AtLeast(2), Subscribe(Topic::Pattern))
        .about("Listens to every channel that matches a pattern.")
        .flagged(Flags::NOSCRIPT)
        .usage("<pattern:pattern> [<pattern:pattern> ...]")
        .since("2.0.0")
        .complexity("O(N) for N patterns"),
    spec("ssubscribe", AtLeast(2), Subscribe(Topic::ShardChannel))
        .about("Listens to channels that belong to a slot.")
        .flagged(Flags::NOSCRIPT)
        .keyed(SHARD_CHANNELS)
        .usage("<shardchannel> [<shardchannel> ...]")
        .since("7.0.0")
        .complexity("O(N) for N channels"),
    spec("unsubscribe", AtLeast(1), Unsubscribe(Topic::Channel))
        .about("Undoes SUBSCRIBE.")
        .flagged(Flags::NOSCRIPT)
        .usage("[<channel> [<channel> ...]]")
        .since("2.0.0")
        .complexity("O(N) for N channels"),
    spec("punsubscribe", AtLeast(1), Unsubscribe(Topic::Pattern))
        .about("Undoes PSUBSCRIBE.")
        .flagged(Flags::NOSCRIPT)
        .usage("[<pattern:pattern> [<pattern:pattern> ...]]")
        .since("2.0.0")
        .complexity("O(N) for N patterns"),
    spec("sunsubscribe", AtLeast(1), Unsubscribe(Topic::ShardChannel))
        .about("Undoes SSUBSCRIBE.")
        .flagged(Flags::NOSCRIPT)
        .keyed(SHARD_CHANNELS)
        .usage("[<shardchannel> [<shardchannel> ...]]")
        .since("7.0.0")
        .complexity("O(N) for N channels"),
    spec("publish", Exactly(3), Publish)
        .about("Sends a message to a channel's listeners on every node.")
        .flagged(flags!(FAST | MAY_REPLICATE))
        .usage("<channel> <message>")
        .since("2.0.0")
        .complexity("O(N+M) for N listeners and M patterns"),
    spec("spublish", Exactly(3), ShardPublish)
        .about("Sends a message to a channel's listeners on the nodes of its slot.")
        .flagged(flags!(FAST | MAY_REPLICATE))
        .keyed(&[KeySpec::at(1, KeyFlags::NOT_KEY)])
        .usage("<shardchannel> <message>")
        .since("7.0.0")
        .complexity("O(N) for N listeners"),
    help::container("pubsub", SUBCOMMANDS)
        .about("Inspects this node's subscriptions.")
        .since("2.8.0"),
];

const SUBCOMMANDS: &[Spec] = &[
    spec("pubsub|channels", AtLeast(2), Channels)
        .about("Lists the channels that have listeners.")
        .usage("[<pattern:pattern>]")
        .since("2.8.0")
        .complexity("O(N) for N channels"),
    spec("pubsub|numpat", Exactly(2), Patterns)
        .about("Counts the patterns that have listeners.")
        .since("2.8.0")
        .complexity("O(N) for N patterns"),
    spec("pubsub|numsub", AtLeast(2), Subscribers)
        .about("Counts each channel's listeners, leaving out those of patterns.")
        .usage("[<channel> [<channel> ...]]")
        .since("2.8.0")
        .complexity("O(N) for N channels"),
    spec("pubsub|shardchannels", AtLeast(2), ShardChannels)
        .about("Lists the shard channels that have listeners.")
        .usage("[<pattern:pattern>]")
        .since("7.0.0")
        .complexity("O(N) for N channels"),
    spec("pubsub|shardnumsub", AtLeast(2), ShardSubscribers)
        .about("Counts each shard channel's listeners.")
        .usage("[<shardchannel> [<shardchannel> ...]]")
        .since("7.0.0")
        .complexity("O(N) for N channels"),
    help::subcommand("pubsub|help").since("6.2.0"),
];

const fn spec(name: &'static str, arity: Arity, command: PubSubCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::PubSub(command)))
        .flagged(flags!(PUBSUB | LOADING | STALE))
}
