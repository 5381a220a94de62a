//! The command line, in redis-server's grammar, and its help.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::path;

use slotwise_protocol::words;

use super::error::{ConfigError, Place, Problem, leading_name};
use super::file::{Directive, Reader};
use super::load::load;
use super::syntax::as_path;
use super::table::{Config, SETTINGS};

const USAGE: &str = "\
A shard-per-core Redis Cluster node.

Usage: slotwise [FILE | -] [--SETTING VALUE ...]
       slotwise --check [FILE | -] [--SETTING VALUE ...]
       slotwise cluster local | create | status | rebalance | drain | adopt [OPTIONS]
       slotwise --help | --version

FILE is in the syntax of redis.conf; - reads it from standard input. Flags override it.
--check reads the settings, reports any that are refused or have no effect, and starts no node.

Examples:
  slotwise --port 7000 --cluster-enabled yes
  slotwise /etc/redis/redis.conf --workers 8

Settings, with their defaults:
";

/// Takes the file's path if there is one, and all settings from standard input.
const DETACHED: &str = "--detached";

pub fn help() -> String {
    let entries = SETTINGS.iter().map(|setting| {
        format!("  --{} {}\n      {}\n", setting.name(), setting.written_default(), setting.help)
    });
    USAGE.to_owned() + &entries.collect::<String>()
}

impl Config {
    /// Reads `[file] [-] [--name value ...]`, the arguments after the program's name.
    pub fn from_command_line(
        args: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<Self, ConfigError> {
        let args: Vec<_> = args.into_iter().map(|arg| arg.into().into_vec()).collect();
        Self::from_args_and_input(&args, io::stdin())
    }

    /// The arguments and the standard input that give a background process this configuration.
    /// It cannot read the sources again, since one of them may be a pipe.
    pub fn for_detached_process(&self) -> (Vec<OsString>, Vec<u8>) {
        let file = self.file.iter().map(Into::into);
        ([DETACHED.into()].into_iter().chain(file).collect(), self.to_text())
    }

    pub(super) fn from_args_and_input(
        args: &[Vec<u8>],
        mut input: impl Read,
    ) -> Result<Self, ConfigError> {
        if args.first().is_some_and(|arg| arg == DETACHED.as_bytes()) {
            let config = Self::from_args_and_input(&["-".into()], input)?;
            let file = args.get(1).map(|path| as_path(path).into());
            return Ok(Self { file, is_detached: true, ..config });
        }
        let mut args: Vec<_> = (1..).zip(args.iter().map(Vec::as_slice)).collect();
        let mut reader = Reader::default();

        let mut file = None;
        if args.first().is_some_and(|(_, arg)| !arg.starts_with(b"-")) {
            let path = as_path(args.remove(0).1);
            let path = path::absolute(path).map_err(|e| Problem::Unreadable(path.into(), e))?;
            reader.read_file(&path)?;
            file = Some(path);
        }

        let mut ends = [0, args.len().saturating_sub(1)].into_iter();
        if let Some(dash) = ends.find(|&end| matches!(args.get(end), Some((_, b"-")))) {
            args.remove(dash);
            let mut text = Vec::new();
            input.read_to_end(&mut text).map_err(|e| Problem::Unreadable("-".into(), e))?;
            reader.read_text(&text, Place::StandardInput)?;
        }

        flags(&args)?.into_iter().try_for_each(|flag| reader.add(flag))?;
        Ok(Self { file, ..load(&reader.directives)? })
    }
}

fn flags(args: &[(usize, &[u8])]) -> Result<Vec<Directive>, ConfigError> {
    let mut args = args.iter().copied().peekable();
    let mut flags = Vec::new();
    while let Some((position, arg)) = args.next() {
        let stray = || Place::Argument(position).error(Problem::StrayArgument);
        let flag = arg.strip_prefix(b"--").ok_or_else(stray)?;
        let place = Place::Flag(leading_name(flag));
        // One argument may hold a whole directive, as in "--port 7000".
        let words = words::split(flag).map_err(|_| place.error(Problem::UnbalancedQuotes))?;
        let mut words = words.into_iter();
        let name = words.next().ok_or_else(stray)?;
        let mut values: Vec<_> = words.collect();

        // A first value may itself start with `--`, except that a bare `--save` means `save ""`.
        let may_be_bare = name.eq_ignore_ascii_case(b"save");
        while let Some((_, value)) =
            args.next_if(|(_, arg)| !arg.starts_with(b"--") || (values.is_empty() && !may_be_bare))
        {
            values.push(value.to_vec());
        }
        if may_be_bare && values.is_empty() {
            values.push(Vec::new());
        }
        flags.push(Directive { place, name, values });
    }
    Ok(flags)
}
