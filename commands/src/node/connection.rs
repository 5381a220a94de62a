//! Commands about the connection that sends them.

use slotwise_protocol::Reply;

use self::ConnectionCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::spec::{Tip, flags};
use crate::{Action, Arity, Call, Categories, Flags, NodeCommand, Outcome, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionCommand {
    Asking,
    Auth,
    Hello,
    Ping,
    Quit,
    ReadOnly,
    ReadWrite,
    Reset,
    Select,
}

const ANY_TIME: Flags = flags!(LOADING | STALE | FAST);
const BEFORE_AUTH: Flags = ANY_TIME.union(flags!(NOSCRIPT | NO_AUTH | ALLOW_BUSY));

pub(super) const COMMANDS: &[Spec] = &[
    spec("asking", Exactly(1), Asking)
        .about("Lets the next command use a slot that is being imported.")
        .flagged(Flags::FAST)
        .since("3.0.0")
        .complexity("O(1)"),
    spec("auth", AtLeast(2), Auth)
        .about("Logs the connection in.")
        .flagged(BEFORE_AUTH)
        .usage("[<username>] <password>")
        .since("1.0.0")
        .complexity("O(N) for N passwords of the user"),
    spec("hello", AtLeast(1), Hello)
        .about("Chooses a protocol version and describes the server.")
        .flagged(BEFORE_AUTH)
        .usage("[<protover:int> [AUTH <username> <password>] [SETNAME <clientname>]]")
        .since("6.0.0")
        .complexity("O(1)"),
    spec("ping", AtLeast(1), Ping)
        .about("Checks that the server answers.")
        .flagged(Flags::FAST)
        .tips(&[Tip::TO_ALL_SHARDS, Tip::ALL_MUST_SUCCEED])
        .usage("[<message>]")
        .since("1.0.0")
        .complexity("O(1)"),
    spec("quit", AtLeast(1), Quit)
        .about("Hangs up after the last reply.")
        .deprecated("7.2.0", "closing the connection")
        .flagged(BEFORE_AUTH)
        .since("1.0.0")
        .complexity("O(1)"),
    spec("readonly", Exactly(1), ReadOnly)
        .about("Lets a replica serve this connection's reads.")
        .flagged(ANY_TIME)
        .since("3.0.0")
        .complexity("O(1)"),
    spec("readwrite", Exactly(1), ReadWrite)
        .about("Undoes READONLY.")
        .flagged(ANY_TIME)
        .since("3.0.0")
        .complexity("O(1)"),
    spec("reset", Exactly(1), Reset)
        .about("Makes the connection as good as new.")
        .flagged(BEFORE_AUTH)
        .since("6.2.0")
        .complexity("O(N) for N subscriptions and watched keys"),
    spec("select", Exactly(2), Select)
        .about("Moves to another database.")
        .flagged(ANY_TIME)
        .usage("<index:int>")
        .since("1.0.0")
        .complexity("O(1)"),
    Spec::new("echo", Exactly(2), Action::OnKeys(echo))
        .about("Sends its argument back.")
        .flagged(ANY_TIME)
        .within(Categories::CONNECTION)
        .usage("<message>")
        .since("1.0.0")
        .complexity("O(1)"),
];

const fn spec(name: &'static str, arity: Arity, command: ConnectionCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Connection(command)))
        .within(Categories::CONNECTION)
}

fn echo(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulk(call.args.at(1));
    Ok(())
}
