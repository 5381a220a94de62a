//! COMMAND and HELP, which read the command table out to clients.

mod describe;
mod docs;
pub(crate) mod help;
#[cfg(test)]
mod tests;

use slotwise_protocol::{Args, Reply, glob};

use self::describe::{describe, describe_key_flags};
use self::docs::document;
use crate::Arity::{AtLeast, Exactly};
use crate::options::Keyword;
use crate::spec::{KeyFlags, Tip, flags};
use crate::{
    Action, Arity, Call, Categories, CommandError, CommandTable, Family, Flags, Handler, Outcome,
    Spec,
};

pub(crate) const FAMILY: Family = &[&[COMMAND]];

const fn spec(name: &'static str, arity: Arity, handler: Handler) -> Spec {
    Spec::new(name, arity, Action::OnKeys(handler))
        .flagged(flags!(LOADING | STALE))
        .within(Categories::CONNECTION)
}

const COMMAND: Spec = spec("command", AtLeast(1), info)
    .about("Describes the commands that this server knows.")
    .tips(&[Tip::ORDER_VARIES])
    .containing(&[COUNT, DOCS, GETKEYS, GETKEYSANDFLAGS, INFO, LIST, HELP])
    .since("2.8.13")
    .complexity("O(N) for N commands");

const HELP: Spec = help::subcommand("command|help").within(Categories::CONNECTION).since("5.0.0");

const COUNT: Spec = spec("command|count", Exactly(2), count)
    .about("Counts the commands, without their subcommands.")
    .since("2.8.13")
    .complexity("O(1)");

fn count(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.integer(call.environment.commands.specs().len());
    Ok(())
}

const INFO: Spec = spec("command|info", AtLeast(2), info)
    .usage("[<command-name> [<command-name> ...]]")
    .about("Describes the named commands, or all of them.")
    .tips(&[Tip::ORDER_VARIES])
    .since("2.8.13")
    .complexity("O(N) for N commands");

fn info(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (table, names) = (call.environment.commands, call.args.iter_from(2));
    if names.len() == 0 {
        reply.array(table.specs().len());
        table.specs().iter().for_each(|spec| describe(spec, reply));
        return Ok(());
    }
    reply.array(names.len());
    for name in names {
        match find_with_container(table, name) {
            Some((spec, _)) => describe(spec, reply),
            None => reply.null(),
        }
    }
    Ok(())
}

/// `name` may be `container|subcommand`. A top-level command stands for its own container.
fn find_with_container(
    table: &CommandTable,
    name: &[u8],
) -> Option<(&'static Spec, &'static Spec)> {
    let mut parts = name.splitn(2, |&byte| byte == b'|');
    let container = table.find(parts.next()?)?;
    Some((parts.try_fold(container, Spec::subcommand)?, container))
}

const DOCS: Spec = spec("command|docs", AtLeast(2), docs)
    .usage("[<command-name> [<command-name> ...]]")
    .about("Explains the named commands and their arguments, or all of them.")
    .tips(&[Tip::ORDER_VARIES])
    .since("7.0.0")
    .complexity("O(N) for N commands");

fn docs(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let (table, names) = (call.environment.commands, call.args.iter_from(2));
    let found: Vec<_> = match names.len() {
        0 => table.specs().iter().map(|&spec| (spec, spec)).collect(),
        _ => names.filter_map(|name| find_with_container(table, name)).collect(),
    };
    reply.map(found.len());
    found.into_iter().for_each(|(spec, container)| document(spec, container, reply));
    Ok(())
}

const LIST: Spec = spec("command|list", AtLeast(2), list)
    .usage("[FILTERBY (MODULE <module-name> | ACLCAT <category> | PATTERN <pattern:pattern>)]")
    .about("Names the commands and subcommands, or those that pass a filter.")
    .tips(&[Tip::ORDER_VARIES])
    .since("7.0.0")
    .complexity("O(N) for N commands");

fn list(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let commands = call.environment.commands.specs().iter();
    let mut specs: Vec<_> = commands.flat_map(|spec| spec.with_subcommands()).collect();
    match call.args.len() {
        2 => {}
        5 if call.args.at(2).eq_ignore_ascii_case(b"filterby") => {
            filter(&mut specs, &Keyword::of(call.args.at(3)), call.args.at(4))?;
        }
        _ => return Err(CommandError::Syntax),
    }
    reply.bulks(specs.iter().map(|spec| spec.name));
    Ok(())
}

fn filter(specs: &mut Vec<&Spec>, kind: &[u8], wanted: &[u8]) -> Outcome {
    match kind {
        // Every command is built in.
        b"module" => specs.clear(),
        b"aclcat" => specs.retain(|spec| {
            spec.categories()
                .iter_names()
                .any(|(name, _)| name.as_bytes().eq_ignore_ascii_case(wanted))
        }),
        b"pattern" => {
            let pattern = wanted.to_ascii_lowercase();
            specs.retain(|spec| glob::matches(&pattern, spec.name.as_bytes()));
        }
        _ => return Err(CommandError::Syntax),
    }
    Ok(())
}

const GETKEYS: Spec = spec("command|getkeys", AtLeast(3), get_keys)
    .usage("<command> [<arg> [<arg> ...]]")
    .about("Picks out the keys of a request.")
    .since("2.8.13")
    .complexity("O(N) for N arguments");

fn get_keys(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    reply.bulks(keys_of_quoted_request(call)?.into_iter().map(|(key, _)| key));
    Ok(())
}

const GETKEYSANDFLAGS: Spec = spec("command|getkeysandflags", AtLeast(3), get_keys_and_flags)
    .usage("<command> [<arg> [<arg> ...]]")
    .about("Picks out the keys of a request, with what it does to each.")
    .since("7.0.0")
    .complexity("O(N) for N arguments");

fn get_keys_and_flags(call: &mut Call<'_>, reply: &mut Reply<'_>) -> Outcome {
    let keys = keys_of_quoted_request(call)?;
    reply.array(keys.len());
    for (key, flags) in keys {
        reply.array(2);
        reply.bulk(key);
        describe_key_flags(flags, reply);
    }
    Ok(())
}

fn keys_of_quoted_request<'a>(call: &Call<'a>) -> Result<Vec<(&'a [u8], KeyFlags)>, CommandError> {
    let (bytes, spans) = call.args.parts();
    let request = Args::new(bytes, &spans[2..]);
    let Ok(spec) = call.environment.commands.identify(request) else {
        return Err(CommandError::other("Invalid command specified"));
    };
    if spec.key_specs.iter().all(|keys| keys.flags.contains(KeyFlags::NOT_KEY)) {
        return Err(CommandError::other("The command has no key arguments"));
    }
    if !spec.arity.admits(request.len()) {
        return Err(CommandError::other("Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> = spec.keys_with_flags(request).collect();
    if keys.is_empty() && !spec.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(CommandError::other("Invalid arguments specified for command"));
    }
    Ok(keys)
}
