//! Lua scripts and functions: the commands that run them, and SCRIPT and FUNCTION.

use self::ScriptingCommand::*;
use crate::Arity::{AtLeast, Exactly};
use crate::introspection::help;
use crate::spec::{KeyFlags, KeySpec, Tip, flags};
use crate::{Action, Arity, Categories, Flags, NodeCommand, Spec};

/// A command that runs a script or a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptCall {
    pub naming: Naming,
    pub is_read_only: bool,
}

/// How a request names what it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Source,
    Digest,
    Function,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProgramKind {
    Script,
    Function,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptingCommand {
    Kill(ProgramKind),
    ScriptDebug,
    ScriptExists,
    ScriptFlush,
    ScriptLoad,
    FunctionDelete,
    FunctionDump,
    FunctionFlush,
    FunctionList,
    FunctionLoad,
    FunctionRestore,
    FunctionStats,
}

pub(super) const COMMANDS: &[Spec] = &[
    call("eval", Naming::Source, false).about("Runs a Lua script.").since("2.6.0"),
    call("eval_ro", Naming::Source, true).about("Runs a Lua script that may not write."),
    call("evalsha", Naming::Digest, false).about("Runs a cached script.").since("2.6.0"),
    call("evalsha_ro", Naming::Digest, true).about("Runs a cached script that may not write."),
    call("fcall", Naming::Function, false).about("Runs a function."),
    call("fcall_ro", Naming::Function, true).about("Runs a function that does not write."),
    help::container("script", SCRIPT).about("Deals with the cache of scripts.").since("2.6.0"),
    help::container("function", FUNCTION).about("Deals with function libraries.").since("7.0.0"),
];

const fn call(name: &'static str, naming: Naming, is_read_only: bool) -> Spec {
    const READ: &[KeySpec] = &[KeySpec::counted_at(2, KeyFlags::READ)];
    const WRITTEN: &[KeySpec] = &[KeySpec::counted_at(2, KeyFlags::READ_AND_MODIFY)];
    let usage = match naming {
        Naming::Source => "<script> <numkeys:int> [<key> [<key> ...]] [<arg> [<arg> ...]]",
        Naming::Digest => "<sha1> <numkeys:int> [<key> [<key> ...]] [<arg> [<arg> ...]]",
        Naming::Function => "<function> <numkeys:int> [<key> [<key> ...]] [<arg> [<arg> ...]]",
    };
    Spec::new(name, AtLeast(3), Action::Script(ScriptCall { naming, is_read_only }))
        .flagged(flags!(NOSCRIPT | STALE | SKIP_MONITOR | NO_MANDATORY_KEYS))
        .flagged(if is_read_only { Flags::READONLY } else { Flags::MAY_REPLICATE })
        .within(Categories::SCRIPTING)
        .keyed(if is_read_only { READ } else { WRITTEN })
        .usage(usage)
        .since("7.0.0")
        .complexity("That of the script")
}

const ON_ALL_NODES: &[Tip] = &[Tip::TO_ALL_NODES, Tip::ALL_MUST_SUCCEED];
const ON_ALL_SHARDS: &[Tip] = &[Tip::TO_ALL_SHARDS, Tip::ALL_MUST_SUCCEED];
const ON_ANY_SHARD: &[Tip] = &[Tip::TO_ALL_SHARDS, Tip::ONE_MUST_SUCCEED];

const SCRIPT: &[Spec] = &[
    spec("script|debug", Exactly(3), ScriptDebug)
        .usage("NO")
        .about("Leaves scripts undebugged, as they always are.")
        .since("3.2.0")
        .complexity("O(1)"),
    spec("script|exists", AtLeast(3), ScriptExists)
        .usage("<sha1> [<sha1> ...]")
        .about("Tells which of these scripts are cached.")
        .tips(&[Tip::TO_ALL_SHARDS, Tip::ALL_MUST_BE_TRUE])
        .since("2.6.0")
        .complexity("O(N) for N digests"),
    spec("script|flush", AtLeast(2), ScriptFlush)
        .usage("[ASYNC | SYNC]")
        .about("Empties the cache.")
        .tips(ON_ALL_NODES)
        .since("2.6.0")
        .complexity("O(N) for N scripts"),
    spec("script|kill", Exactly(2), Kill(ProgramKind::Script))
        .about("Ends the busy scripts that have not written.")
        .flagged(Flags::ALLOW_BUSY)
        .tips(ON_ANY_SHARD)
        .since("2.6.0")
        .complexity("O(1)"),
    spec("script|load", Exactly(3), ScriptLoad)
        .usage("<script>")
        .about("Caches a script without running it.")
        .flagged(Flags::STALE)
        .tips(ON_ALL_NODES)
        .since("2.6.0")
        .complexity("O(N) for N bytes of source"),
    help::subcommand("script|help").within(Categories::SCRIPTING).since("5.0.0"),
];

const FUNCTION: &[Spec] = &[
    spec("function|delete", Exactly(3), FunctionDelete)
        .usage("<library-name>")
        .about("Removes a library.")
        .flagged(Flags::WRITE)
        .tips(ON_ALL_SHARDS)
        .complexity("O(N) for N functions"),
    spec("function|dump", Exactly(2), FunctionDump)
        .about("Packs every library for RESTORE.")
        .complexity("O(N) for N functions"),
    spec("function|flush", AtLeast(2), FunctionFlush)
        .usage("[ASYNC | SYNC]")
        .about("Removes every library.")
        .flagged(Flags::WRITE)
        .tips(ON_ALL_SHARDS)
        .complexity("O(N) for N functions"),
    spec("function|kill", Exactly(2), Kill(ProgramKind::Function))
        .about("Ends the busy functions that have not written.")
        .flagged(Flags::ALLOW_BUSY)
        .tips(ON_ANY_SHARD)
        .complexity("O(1)"),
    spec("function|list", AtLeast(2), FunctionList)
        .usage("[LIBRARYNAME <library-name-pattern>] [WITHCODE]")
        .about("Lists the libraries and their functions.")
        .tips(&[Tip::ORDER_VARIES])
        .complexity("O(N) for N functions"),
    spec("function|load", AtLeast(3), FunctionLoad)
        .usage("[REPLACE] <function-code>")
        .about("Adds a library.")
        .flagged(flags!(WRITE | DENYOOM))
        .tips(ON_ALL_SHARDS)
        .complexity("O(N) for N bytes of source"),
    spec("function|restore", AtLeast(3), FunctionRestore)
        .usage("<serialized-value> [FLUSH | APPEND | REPLACE]")
        .about("Adds the libraries that DUMP has packed.")
        .flagged(flags!(WRITE | DENYOOM))
        .tips(ON_ALL_SHARDS)
        .complexity("O(N) for N bytes of source"),
    spec("function|stats", Exactly(2), FunctionStats)
        .about("Shows the function that has run longest, and counts the libraries.")
        .flagged(Flags::ALLOW_BUSY)
        .tips(&[Tip::OUTPUT_VARIES, Tip::TO_ALL_SHARDS, Tip::SPECIAL_RESPONSE])
        .complexity("O(1)"),
    help::subcommand("function|help").within(Categories::SCRIPTING).since("7.0.0"),
];

const fn spec(name: &'static str, arity: Arity, command: ScriptingCommand) -> Spec {
    Spec::new(name, arity, Action::Node(NodeCommand::Scripting(command)))
        .flagged(Flags::NOSCRIPT)
        .within(Categories::SCRIPTING)
        .since("7.0.0")
}
