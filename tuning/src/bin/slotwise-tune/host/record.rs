//! The old values that `revert` restores. An entry is on disk before its change is made, and stays
//! there until it has been undone.

use std::fs::{File, TryLockError};
use std::io;

use rustix::fs::{Mode, OFlags, mkdirat};
use rustix::io::Errno;
use serde_json::{Value, json};
use slotwise_tuning::Root;

use super::target::Target;

const DIRECTORY: &str = "/var/lib/slotwise-tune";
pub const PATH: &str = "/var/lib/slotwise-tune/undo.json";
const VERSION: u64 = 1;

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("cannot read the old values in {PATH}: {0}")]
    Read(io::Error),
    #[error("cannot write {PATH} ({0}): run as root, with /var/lib writable")]
    Write(io::Error),
    #[error(
        "{PATH} is damaged or from a newer release: repair it, or move it away to start afresh"
    )]
    Damaged,
    #[error("another slotwise-tune is changing this host: try again when it has finished")]
    Busy,
}

pub struct Entry {
    pub target: Target,
    pub old: Option<String>,
    /// Every value that `apply` has set out to write. An interrupted one may have left any of them.
    written: Vec<String>,
}

impl Entry {
    pub fn is_ours(&self, value: Option<&str>) -> bool {
        self.written.iter().any(|written| Some(written.as_str()) == value)
    }

    fn to_json(&self) -> Value {
        let kind = match self.target {
            Target::Kernel(_) => "kernel",
            Target::File(_) => "file",
        };
        json!({"kind": kind, "path": self.target.path(), "old": self.old, "written": self.written})
    }

    fn from_json(entry: &Value) -> Option<Self> {
        let text = |value: &Value| value.as_str().map(str::to_owned);
        let target = match entry["kind"].as_str()? {
            "kernel" => Target::Kernel(text(&entry["path"])?),
            "file" => Target::File(text(&entry["path"])?),
            _ => return None,
        };
        let old = match entry.get("old")? {
            Value::Null => None,
            old => Some(text(old)?),
        };
        let written = entry["written"].as_array()?.iter().map(text).collect::<Option<_>>()?;
        Some(Self { target, old, written })
    }
}

pub struct Record {
    boot: Option<String>,
    pub entries: Vec<Entry>,
}

impl Record {
    /// Leaves out the kernel values of an earlier boot: they have been reset since, and an
    /// interrupt's number may now be another device's.
    pub fn load(root: &Root) -> Result<Self, RecordError> {
        let boot = root.value::<String>("/proc/sys/kernel/random/boot_id");
        let Some(text) = file().get(root).map_err(RecordError::Read)? else {
            return Ok(Self { boot, entries: Vec::new() });
        };
        let stored: Value = serde_json::from_str(&text).map_err(|_| RecordError::Damaged)?;
        let entries = stored["changes"].as_array().filter(|_| stored["version"] == VERSION);
        let entries = entries.and_then(|entries| entries.iter().map(Entry::from_json).collect());
        let mut entries: Vec<_> = entries.ok_or(RecordError::Damaged)?;
        if stored["boot"].as_str().zip(boot.as_deref()).is_some_and(|(then, now)| then != now) {
            entries.retain(|entry| matches!(entry.target, Target::File(_)));
        }
        Ok(Self { boot, entries })
    }

    /// Notes that `target` is about to go from `current` to `new`. A value of our own never
    /// replaces the old one, so any number of applies are undone by one revert.
    pub fn note(&mut self, target: &Target, current: Option<String>, new: &str) {
        match self.entries.iter_mut().find(|entry| entry.target == *target) {
            Some(entry) if entry.is_ours(current.as_deref()) => {
                if !entry.is_ours(Some(new)) {
                    entry.written.push(new.to_owned());
                }
            }
            Some(entry) => (entry.old, entry.written) = (current, vec![new.to_owned()]),
            None => {
                let written = vec![new.to_owned()];
                self.entries.push(Entry { target: target.clone(), old: current, written });
            }
        }
    }

    pub fn save(&self, root: &Root, _: &Lock) -> Result<(), RecordError> {
        let changes = Value::from_iter(self.entries.iter().map(Entry::to_json));
        let stored = json!({"version": VERSION, "boot": self.boot, "changes": changes});
        let text = (!self.entries.is_empty()).then(|| format!("{stored:#}\n"));
        file().set(root, text.as_deref()).map_err(RecordError::Write)
    }
}

/// The right to change the host and its record.
pub struct Lock {
    _directory: File,
}

impl Lock {
    pub fn take(root: &Root) -> Result<Self, RecordError> {
        let directory = make_directory(root, DIRECTORY).map_err(RecordError::Write)?;
        match directory.try_lock() {
            Ok(()) => Ok(Self { _directory: directory }),
            Err(TryLockError::WouldBlock) => Err(RecordError::Busy),
            Err(TryLockError::Error(error)) => Err(RecordError::Write(error)),
        }
    }
}

fn file() -> Target {
    Target::File(PATH.to_owned())
}

/// Opens a directory, durably making whatever part of its path is missing.
fn make_directory(root: &Root, path: &str) -> io::Result<File> {
    let open = || root.open(&format!("{path}/"), OFlags::RDONLY | OFlags::DIRECTORY);
    if let (Err(_), Some((parent, name))) = (open(), path.rsplit_once('/')) {
        let parent = make_directory(root, parent)?;
        match mkdirat(&parent, name, Mode::from(0o755)) {
            Ok(()) | Err(Errno::EXIST) => parent.sync_all()?,
            Err(errno) => return Err(errno.into()),
        }
    }
    open()
}
