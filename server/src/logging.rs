//! Writes `tracing` events as Redis writes its log: `7:M 20 Dec 2026 02:15:15.123 * text`.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process;

use chrono::{Local, NaiveDateTime};
use parking_lot::{Mutex, RwLock};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, span};

use crate::config::{Config, LogLevel};

const SYSLOG_SOCKET: &str = "/dev/log";

static LEVEL: RwLock<LogLevel> = RwLock::new(LogLevel::Notice);
static ROLE: RwLock<Role> = RwLock::new(Role::Master);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot open the log file {0:?}: {1}; set logfile to a path that can be written")]
    File(PathBuf, io::Error),
    #[error("cannot make a socket for syslog: {0}; allow Unix sockets, or set syslog-enabled no")]
    Syslog(#[from] io::Error),
}

/// Starts the log. A process has one: if it is already running, only its level changes.
pub fn init(config: &Config) -> Result<(), OpenError> {
    let _ = tracing::subscriber::set_global_default(Log::open(config)?);
    set_level(config.loglevel);
    Ok(())
}

pub fn is_to_file() -> bool {
    tracing::dispatcher::get_default(|log| {
        matches!(log.downcast_ref(), Some(Log { output: Output::File { .. }, .. }))
    })
}

pub fn set_level(level: LogLevel) {
    *LEVEL.write() = level;
    // Each call site caches whether it is enabled, so that a silent one costs a single load.
    tracing::callsite::rebuild_interest_cache();
}

pub fn set_role(role: Role) {
    *ROLE.write() = role;
}

struct Log {
    output: Output,
    syslog: Option<Syslog>,
}

impl Log {
    fn open(config: &Config) -> Result<Self, OpenError> {
        let syslog = config.syslog_enabled.then(|| Syslog::open(config, SYSLOG_SOCKET.as_ref()));
        Ok(Self { output: Output::open(config)?, syslog: syslog.transpose()? })
    }
}

enum Output {
    Stdout,
    File { path: PathBuf, latest: Mutex<File> },
}

impl Output {
    fn open(config: &Config) -> Result<Self, OpenError> {
        let Some(name) = &config.logfile else { return Ok(Self::Stdout) };
        let path = config.dir.join(name);
        match append_to(&path) {
            Ok(file) => Ok(Self::File { path, latest: Mutex::new(file) }),
            Err(cause) => Err(OpenError::File(path, cause)),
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

struct Syslog {
    socket: UnixDatagram,
    path: PathBuf,
    facility: u8,
    ident: String,
}

impl Syslog {
    /// The socket is not connected, so syslog may start later or restart. Nor does it block, so a
    /// syslog that falls behind costs lines and holds up no worker.
    fn open(config: &Config, path: &Path) -> io::Result<Self> {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let (facility, ident) = (config.syslog_facility.0, escaped(&config.syslog_ident));
        Ok(Self { socket, path: path.into(), facility, ident })
    }

    fn send(&self, time: NaiveDateTime, level: Level, text: &str) -> io::Result<usize> {
        let severity = match level {
            Level::TRACE => libc::LOG_DEBUG,
            Level::DEBUG => libc::LOG_INFO,
            Level::INFO => libc::LOG_NOTICE,
            Level::WARN | Level::ERROR => libc::LOG_WARNING,
        };
        let (priority, time) = (i32::from(self.facility) * 8 + severity, time.format("%b %e %T"));
        let (ident, pid, text) = (&self.ident, process::id(), escaped(text));
        let message = format!("<{priority}>{time} {ident}[{pid}]: {text}");
        self.socket.send_to(message.as_bytes(), &self.path)
    }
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
        let (time, text) = (Local::now().naive_local(), text_of(event));
        // A closed pipe or a full disk costs log lines, not the node.
        let _ = self.output.write(&line(role, time, level, &text));
        if let Some(syslog) = &self.syslog {
            let _ = syslog.send(time, level, &text);
        }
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
    format!("{}:{role} {time} {mark} {}\n", process::id(), escaped(text))
}

/// Text from a client must not be able to start a line of its own, to drive a terminal, or to turn
/// the rest of its line around.
fn escaped(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character.is_control()
            || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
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
    fn syslog_gets_one_line_with_its_priority_and_is_never_waited_for() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("syslog");
        let syslog = Syslog::open(&Config::default(), &path).unwrap();
        let daemon = UnixDatagram::bind(&path).unwrap();
        let time = "2026-12-02T02:15:15".parse().unwrap();
        let send = || syslog.send(time, Level::WARN, "a\nb\u{202e}");
        let refusal = std::iter::repeat_with(send).find_map(Result::err).unwrap();
        assert_eq!(refusal.kind(), io::ErrorKind::WouldBlock);

        let mut message = [0; 100];
        let len = daemon.recv(&mut message).unwrap();
        assert_eq!(
            str::from_utf8(&message[..len]).unwrap(),
            format!("<132>Dec  2 02:15:15 redis[{}]: a\\nb\\u{{202e}}", process::id())
        );
    }

    #[test]
    fn a_file_that_cannot_be_opened_is_named() {
        let config = Config { logfile: Some("/dev/null/log".into()), ..Config::default() };
        assert!(init(&config).unwrap_err().to_string().contains("\"/dev/null/log\""));
    }
}
