//! The files that `apply` changes, and how each kind is read and written.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;

use rustix::fs::{AtFlags, Mode, OFlags, openat, renameat, unlinkat};
use rustix::io::Errno;
use slotwise_tuning::Root;

/// A value of `None` is a file that does not exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// One value in sysfs or procfs, which a reboot resets.
    Kernel(String),
    /// A whole file on disk.
    File(String),
}

impl Target {
    pub fn path(&self) -> &str {
        let (Self::Kernel(path) | Self::File(path)) = self;
        path
    }

    pub fn get(&self, root: &Root) -> io::Result<Option<String>> {
        match (self, root.read(self.path())) {
            (Self::Kernel(_), Ok(text)) => Ok(Some(selected(&text).to_owned())),
            (Self::File(_), Ok(text)) => Ok(Some(text)),
            (_, Err(error)) if error.kind() == ErrorKind::NotFound => Ok(None),
            (_, Err(error)) => Err(error),
        }
    }

    pub fn set(&self, root: &Root, value: Option<&str>) -> io::Result<()> {
        match (self, value) {
            (Self::Kernel(path), Some(value)) => write_in_place(root, path, value),
            (Self::Kernel(_), None) => Err(io::Error::other("a kernel value cannot be removed")),
            (Self::File(path), _) => replace(root, path, value),
        }
    }
}

/// The kernel shows a choice as `always [madvise] never`, and takes back only the one word.
fn selected(text: &str) -> &str {
    let choice = text.split_once('[').and_then(|(_, rest)| rest.split_once(']'));
    choice.map_or(text.trim(), |(word, _)| word)
}

fn write_in_place(root: &Root, path: &str, value: &str) -> io::Result<()> {
    let metadata = root.open(path, OFlags::RDONLY)?.metadata()?;
    // Under `--root`, a device or a second hard link would carry the write out of the tree.
    if !metadata.is_file() || metadata.nlink() > 1 {
        return Err(io::Error::other("not a regular file with a single name"));
    }
    root.open(path, OFlags::WRONLY | OFlags::TRUNC)?.write_all(format!("{value}\n").as_bytes())
}

/// Durable on return. After a crash the file is wholly old or wholly new.
fn replace(root: &Root, path: &str, text: Option<&str>) -> io::Result<()> {
    let (directory, name) = path.rsplit_once('/').ok_or(ErrorKind::InvalidFilename)?;
    let directory = root.open(directory, OFlags::RDONLY | OFlags::DIRECTORY)?;
    let remove = |name: &str| match unlinkat(&directory, name, AtFlags::empty()) {
        Err(Errno::NOENT) => Ok(()),
        outcome => outcome,
    };
    let draft = format!(".{name}.new");
    remove(&draft)?;
    if let Some(text) = text {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mut file = File::from(openat(&directory, &draft, flags, Mode::from(0o644))?);
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        renameat(&directory, &draft, &directory, name)?;
    } else {
        remove(name)?;
    }
    directory.sync_all()
}
