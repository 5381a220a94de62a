//! Writes `tracing` events as Redis writes its log: `7:M 20 Dec 2026 02:15:15.123 * text`.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process;

use chrono::{Local, NaiveDateTime};
use parking_lot::{Mutex, RwLock};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, span};

use crate::config::{Config, LogLevel};

static LEVEL: RwLock<LogLevel> = RwLock::new(LogLevel::Notice);
static ROLE: RwLock<Role> = RwLock::new(Role::Master);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot open the log file {path:?}: {cause}; set logfile to a path that can be written")]
pub struct OpenError {
    path: PathBuf,
    cause: io::Error,
}

/// Starts the log. A process has one: if it is already running, only its level changes.
pub fn init(config: &Config) -> Result<(), OpenError> {
    let _ = tracing::subscriber::set_global_default(Log::open(config)?);
    set_level(config.loglevel);
    Ok(())
}

pub fn is_to_file() -> bool {
    tracing::dispatcher::get_default(|log| matches!(log.downcast_ref(), Some(Log::File { .. })))
}

pub fn set_level(level: LogLevel) {
    *LEVEL.write() = level;
    // Each call site caches whether it is enabled, so that a silent one costs a single load.
    tracing::callsite::rebuild_interest_cache();
}

pub fn set_role(role: Role) {
    *ROLE.write() = role;
}

enum Log {
    Stdout,
    File { path: PathBuf, latest: Mutex<File> },
}

impl Log {
    fn open(config: &Config) -> Result<Self, OpenError> {
        let Some(name) = &config.logfile else { return Ok(Self::Stdout) };
        let path = config.dir.join(name);
        match append_to(&path) {
            Ok(file) => Ok(Self::File { path, latest: Mutex::new(file) }),
            Err(cause) => Err(OpenError { path, cause }),
        }
    }

    fn write(&self, line: &str) -> io::Result<()> {
        match self {
            Self::Stdout => io::stdout().write_all(line.as_bytes()),
            Self::File { path, latest } => {
                // Opening it for each line lets the file be rotated with no signal. The previous
                // handle serves when descriptors have run out, which is when the log is needed.
                let mut file = latest.lock();
                if let Ok(reopened) = append_to(path) {
                    *file = reopened;
                }
                file.write_all(line.as_bytes())
            }
        }
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

impl Subscriber for Log {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && metadata.target().starts_with("slotwise")
            && *metadata.level() <= filter(*LEVEL.read())
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(filter(*LEVEL.read()))
    }

    fn event(&self, event: &Event<'_>) {
        let (role, level) = (*ROLE.read(), *event.metadata().level());
        // A closed pipe or a full disk costs log lines, not the node.
        let _ = self.write(&line(role, Local::now().naive_local(), level, &text_of(event)));
    }

    // The format has no place for spans, so none is ever enabled.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}

/// The message, then any other fields as `name=value`.
fn text_of(event: &Event<'_>) -> String {
    let mut parts = Vec::new();
    event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
        "message" => parts.insert(0, format!("{value:?}")),
        name => parts.push(format!("{name}={value:?}")),
    });
    parts.join(" ")
}

fn line(role: Role, time: NaiveDateTime, level: Level, text: &str) -> String {
    let role = match role {
        Role::Master => 'M',
        Role::Replica => 'S',
    };
    let mark = match level {
        Level::TRACE => '.',
        Level::DEBUG => '-',
        Level::INFO => '*',
        Level::WARN | Level::ERROR => '#',
    };
    let time = time.format("%d %b %Y %H:%M:%S%.3f");
    let mut line = format!("{}:{role} {time} {mark} ", process::id());
    // Text from a client must not be able to start a line of its own, or to drive a terminal.
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line + "\n"
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_line_is_laid_out_as_in_redis_and_stays_one_line() {
        let time = "2026-12-02T02:15:15.120".parse().unwrap();
        assert_eq!(
            line(Role::Replica, time, Level::INFO, "café\r\n1:M\x1b[2J"),
            format!("{}:S 02 Dec 2026 02:15:15.120 * café\\r\\n1:M\\u{{1b}}[2J\n", process::id())
        );
    }

    #[test]
    fn the_file_gets_our_events_at_the_current_level_and_can_be_rotated() {
        let folder = tempfile::tempdir().unwrap();
        let config =
            Config { dir: folder.path().into(), logfile: Some("log".into()), ..Config::default() };
        let path = folder.path().join("log");
        let _guard = tracing::subscriber::set_default(Log::open(&config).unwrap());
        let log_at = |level| {
            set_level(level);
            tracing::error!(port = 1, "bad");
            tracing::debug!("detail");
            tracing::error!(target: "glommio", "not ours");
            let text = fs::read_to_string(&path).unwrap_or_default();
            let _ = fs::remove_file(&path);
            let after_time = |line: &str| line.splitn(6, ' ').last().unwrap().to_owned();
            text.lines().map(after_time).collect::<Vec<_>>()
        };
        assert_eq!(log_at(LogLevel::Notice), ["# bad port=1"]);
        assert_eq!(log_at(LogLevel::Verbose), ["# bad port=1", "- detail"]);
        assert_eq!(log_at(LogLevel::Nothing), [""; 0]);
    }

    #[test]
    fn a_file_that_cannot_be_opened_is_named() {
        let config = Config { logfile: Some("/dev/null/log".into()), ..Config::default() };
        assert!(init(&config).unwrap_err().to_string().contains("\"/dev/null/log\""));
    }
}
