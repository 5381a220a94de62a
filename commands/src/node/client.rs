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

pub(super) const COMMANDS: &[Spec] =
    &[help::container("client", SUBCOMMANDS).about("Inspects and controls connections.")];

const SUBCOMMANDS: &[Spec] = &[
    spec("client|caching", Exactly(3), Caching)
        .usage("(YES | NO)")
        .about("Has the next command's keys tracked under OPTIN, or not under OPTOUT."),
    spec("client|getredir", Exactly(2), GetRedir)
        .about("Shows which client gets this connection's invalidations."),
    spec("client|getname", Exactly(2), GetName).about("Shows this connection's name."),
    spec("client|id", Exactly(2), Id).about("Shows this connection's ID."),
    spec("client|info", Exactly(2), Info)
        .about("Describes this connection.")
        .tips(&[Tip::OUTPUT_VARIES]),
    spec("client|kill", AtLeast(3), Kill)
        .usage("<ip:port> | <filter> <value> [<filter> <value> ...]")
        .about("Closes the connections that match.")
        .flagged(Flags::ADMIN),
    spec("client|list", AtLeast(2), List)
        .usage("[TYPE <type> | ID <id> [<id> ...]]")
        .about("Describes connections, one to a line.")
        .flagged(Flags::ADMIN)
        .tips(&[Tip::OUTPUT_VARIES]),
    spec("client|no-touch", Exactly(3), NoTouch)
        .usage("(ON | OFF)")
        .about("Keeps this connection's commands, other than TOUCH, from counting as use of keys."),
    spec("client|pause", AtLeast(3), Pause)
        .usage("<milliseconds> [WRITE | ALL]")
        .about("Holds back clients' commands, or only their writes, for a time.")
        .flagged(Flags::ADMIN),
    spec("client|reply", Exactly(3), Reply)
        .usage("ON | OFF | SKIP")
        .about("Turns this connection's replies on or off, or drops the next one."),
    spec("client|setinfo", Exactly(4), SetInfo)
        .usage("LIB-NAME <name> | LIB-VER <version>")
        .about("Records which client library this connection uses.")
        .tips(&[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED]),
    spec("client|setname", Exactly(3), SetName)
        .usage("<name>")
        .about("Names this connection.")
        .tips(&[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED]),
    spec("client|tracking", AtLeast(3), Tracking)
        .usage("(ON | OFF) [REDIRECT <client-id:int>] [PREFIX <prefix> [PREFIX <prefix> ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]")
        .about("Has the node say when keys that this connection may have cached change."),
    spec("client|trackinginfo", Exactly(2), TrackingInfo)
        .about("Describes how this connection tracks keys."),
    spec("client|unblock", AtLeast(3), Unblock)
        .usage("<client-id:int> [TIMEOUT | ERROR]")
        .about("Ends another client's blocking command.")
        .flagged(Flags::ADMIN),
    spec("client|unpause", Exactly(2), Unpause).about("Ends a pause early.").flagged(Flags::ADMIN),
    help::subcommand("client|help").within(Categories::CONNECTION),
];

const fn spec(name: &'static str, arity: Arity, command: ClientCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Client(command)))
        .flagged(flags!(NOSCRIPT | LOADING | STALE))
        .within(Categories::CONNECTION)
}
