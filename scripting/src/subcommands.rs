//! The subcommands of SCRIPT and FUNCTION.
//!
//! Each takes the whole request, whose arity the command table has checked. One that returns an
//! error has written and changed nothing.

use std::time::Duration;

use slotwise_protocol::{Args, Reply, glob};

use crate::engine::Engine;
use crate::error::{Error, lossy};
use crate::library::{Libraries, Library, Policy, TimeLimit};
use crate::program::Sha;
use crate::registry::Registry;
use crate::shebang;

const ENGINE_NAME: &str = "LUA";

type Done = Result<(), Error>;

pub fn script_load(engine: &mut Engine, args: Args<'_>, reply: &mut Reply<'_>) -> Done {
    engine.refresh();
    reply.bulk(engine.load_script(args.at(2))?.name());
    Ok(())
}

pub fn script_exists(registry: &Registry, args: Args<'_>, reply: &mut Reply<'_>) {
    reply.array(args.len() - 2);
    for sha in args.iter_from(2) {
        reply.integer(u8::from(Sha::parse(sha).and_then(|sha| registry.script(&sha)).is_some()));
    }
}

/// Each engine frees its compiled scripts at its next [`Engine::refresh`], whatever the mode.
pub fn script_flush(registry: &Registry, args: Args<'_>, reply: &mut Reply<'_>) -> Done {
    if args.len() > 3 || !args.get(2).is_none_or(is_flush_mode) {
        return Err(Error::ScriptFlushMode);
    }
    registry.flush_scripts();
    reply.ok();
    Ok(())
}

pub fn function_load(
    registry: &Registry,
    args: Args<'_>,
    time_limit: TimeLimit,
    reply: &mut Reply<'_>,
) -> Done {
    let mut policy = Policy::Append;
    for option in args.iter_from(2).take(args.len() - 3) {
        if !option.eq_ignore_ascii_case(b"replace") {
            return Err(Error::LoadOption(lossy(option)));
        }
        policy = Policy::Replace;
    }
    let source = args.at(args.len() - 1);
    let name = shebang::library_name(source)?;
    if policy == Policy::Append && registry.libraries().contains(name.as_bytes()) {
        return Err(Error::LoadedLibraryExists(name));
    }
    registry.install([source], policy, time_limit).map_err(|error| match error {
        Error::RestoredLibraryExists(name) => Error::LoadedLibraryExists(name),
        other => other,
    })?;
    reply.bulk(name);
    Ok(())
}

pub fn function_delete(registry: &Registry, args: Args<'_>, reply: &mut Reply<'_>) -> Done {
    registry.replace_libraries(|libraries| libraries.without(args.at(2)))?;
    reply.ok();
    Ok(())
}

pub fn function_flush(registry: &Registry, args: Args<'_>, reply: &mut Reply<'_>) -> Done {
    if args.len() > 3 {
        return Err(Error::FunctionSyntax(lossy(args.at(1))));
    }
    if !args.get(2).is_none_or(is_flush_mode) {
        return Err(Error::FunctionFlushMode);
    }
    registry.replace_libraries(|_| Ok(Libraries::default()))?;
    reply.ok();
    Ok(())
}

pub fn function_list(registry: &Registry, args: Args<'_>, reply: &mut Reply<'_>) -> Done {
    let (mut with_code, mut pattern) = (false, None);
    let mut options = args.iter_from(2);
    while let Some(option) = options.next() {
        if !with_code && option.eq_ignore_ascii_case(b"withcode") {
            with_code = true;
        } else if pattern.is_none() && option.eq_ignore_ascii_case(b"libraryname") {
            pattern = Some(options.next().ok_or(Error::MissingPattern)?.to_ascii_lowercase());
        } else {
            return Err(Error::ListArgument(lossy(option)));
        }
    }
    let pattern = pattern.as_deref().unwrap_or(b"*");
    let is_wanted =
        |library: &&Library| glob::matches(pattern, library.name.to_ascii_lowercase().as_bytes());
    let libraries = registry.libraries();
    let listed: Vec<_> = libraries.iter().filter(is_wanted).collect();
    reply.array(listed.len());
    for library in listed {
        reply.map(3 + usize::from(with_code));
        describe(library, reply);
        if with_code {
            reply.bulk("library_code");
            reply.bulk(&library.source);
        }
    }
    Ok(())
}

fn describe(library: &Library, reply: &mut Reply<'_>) {
    for text in ["library_name", &library.name, "engine", ENGINE_NAME, "functions"] {
        reply.bulk(text);
    }
    reply.array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        for text in ["name", &function.profile.name, "description"] {
            reply.bulk(text);
        }
        reply.bulk_or_null(function.description.as_ref());
        reply.bulk("flags");
        let flags = function.profile.flags.unwrap_or_default();
        reply.set(flags.spellings().count());
        flags.spellings().for_each(|flag| reply.status(flag));
    }
}

/// The function that FUNCTION STATS reports as running.
#[derive(Clone, Copy, Debug)]
pub struct Running<'a> {
    pub name: &'a str,
    pub command: Args<'a>,
    pub duration: Duration,
}

pub fn function_stats(registry: &Registry, running: Option<Running<'_>>, reply: &mut Reply<'_>) {
    reply.map(2);
    reply.bulk("running_script");
    if let Some(Running { name, command, duration }) = running {
        reply.map(3);
        ["name", name, "command"].into_iter().for_each(|text| reply.bulk(text));
        reply.bulks(command.iter_from(0));
        reply.bulk("duration_ms");
        reply.integer(duration.as_millis());
    } else {
        reply.null();
    }
    let libraries = registry.libraries();
    reply.bulk("engines");
    reply.map(1);
    reply.bulk(ENGINE_NAME);
    reply.map(2);
    reply.bulk("libraries_count");
    reply.integer(libraries.library_count());
    reply.bulk("functions_count");
    reply.integer(libraries.function_count());
}

/// The policy of a FUNCTION RESTORE, whose decoded payload goes to [`Registry::install`].
pub fn restore_policy(args: Args<'_>) -> Result<Policy, Error> {
    if args.len() > 4 {
        return Err(Error::FunctionSyntax(lossy(args.at(1))));
    }
    match args.get(3).map(<[u8]>::to_ascii_lowercase).as_deref() {
        None | Some(b"append") => Ok(Policy::Append),
        Some(b"replace") => Ok(Policy::Replace),
        Some(b"flush") => Ok(Policy::Flush),
        Some(_) => Err(Error::RestorePolicy),
    }
}

fn is_flush_mode(word: &[u8]) -> bool {
    word.eq_ignore_ascii_case(b"sync") || word.eq_ignore_ascii_case(b"async")
}
