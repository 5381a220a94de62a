//! CLIENT and its subcommands.

use self::ClientCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientCommand {
    Caching,
    GetName,
    GetRedir,
    Id,
    Info,
    Kill,
    List,
    NoEvict,
    NoTouch,
    Pause,
    Reply,
    SetInfo,
    SetName,
    Tracking,
    TrackingInfo,
    Unblock,
    Unpause,
}

pub(super) const COMMANDS: &[Spec] = &[help::container("client", SUBCOMMANDS)
    .about("Inspects and controls connections.")
    .since("2.4.0")
    .complexity("That of the subcommand")];

const SUBCOMMANDS: &[Spec] = &[
    spec("client|caching", Exactly(3), Caching)
        .usage("(YES | NO)")
        .about("Has the next command's keys tracked under OPTIN, or not under OPTOUT.")
        .since("6.0.0")
        .complexity("O(1)"),
    spec("client|getredir", Exactly(2), GetRedir)
        .about("Shows which client gets this connection's invalidations.")
        .since("6.0.0")
        .complexity("O(1)"),
    spec("client|getname", Exactly(2), GetName)
        .about("Shows this connection's name.")
        .since("2.6.9")
        .complexity("O(1)"),
    spec("client|id", Exactly(2), Id)
        .about("Shows this connection's ID.")
        .since("5.0.0")
        .complexity("O(1)"),
    spec("client|info", Exactly(2), Info)
        .about("Describes this connection.")
        .since("6.2.0")
        .complexity("O(1)")
        .tips(&[Tip::OUTPUT_VARIES]),
    spec("client|kill", AtLeast(3), Kill)
        .usage("(<address> | <filter> <value> [<filter> <value> ...])")
        .about("Closes the connections that match.")
        .since("2.4.0")
        .complexity("O(N) for N connections")
        .flagged(Flags::ADMIN),
    spec("client|list", AtLeast(2), List)
        .usage("[TYPE (NORMAL | MASTER | REPLICA | PUBSUB)] [ID <id:int> [<id:int> ...]]")
        .about("Describes connections, one to a line.")
        .since("2.4.0")
        .complexity("O(N) for N connections")
        .flagged(Flags::ADMIN)
        .tips(&[Tip::OUTPUT_VARIES]),
    spec("client|no-evict", Exactly(3), NoEvict)
        .usage("(ON | OFF)")
        .about("Keeps this connection open when clients use more than maxmemory-clients.")
        .since("7.0.0")
        .complexity("O(1)")
        .flagged(Flags::ADMIN),
    spec("client|no-touch", Exactly(3), NoTouch)
        .usage("(ON | OFF)")
        .about("Keeps this connection's commands, but for TOUCH, from counting as use of keys.")
        .since("7.2.0")
        .complexity("O(1)"),
    spec("client|pause", AtLeast(3), Pause)
        .usage("<timeout:int> [WRITE | ALL]")
        .about("Holds back clients' commands, or only their writes, for a time.")
        .since("3.0.0")
        .complexity("O(1)")
        .flagged(Flags::ADMIN),
    spec("client|reply", Exactly(3), Reply)
        .usage("(ON | OFF | SKIP)")
        .about("Turns this connection's replies on or off, or drops the next one.")
        .since("3.2.0")
        .complexity("O(1)"),
    spec("client|setinfo", Exactly(4), SetInfo)
        .usage("(LIB-NAME <libname> | LIB-VER <libver>)")
        .about("Records which client library this connection uses.")
        .since("7.2.0")
        .complexity("O(1)")
        .tips(&[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED]),
    spec("client|setname", Exactly(3), SetName)
        .usage("<connection-name>")
        .about("Names this connection.")
        .since("2.6.9")
        .complexity("O(1)")
        .tips(&[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED]),
    spec("client|tracking", AtLeast(3), Tracking)
        .usage(
            "(ON | OFF) [REDIRECT <client-id:int>] [PREFIX <prefix> [PREFIX <prefix> ...]] \
             [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
        )
        .about("Has the node say when keys that this connection may have cached change.")
        .since("6.0.0")
        .complexity("O(1), or O(N^2) for N prefixes"),
    spec("client|trackinginfo", Exactly(2), TrackingInfo)
        .about("Describes how this connection tracks keys.")
        .since("6.2.0")
        .complexity("O(N) for N prefixes"),
    spec("client|unblock", AtLeast(3), Unblock)
        .usage("<client-id:int> [TIMEOUT | ERROR]")
        .about("Ends another client's blocking command.")
        .since("5.0.0")
        .complexity("O(N) for N connections")
        .flagged(Flags::ADMIN),
    spec("client|unpause", Exactly(2), Unpause)
        .about("Ends a pause early.")
        .since("6.2.0")
        .complexity("O(1)")
        .flagged(Flags::ADMIN),
    help::subcommand("client|help")
        .since("5.0.0")
        .complexity("O(1)")
        .within(Categories::CONNECTION),
];

const fn spec(name: &'static str, arity: Arity, command: ClientCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Client(command)))
        .flagged(flags!(NOSCRIPT | LOADING | STALE))
        .within(Categories::CONNECTION)
}
